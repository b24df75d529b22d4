"""CMS's reco::Track, as in scouting NanoAOD: (q/p, lambda, phi, dxy, dsz) at a point, in cm and GeV.

An example is ``ScoutingMuon``. The ``Muon`` of ordinary NanoAOD lacks these members. Each track starts on the
curvilinear plane at its point, so the errors of l0 and l1 are those of dxy and dsz. For d0 and z0, propagate it to a
perigee.
"""

import itertools
import re
from collections.abc import Sequence
from typing import Self

import numpy as np

from gpuprop.errors import warn
from gpuprop.io.tables.table import Block
from gpuprop.io.tracks.dialects.collection import ConvertedTracks, TrackCollection, UnitFactors
from gpuprop.io.units import plain
from gpuprop.surfaces import Curvilinear

# In gpuprop's order. The errors of dxy and dsz lie across the track, along the axes of the curvilinear plane.
PARAMETERS = ("dxy", "dsz", "phi", "lambda", "qoverp")
ERRORS = [f"{name}error" for name in PARAMETERS]
PAIRS = {f"{a}{b}cov": (i, j) for (i, a), (j, b) in itertools.permutations(enumerate(PARAMETERS), 2)}
POINT = ("vx", "vy", "vz")


class RecoTracks(TrackCollection):
    description = "CMS parameters at each track's reference point"
    length_unit = "cm"
    takes_surface = False

    @classmethod
    def find(cls, names: Sequence[str]) -> list[Self]:
        found = []
        for prefix in [name[:-3] for name in names if re.fullmatch(r"(?i)(.*[._])?dxy", name)]:
            columns = {plain(name.removeprefix(prefix)): name for name in names if name.startswith(prefix)}
            outer = re.sub(r"(?<=[._])tr?k_$", "", prefix)  # a muon's track is "Muon_trk_"
            placed = "dsz" in columns or columns.keys() >= set(POINT)
            if placed and columns.keys() >= {"qoverp", "lambda", "phi"}:
                found.append(cls(outer.rstrip("._"), outer, columns))
        return found

    def members(self) -> list[str]:
        place = POINT if self.columns.keys() >= set(POINT) else ("dxy", "dsz")
        if absent := [key for key in ERRORS if key not in self.columns]:
            self.note_missing_covariance(absent)
            return ["phi", "lambda", "qoverp", *place]
        given = {frozenset(pair) for key, pair in PAIRS.items() if key in self.columns}
        if len(given) < 10:
            warn(f"{self.path}: {self.name} lacks {10 - len(given)} of the 10 covariances; taken as 0")
        return ["phi", "lambda", "qoverp", *place, *ERRORS, *PAIRS]

    def convert(self, values: Block, units: UnitFactors) -> ConvertedTracks:
        phi, dip = values["phi"], values["lambda"]
        if "vx" in values:
            point = [values[key] for key in POINT]
        else:
            point = [-values["dxy"] * np.sin(phi), values["dxy"] * np.cos(phi), values["dsz"] / np.cos(dip)]
        zero = np.zeros_like(phi)
        time = [values["time"] * (units.time or 1.0)] if "time" in values else []
        parameters = np.column_stack([zero, zero, phi, np.pi / 2 - dip, values["qoverp"] * units.qop, *time])
        covariance = None
        if ERRORS[0] in values:
            scale = units.of_parameters() * (1, 1, 1, -1, 1)  # theta falls as lambda rises
            covariance = np.zeros((len(phi), 5 + len(time), 5 + len(time)))
            for i, key in enumerate(ERRORS):
                covariance[:, i, i] = (values[key] * scale[i]) ** 2
            for key, (i, j) in PAIRS.items():
                if key in values:
                    covariance[:, i, j] = covariance[:, j, i] = values[key] * scale[i] * scale[j]
        return parameters, Curvilinear(np.column_stack(point) * units.length), covariance
