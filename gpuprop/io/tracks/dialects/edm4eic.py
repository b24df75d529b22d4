"""EDM4eic's TrackParameters, as EICrecon writes them: perigee parameters about the origin, in mm and GeV."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from gpuprop.basics.constants import LIGHT_SPEED
from gpuprop.errors import InputError, warn
from gpuprop.io.tables.table import Block
from gpuprop.io.tracks.dialects.collection import Collection, Start, Units, from_lower_triangle
from gpuprop.io.units import plain
from gpuprop.surfaces import Line

PARAMETERS = ("loca", "locb", "phi", "theta", "qoverp")
PACKED = ("covariancecovariance21", "covariancecovariance")
# Early versions keep one block for the position and one for (theta, phi, q/p).
BLOCKS = {
    **{f"locerror{key}": pair for key, pair in {"xx": (0, 0), "yy": (1, 1), "xy": (0, 1)}.items()},
    **{f"momentumerror{key}": pair for key, pair in {"xx": (3, 3), "yy": (2, 2), "zz": (4, 4)}.items()},
    **{f"momentumerror{key}": pair for key, pair in {"xy": (3, 2), "xz": (3, 4), "yz": (2, 4)}.items()},
}
SEED_TIME = 10.0  # ns: EICrecon starts its fits there, and they hardly move


class TrackParameters(Collection):
    description = "EDM4eic perigee parameters"
    usual = "CentralCKFTrackParameters"
    # The first tracks settle these for the whole file.
    _filled: bool | None = None
    _time_unit: float | None = None

    @classmethod
    def find(cls, names: Sequence[str]) -> list[Self]:
        found = []
        for prefix in [name.removesuffix("loc.a") for name in names if name.endswith(".loc.a") or name == "loc.a"]:
            own = {plain(name.removeprefix(prefix)): name for name in names if name.startswith(prefix)}
            if own.keys() >= set(PARAMETERS):
                found.append(cls(prefix.rstrip("."), prefix, own))
        return found

    def members(self) -> list[str]:
        return [*PARAMETERS, *PACKED, *BLOCKS, "timeerror", "surface"]

    def convert(self, values: Block, units: Units) -> Start:
        if self.start is None and np.any(values.get("surface", 0)):
            raise InputError(f"{self.name} lies on surfaces that the file does not describe; give `from`")
        scale = units.of_parameters()
        parameters = np.column_stack([values[key] for key in PARAMETERS]) * scale
        if "time" in values:
            self._time_unit = self._time_unit or units.time or self._guess_time_unit(values["time"])
            parameters = np.column_stack([parameters, values["time"] * self._time_unit])
            scale = np.append(scale, 1.0)  # the covariance is in ns, whatever the time is in
        covariance = self._covariance(values)[:, : len(scale), : len(scale)] * np.outer(scale, scale)
        if self._filled is None:
            variances = np.diagonal(covariance, axis1=1, axis2=2)[:, :5]
            self._filled = not len(variances) or bool((variances > 0).all(axis=1).any())
            if not self._filled:
                warn(f"{self.path}: the covariance of {self.name} was left unfilled, so its tracks have none")
        return Start(parameters, Line(), covariance if self._filled else None)

    def _guess_time_unit(self, times: np.ndarray) -> float:
        """The format says ns, but many versions of EICrecon wrote ACTS's mm."""
        if not len(times) or not abs(np.nanmedian(times) / (SEED_TIME * LIGHT_SPEED) - 1) < 0.2:
            return 1.0
        warn(f"{self.path}: the times of {self.name} look like mm, and are read so; if not, give `units` time=ns")
        return 1 / LIGHT_SPEED

    def _covariance(self, values: Block) -> np.ndarray:
        for key in values.keys() & set(PACKED):
            if len(values[key]) and values[key].shape[1:] != (21,):
                raise InputError(f"'{self.own[key]}' must have 21 values for each track")
            return from_lower_triangle(values[key], 6)
        covariance = np.zeros((len(values["phi"]), 6, 6))
        for key, (i, j) in BLOCKS.items():
            covariance[:, i, j] = covariance[:, j, i] = values.get(key, 0.0)
        covariance[:, 5, 5] = values.get("timeerror", 0.0) ** 2
        return covariance
