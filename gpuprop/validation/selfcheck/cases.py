"""Seeded calls that stand for gpuprop's uses."""

import dataclasses
from typing import Any

import numpy as np

from gpuprop.detector.detector import Detector
from gpuprop.result import Result
from gpuprop.sequences import Sequences
from gpuprop.surfaces import Cylinder, Disc, Plane, Surface
from gpuprop.tracks import Tracks
from gpuprop.transport.navigate import navigate
from gpuprop.transport.propagate import propagate
from gpuprop.validation.sample import particle_gun, two_frames

ORIGIN, Z = np.zeros(3), np.array([0.0, 0.0, 1.0])
RADII = np.array([35.0, 70.0, 115.0, 170.0, 260.0])
SILICON: dict[str, Any] = {"layer": "Si", "thickness": 0.3}
IN_CSI = {"field": "odd-approx", "material": "CsI", "radiation": False}
SCATTERED = {"field": "odd-approx", "scattering": "highland"}


@dataclasses.dataclass(frozen=True)
class Case:
    tracks: Tracks
    target: Surface | Sequences | Detector
    options: dict[str, Any]

    def run(self, **more: Any) -> Result:
        if isinstance(self.target, Detector):
            return navigate(self.tracks, self.target, **self.options | more)
        return propagate(self.tracks, self.target, **self.options | more)


def one_leg(count: int) -> Case:
    """The paper's sample."""
    return Case(*two_frames(np.random.default_rng(0), count), IN_CSI)


def volume_noise(count: int) -> Case:
    return dataclasses.replace(one_leg(count), options=IN_CSI | SCATTERED)


def layers(count: int) -> Case:
    """Each track has its own number of layers, and some have none."""
    tracks = particle_gun(np.random.default_rng(1), count, (0.5, 10), (-1, 1))
    legs = (3 + 5 * np.arange(count)) % (len(RADII) + 1)
    track, layer = np.nonzero(np.arange(len(RADII)) < legs[:, None])
    return Case(tracks, Sequences(Cylinder(ORIGIN, Z, RADII[layer], **SILICON), track), SCATTERED)


def navigation(count: int) -> Case:
    """A passive pipe, two barrels of overlapping modules, and end caps: enough for a search tree of several levels."""
    grid = np.meshgrid(RADII[1:3], np.linspace(-np.pi, np.pi, 12, endpoint=False), np.linspace(-200, 200, 5))
    radius, phi, z = (each.ravel() for each in grid)
    center = np.column_stack([radius * np.cos(phi), radius * np.sin(phi), z])
    across = np.column_stack([-np.sin(phi + 0.15), np.cos(phi + 0.15), np.zeros_like(phi)])
    bounds = np.column_stack(np.broadcast_arrays(-0.3 * radius, 0.3 * radius, -49.0, 49.0))
    surfaces = [
        Cylinder(ORIGIN, Z, RADII[0], layer="Be", thickness=0.8, bounds=(-np.inf, np.inf, -500, 500)),
        Plane(center, across, Z, bounds=bounds, **SILICON),
        Disc(np.multiply.outer([-400, -300, 300, 400], Z), bounds=(40, 260, -np.inf, np.inf), **SILICON),
    ]
    detector = Detector(surfaces, sensitive=np.arange(1 + len(center) + 4) > 0)
    return Case(particle_gun(np.random.default_rng(2), count, (0.5, 10), (-2, 2)), detector, SCATTERED)
