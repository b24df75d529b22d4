"""Seeded calls, one for each typical use of gpuprop."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpuprop import calls
from gpuprop.alignment_result import Alignment
from gpuprop.basics.arrays import Array
from gpuprop.detector.detector import Detector
from gpuprop.fields import FieldMap
from gpuprop.hits import Hits
from gpuprop.result import Result
from gpuprop.sequences import Sequences
from gpuprop.surfaces import ConeSurface, Cylinder, Disc, Plane, Surface
from gpuprop.tracks import Tracks
from gpuprop.transport.propagate import propagate
from gpuprop.validation.sample import particle_gun, two_frames
from gpuprop.validation.selfcheck.compare import rows_of_tracks
from gpuprop.volumes.simple import Box, Cone, Tube, Volume

ORIGIN, Z = np.zeros(3), np.array([0.0, 0.0, 1.0])
RADII = np.array([35.0, 70.0, 115.0, 170.0, 260.0])
OUTER_RADII = np.array([170.0, 260.0, 400.0, 550.0])  # of the tracker that measures
SILICON: dict[str, Any] = {"layer": "Si", "thickness": 0.3}
IN_CSI = {"field": "odd-approx", "material": "CsI", "radiation": False}
SCATTERED = {"field": "odd-approx", "scattering": "highland"}
IN_MAP = {"field": "odd-approx"}
DISTINCT = 500  # tracks whose hits numpy simulates. A larger batch repeats them.


@dataclasses.dataclass(frozen=True)
class Case:
    tracks: Tracks
    target: Surface | list[Surface] | Sequences | Detector
    options: dict[str, Any]
    call: str = "propagate"
    hits: Hits | None = None  # of those tracks

    def run(self, **more: Any) -> Result | Alignment:
        options = self.settings(**more)
        if not isinstance(self.target, Detector):
            return propagate(self.tracks, self.target, **options)  # the public call may reuse a small call's set-up
        if self.call == "navigate" and self.hits is not None:
            options["through"] = {"track": self.hits.track, "geometry_id": self.hits.geometry_id}
        call: Callable[..., Result | Alignment] = getattr(calls, self.call)
        return call(self.hits if self.call in ("fit", "align") else self.tracks, self.target, **options)

    def settings(self, **more: Any) -> dict[str, Any]:
        """A simulation always steps in float64."""
        return {k: v for k, v in (self.options | more).items() if (k, self.call) != ("precision", "simulate")}

    def of_tracks(self, chosen: np.ndarray) -> "Case":
        """The same call for some of the tracks, in the order given."""
        target = self.target
        if isinstance(target, Sequences):
            rows, track = rows_of_tracks(target.track, chosen)
            target = Sequences(target.surfaces[rows], track)
        elif isinstance(target, Surface):
            target = target[chosen]
        hits = None if self.hits is None else _hits_of_tracks(self.hits, chosen)
        return dataclasses.replace(self, tracks=self.tracks[chosen], target=target, hits=hits)

    def on_device(self, upload: Callable[[np.ndarray], Array]) -> "Case":
        """With the tracks, and the centres of their own targets, on a device."""
        tracks, target = self.tracks, self.target
        if isinstance(target, Surface):
            target = Surface(target.kind, upload(target.center), target.u, target.v)
        tracks = Tracks(upload(tracks.parameters), tracks.surface, upload(tracks.covariance))
        return dataclasses.replace(self, tracks=tracks, target=target)


def _hits_of_tracks(hits: Hits, chosen: np.ndarray) -> Hits:
    rows, track = rows_of_tracks(hits.track, chosen)
    return dataclasses.replace(hits[rows], track=track)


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


def derivatives(count: int) -> Case:
    """Through a cylinder to a cone, in the sum of two maps."""
    tracks = particle_gun(np.random.default_rng(6), count, (1, 10), (0.2, 1))
    surfaces: list[Surface] = [Cylinder(ORIGIN, Z, RADII[1], **SILICON), ConeSurface(600 * Z, Z, 0.4, **SILICON)]
    field = asymmetric_map() + asymmetric_map().placed((30, -20, 50))
    options = IN_CSI | {"field": field, "derivatives": "field,energy_loss,alignment"}
    return Case(tracks, surfaces, options)


def _barrels(**measuring: Any) -> list[Surface]:
    """A passive pipe and two barrels of overlapping modules: enough for a search tree of several levels."""
    grid = np.meshgrid(RADII[1:3], np.linspace(-np.pi, np.pi, 12, endpoint=False), np.linspace(-200, 200, 5))
    radius, phi, z = (each.ravel() for each in grid)
    center = np.column_stack([radius * np.cos(phi), radius * np.sin(phi), z])
    across = np.column_stack([-np.sin(phi + 0.15), np.cos(phi + 0.15), np.zeros_like(phi)])
    bounds = np.column_stack(np.broadcast_arrays(-0.3 * radius, 0.3 * radius, -49.0, 49.0))
    return [
        Cylinder(ORIGIN, Z, RADII[0], layer="Be", thickness=0.8, bounds=(-np.inf, np.inf, -500, 500)),
        Plane(center, across, Z, bounds=bounds, **SILICON, **measuring),
    ]


def _behind_pipe(surfaces: list[Surface], volumes: Sequence[Volume] = ()) -> Detector:
    return Detector(surfaces, sensitive=np.arange(sum(each.count or 1 for each in surfaces)) > 0, volumes=volumes)


def navigation(count: int) -> Case:
    caps = Disc(np.multiply.outer([-400, -300, 300, 400], Z), bounds=(40, 260, -np.inf, np.inf), **SILICON)
    tracks = particle_gun(np.random.default_rng(2), count, (0.5, 10), (-2, 2))
    return Case(tracks, _behind_pipe([*_barrels(), caps]), SCATTERED, "navigate")


def _tracker(volumes: Sequence[Volume] = ()) -> Detector:
    outer = Cylinder(ORIGIN, Z, OUTER_RADII, bounds=(-np.inf, np.inf, -800, 800), resolution=(0.02, 0.1), **SILICON)
    return _behind_pipe([*_barrels(resolution=(0.01, 0.02)), outer], volumes)


def _absorbers() -> list[Volume]:
    """Between the outer cylinders."""
    return [
        Tube((0, 0, 0), (430, 470), 700, "iron"),
        Box((505, 0, 100), (20, 150, 400), "aluminium"),
        Cone((0, 0, 0), ((280, 310), (330, 370)), 500, "CsI", phi=(-2.5, 2.0)),
    ]


def simulation(count: int) -> Case:
    return Case(particle_gun(np.random.default_rng(7), count, (1, 10), (-1, 1)), _tracker(), IN_MAP, "simulate")


def resolution(count: int) -> Case:
    return dataclasses.replace(simulation(count), call="resolution")


@functools.cache
def _simulated(count: int) -> Case:
    case = simulation(count)
    truth = calls.simulate(case.tracks, _tracker(), field="odd-approx", tails=False, backend="numpy")
    return dataclasses.replace(case, hits=truth.hits)


def fit(count: int) -> Case:
    """Its hits come from numpy, so that every backend gets the same."""
    return dataclasses.replace(_simulated(min(count, DISTINCT)).of_tracks(np.arange(count) % DISTINCT), call="fit")


def through_hits(count: int) -> Case:
    return dataclasses.replace(fit(count), options=SCATTERED, call="navigate")


def alignment(count: int) -> Case:
    """Two cylinders are taken to be shifted along their axis and turned about it."""
    ids = _tracker().geometry_id
    moved = _tracker().moved(ids[-4:-2], [[0, 0.5, 0, 0, 1e-3, 0], [0, -0.3, 0, 0, -5e-4, 0]])
    options = IN_MAP | {"free": "v,rv", "fixed": [*ids[1:-4].tolist(), *ids[-2:].tolist()], "min_hits": 1}
    return dataclasses.replace(fit(count), target=moved, options=options, call="align")


def simulation_in_volumes(count: int) -> Case:
    return dataclasses.replace(simulation(count), target=_tracker(_absorbers()))


def navigation_in_volumes(count: int) -> Case:
    """With radiation, as in a fit, so that the two share their kernels."""
    options = SCATTERED | {"radiation": True}
    return dataclasses.replace(simulation_in_volumes(count), options=options, call="navigate")


def resolution_in_volumes(count: int) -> Case:
    return dataclasses.replace(simulation_in_volumes(count), call="resolution")


def without_derivatives(count: int) -> Case:
    """The search alone gives these rows."""
    case = simulation(count)
    case.tracks.covariance = None
    return dataclasses.replace(case, options=IN_MAP | {"radiation": True, "jacobian": False}, call="navigate")
