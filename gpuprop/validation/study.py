"""What a validation runs on, and how much of it."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprop.result import Result
from gpuprop.surfaces import Surface
from gpuprop.tracks import Tracks
from gpuprop.transport.propagate import propagate
from gpuprop.validation.sample import two_frames

PARAMETERS = ("l0", "l1", "phi", "theta", "q/p")
OFFSET = 10.0  # mm
# The paper's two come first.
GEOMETRIES: dict[str, dict[str, Any]] = {
    "plane to plane": {"start": "plane", "end": "plane"},
    "line to line": {"start": "line", "end": "line"},
    "line to plane": {"start": "line", "end": "plane"},
    "plane to line, backward": {"start": "plane", "end": "line", "backward": True},
    "plane to plane, off centre": {"start": "plane", "end": "plane", "offset": OFFSET},
    "line to line, off centre": {"start": "line", "end": "line", "offset": OFFSET},
}
PAPER_GEOMETRIES = list(GEOMETRIES)[:2]
LEAST_ARRIVING = 0.95  # the fraction of a sample that must arrive for a test on it to count


class StudySize(NamedTuple):
    derivative_tracks: int
    pull_tracks: int
    tolerances: tuple[float, ...]  # of the scan; the last is the tight one
    shifted_tolerance: float  # of the tracks that Ridders' method shifts and the pulls smear
    pull_tolerance: float = 1e-8


FULL = StudySize(5000, 100_000, tuple(10.0**exponent for exponent in range(6, -19, -2)), 1e-16)
QUICK = StudySize(60, 20_000, (1e6, 1.0, 1e-4, 1e-7, 1e-10), 1e-9)


@dataclasses.dataclass(frozen=True)
class Study:
    options: Mapping[str, Any]  # the keywords of propagate
    size: StudySize
    seed: int

    def sample(self, geometry: str, count: int, **more: Any) -> tuple[Tracks, Surface]:
        rng = np.random.default_rng([self.seed, list(GEOMETRIES).index(geometry), count])
        return two_frames(rng, count, **GEOMETRIES[geometry], **more)

    def run(self, tracks: Tracks, target: Surface, geometry: str, tolerance: float, **changes: Any) -> Result:
        direction = "backward" if GEOMETRIES[geometry].get("backward") else "forward"
        options = {"radiation": False, **self.options}  # the paper's loss, unless more is asked for
        return propagate(tracks, target, **{**options, "direction": direction, "tolerance": tolerance, **changes})

    def final_parameters(
        self, parameters: np.ndarray, start: Surface, target: Surface, geometry: str, **changes: Any
    ) -> np.ndarray:
        """Where shifted or smeared tracks arrive."""
        # A short study would spend longer compiling kernels without the Jacobian than it saves by them.
        jacobian = self.size.shifted_tolerance >= 1e-12
        tracks = Tracks(parameters, start, np.eye(5) if jacobian else None)
        return self.run(tracks, target, geometry, self.size.shifted_tolerance, jacobian=jacobian, **changes).parameters


class Criterion(NamedTuple):
    name: str
    found: str
    passed: bool
