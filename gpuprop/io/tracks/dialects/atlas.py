"""ATLAS's xAOD::TrackParticle, as in AOD, DAOD_PHYS and PHYSLITE files: mm and MeV, about the beam line.

The default collection is ``InDetTrackParticles``. The perigee is about the track's ``vx``, ``vy`` and ``vz``, or the
event's ``beamPosX`` and ``beamPosY``. The tilt of the beam is not applied. An RNTuple, and a covariance in
``definingParametersCovMatrix``, are read but have not been tried on real files.
"""

import re
from collections.abc import Sequence
from typing import Self

import numpy as np

from gpuprop.errors import InputError, warn
from gpuprop.io.tables.table import Block
from gpuprop.io.tracks.covariance import from_lower_triangle
from gpuprop.io.tracks.dialects.collection import ConvertedTracks, TrackCollection, UnitFactors
from gpuprop.io.units import plain
from gpuprop.surfaces import Line

MEMBER = re.compile(r"(.+?)Aux(?:Dyn)?[.:]+(.+)")
PARAMETERS = ("d0", "z0", "phi", "theta", "qoverp")
WHOLE = "definingparameterscovmatrix"
VARIANCES, CORRELATIONS = f"{WHOLE}diag", f"{WHOLE}offdiag"
# The rows and the columns of the correlations, by how many of them a track keeps.
ELEMENTS: dict[int, tuple] = {0: ((), ()), 6: ((2, 3, 4, 4, 4, 4), (0, 1, 0, 1, 2, 3)), 10: np.tril_indices(5, -1)}


class TrackParticles(TrackCollection):
    description = "ATLAS xAOD perigee parameters about the beam line"
    momentum_unit = "MeV"
    default_name = "InDetTrackParticles"

    @classmethod
    def find(cls, names: Sequence[str]) -> list[Self]:
        stores: dict[str, dict[str, str]] = {}
        for match in filter(None, map(MEMBER.fullmatch, names)):
            stores.setdefault(match[1], {})[plain(match[2])] = match[0]
        beam = {key: column for key, column in stores.get("EventInfo", {}).items() if key in ("beamposx", "beamposy")}
        whole = {name: columns for name, columns in stores.items() if columns.keys() >= set(PARAMETERS)}
        return [cls(name, f"{name}Aux", columns | beam) for name, columns in whole.items()]

    def members(self) -> list[str]:
        point = ["vx" if "vx" in self.columns else "beamposx", "vy" if "vy" in self.columns else "beamposy", "vz"]
        absent = [axis for axis, key in zip("xyz", point, strict=True) if key not in self.columns]
        if absent and self.start is None:
            warn(f"{self.path}: the beam line's {', '.join(absent)} is not in the file; taken as 0, or give `from`")
        if not self.columns.keys() & {WHOLE, VARIANCES}:
            self.note_missing_covariance(["definingParametersCovMatrixDiag"])
        elif VARIANCES in self.columns and CORRELATIONS not in self.columns:
            warn(f"{self.path}: {self.name} has variances but no correlations; taken as 0")
        return [*PARAMETERS, *point, *([VARIANCES, CORRELATIONS] if VARIANCES in self.columns else [WHOLE])]

    def convert(self, values: Block, units: UnitFactors) -> ConvertedTracks:
        scale, zero = units.of_parameters(), np.zeros_like(values["d0"])
        parameters = np.column_stack([values[key] for key in PARAMETERS]) * scale
        point = np.column_stack([values.get(f"v{axis}", values.get(f"beampos{axis}", zero)) for axis in "xyz"])
        covariance = self._covariance(values)
        if covariance is not None:
            covariance = covariance * np.outer(scale, scale)
        if "time" in values:
            if covariance is not None:
                covariance = np.pad(covariance, ((0, 0), (0, 1), (0, 1)))
            parameters = np.column_stack([parameters, values["time"] * (units.time or 1.0)])
        return parameters, Line(point * units.length), covariance

    def _lists(self, values: Block, key: str, width: int) -> np.ndarray:
        """Each track's list, filled up with NaN."""
        lists = values[key]
        if lists.ndim != 2 or lists.shape[1] > width:
            raise InputError(f"'{self.columns[key]}' must have a list of at most {width} values for each track")
        return np.pad(lists, ((0, 0), (0, width - lists.shape[1])), constant_values=np.nan)

    def _covariance(self, values: Block) -> np.ndarray | None:
        if VARIANCES not in values:
            return from_lower_triangle(self._lists(values, WHOLE, 15), 5, WHOLE) if WHOLE in values else None
        errors = np.sqrt(self._lists(values, VARIANCES, 5))
        correlation = np.tile(np.eye(5), (len(errors), 1, 1))
        if CORRELATIONS in values:
            stored = self._lists(values, CORRELATIONS, 10)
            counts = np.max(~np.isnan(stored) * np.arange(1, 11), axis=1)
            correlation[~np.isin(counts, list(ELEMENTS))] = np.nan  # which makes the track `invalid_input`
            for count, (rows, columns) in ELEMENTS.items():
                some = counts == count
                for k, (i, j) in enumerate(zip(rows, columns, strict=True)):
                    correlation[some, i, j] = correlation[some, j, i] = stored[some, k]
        return correlation * (errors[:, :, None] * errors[:, None, :])
