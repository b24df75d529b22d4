"""Seeded calls, one for each typical use of gpuprop."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuprop.basics.arrays import Array
from gpuprop.detector.detector import Detector
from gpuprop.fields import FieldMap
from gpuprop.result import Result
from gpuprop.sequences import Sequences
from gpuprop.surfaces import Cylinder, Disc, Plane, Surface
from gpuprop.tracks import Tracks
from gpuprop.transport.navigate import navigate
from gpuprop.transport.propagate import propagate
from gpuprop.validation.sample import particle_gun, two_frames
from gpuprop.validation.selfcheck.compare import rows_of_tracks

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

    def of_tracks(self, chosen: np.ndarray) -> "Case":
        """The same call for some of the tracks, in the order given."""
        target = self.target
        if isinstance(target, Sequences):
            rows, track = rows_of_tracks(target.track, chosen)
            target = Sequences(target.surfaces[rows], track)
        elif isinstance(target, Surface):
            target = target[chosen]
        return Case(self.tracks[chosen], target, self.options)

    def on_device(self, upload: Callable[[np.ndarray], Array]) -> "Case":
        """With the tracks, and the centres of their own targets, on a device."""
        tracks, target = self.tracks, self.target
        if isinstance(target, Surface):
            target = Surface(target.kind, upload(target.center), target.u, target.v)
        return Case(Tracks(upload(tracks.parameters), tracks.surface, upload(tracks.covariance)), target, self.options)


def asymmetric_map(interpolation: str = "linear") -> FieldMap:
    """It has no symmetry and no two axes alike, so a swapped axis shows. A few of the paper's tracks leave it."""
    axes = [np.linspace(-430, 890, 12), np.linspace(-700, 640, 9), np.linspace(-900, 1020, 14)]
    b = np.random.default_rng(3).normal([0.3, -0.2, 1.9], 0.05, (12, 9, 14, 3))
    return FieldMap(axes, b, interpolation=interpolation)


def one_leg(count: int) -> Case:
    """The paper's sample."""
    return Case(*two_frames(np.random.default_rng(0), count), IN_CSI)


def xyz_map(count: int) -> Case:
    return dataclasses.replace(one_leg(count), options=IN_CSI | {"field": asymmetric_map()})


def rz_map(count: int) -> Case:
    b = np.random.default_rng(4).normal([0.1, 1.9], 0.05, (8, 15, 2))
    b[0, :, 0] = 0
    field = FieldMap([np.linspace(0, 900, 8), np.linspace(-1000, 1100, 15)], b)
    return dataclasses.replace(one_leg(count), options=IN_CSI | {"field": field})


def cubic_map(count: int) -> Case:
    return dataclasses.replace(one_leg(count), options={"field": asymmetric_map("cubic")})


def uneven(count: int) -> Case:
    """Neighbours differ much in their number of steps. Some stop or leave the map, and some are invalid."""
    tracks, target = two_frames(np.random.default_rng(5), count, path=(5, 1500))
    tracks.parameters[::5, 4] *= 40
    tracks.parameters[3::37, 0] = np.nan
    return Case(tracks, target, IN_CSI)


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
