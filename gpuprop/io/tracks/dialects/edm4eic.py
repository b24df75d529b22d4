"""EDM4eic's TrackParameters, as EICrecon writes them: perigee parameters about the origin, in mm and GeV.

The default collection is ``CentralCKFTrackParameters``. Tracks whose ``surface`` is not 0 need ``--from``. Some early
versions of EICrecon packed theta before phi in the covariance, which cannot be detected. The older ``locError`` and
``momentumError`` lack the correlations of position and momentum, and have not been tried on a real file.

Times should be in ns, but EICrecon's fits write mm. They are read as mm in a collection with CKF in its name and in the
older layout, and else as ns, with a warning until ``--units time=`` is given. The packed covariance is always in ns.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from gpuprop.errors import InputError, warn
from gpuprop.io.tables.table import Block
from gpuprop.io.tracks.covariance import from_lower_triangle
from gpuprop.io.tracks.dialects.collection import ConvertedTracks, TrackCollection, UnitFactors
from gpuprop.io.units import plain, unit_factor
from gpuprop.surfaces import Line

PARAMETERS = ("loca", "locb", "phi", "theta", "qoverp")
PACKED = ("covariancecovariance21", "covariancecovariance")
# Early versions keep one block for the position and one for (theta, phi, q/p).
BLOCKS = {
    **{f"locerror{key}": pair for key, pair in {"xx": (0, 0), "yy": (1, 1), "xy": (0, 1)}.items()},
    **{f"momentumerror{key}": pair for key, pair in {"xx": (3, 3), "yy": (2, 2), "zz": (4, 4)}.items()},
    **{f"momentumerror{key}": pair for key, pair in {"xy": (3, 2), "xz": (3, 4), "yz": (2, 4)}.items()},
}
FITTED = "CKF"  # in the names of the collections that EICrecon fits with ACTS


class TrackParameters(TrackCollection):
    description = "EDM4eic perigee parameters"
    default_name = "CentralCKFTrackParameters"
    _filled: bool | None = None  # the first tracks settle this for the whole file
    _time_unit: float | None = None

    @classmethod
    def find(cls, names: Sequence[str]) -> list[Self]:
        found = []
        for prefix in [name.removesuffix("loc.a") for name in names if name.endswith(".loc.a") or name == "loc.a"]:
            columns = {plain(name.removeprefix(prefix)): name for name in names if name.startswith(prefix)}
            if columns.keys() >= set(PARAMETERS):
                found.append(cls(prefix.rstrip("."), prefix, columns))
        return found

    @property
    def _has_blocks(self) -> bool:
        return bool(self.columns.keys() & BLOCKS.keys())

    def members(self) -> list[str]:
        if self._has_blocks:
            warn(f"{self.path}: {self.name} has no correlations of position and momentum; taken as 0")
        return [*PARAMETERS, *PACKED, *BLOCKS, "timeerror", "surface"]

    def convert(self, values: Block, units: UnitFactors) -> ConvertedTracks:
        if self.start is None and np.any(values.get("surface", 0)):
            raise InputError(f"{self.name} lies on surfaces that the file does not describe; give `from`")
        scale = units.of_parameters()
        parameters = np.column_stack([values[key] for key in PARAMETERS]) * scale
        if "time" in values:
            self._time_unit = self._time_unit or units.time or self._assumed_time_unit()
            parameters = np.column_stack([parameters, values["time"] * self._time_unit])
            # EICrecon converts the packed covariance to ns, whatever the time is in. timeError has the time's unit.
            scale = np.append(scale, 1.0 if values.keys() & set(PACKED) else self._time_unit)
        covariance = self._covariance(values)[:, : len(scale), : len(scale)] * np.outer(scale, scale)
        if self._filled is None:
            variances = np.diagonal(covariance, axis1=1, axis2=2)[:, :5]
            self._filled = not len(variances) or bool((variances > 0).all(axis=1).any())
            if not self._filled:
                warn(f"{self.path}: the covariance of {self.name} was left unfilled, so its tracks have none")
        return parameters, Line(), covariance if self._filled else None

    def _assumed_time_unit(self) -> float:
        """The format says ns, but EICrecon's fits write ACTS's mm. Neither the file nor the values tell which."""
        unit = "mm" if FITTED in self.name or self._has_blocks else "ns"
        warn(
            f"{self.path}: the file does not give the unit of the times of {self.name}, which are read as {unit}. "
            "The format says ns, but EICrecon's fits write mm; give `units` time=ns or time=mm"
        )
        return unit_factor("time", unit)

    def _covariance(self, values: Block) -> np.ndarray:
        for key in values.keys() & set(PACKED):
            return from_lower_triangle(values[key], 6, self.columns[key])
        covariance = np.zeros((len(values["phi"]), 6, 6))
        for key, (i, j) in BLOCKS.items():
            covariance[:, i, j] = covariance[:, j, i] = values.get(key, 0.0)
        covariance[:, 5, 5] = values.get("timeerror", 0.0) ** 2
        return covariance
