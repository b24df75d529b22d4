"""The calls that fit tracks, and that say how well a fit would do. ``calls.py`` has their public forms."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpuprop.backends import Backend
from gpuprop.basics.arrays import to_host
from gpuprop.basics.groups import Groups
from gpuprop.detector.detector import Detector, parts_of, surfaces_at
from gpuprop.errors import InputError
from gpuprop.fields import ConstantField
from gpuprop.fields.named import FieldLike
from gpuprop.fit_result import FitResult
from gpuprop.fitting.depth import has_depth
from gpuprop.fitting.iteration import Iteration, Model, Solution
from gpuprop.fitting.output import FitOutput
from gpuprop.fitting.reference import Starts
from gpuprop.fitting.seeds import find_seeds
from gpuprop.fitting.target import OnTarget, material_from_target
from gpuprop.fitting.threads import in_chunks
from gpuprop.fitting.track_hits import TrackHits, readouts_of, track_hits
from gpuprop.hits import Hits
from gpuprop.keywords import FIT, NAVIGATE
from gpuprop.settings import CallSettings
from gpuprop.status import Status
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.surface import has_kind
from gpuprop.tracks import Tracks, check_tracks, common_particle, passing_columns, remember_particle
from gpuprop.transport.navigate import Navigator, make_navigator
from gpuprop.transport.run import finished, mass_and_charge


def make_fitter(detector: Detector, field: FieldLike, given: Mapping[str, Any], call: CallSettings = FIT) -> "Fitter":
    _, values = call.resolve(given, "stop")
    shared = {name: value for name, value in values.items() if name in NAVIGATE.declared}
    navigator = make_navigator(NAVIGATE, detector, field, shared | {"angles": "polar"})
    fitter = Fitter(navigator, values["momentum"], values.get("outliers"), values["angles"])
    if not fitter.bends and fitter.momentum is None:
        raise InputError("with no field the hits say nothing of the momentum; give `momentum`, in GeV")
    return fitter


@dataclasses.dataclass
class Fitter:
    navigator: Navigator
    momentum: float | np.ndarray | None  # an array has each track's
    outliers: float | None
    angles: str | None
    sign: float | np.ndarray | None = None  # of the charge, with `momentum`; without it, each fit chooses
    observer: Callable[[Model, Starts, Solution, np.ndarray], None] | None = None  # of some tracks, by their indices

    @property
    def bends(self) -> bool:
        field = self.navigator.propagator.field
        return not isinstance(field, ConstantField) or any(field.b)

    def __call__(self, hits: Hits, to: Surface | int | None = None, seeds: Tracks | None = None) -> FitResult:
        """A whole number in `to` is a row of the detector."""
        run, detector = self.navigator.propagator, self.navigator.detector
        order = np.argsort(hits.track, kind="stable")
        first = np.flatnonzero(np.diff(hits.track[order], prepend=hits.track[order[:1]] ^ 1))
        groups, size = Groups(np.diff(first, append=len(hits))), 6 if run.time or not np.isnan(hits.t).all() else 5
        particles = self.particles(seeds, len(first), size)

        output = self.output(len(first), len(hits), size, to)

        def fit_chunk(fitter: Fitter, tracks: np.ndarray) -> None:
            rows = order[groups.first[tracks[0]] : groups.last[tracks[-1]] + 1]
            some, invalid = track_hits(hits, detector, rows, groups.counts[tracks])
            fitter._fit_chunk(output, tracks, some, invalid, particles, to, seeds)

        self.in_chunks(fit_chunk, groups)
        columns = passing_columns(particles if seeds is None else seeds)
        numbers = hits.track[order[first]]
        return self.finished(output.result(numbers, hits.track, hits.geometry_id, columns, self.record(particles)))

    def particles(self, seeds: Tracks | None, count: int, size: int) -> Tracks:
        """Tracks that have the mass and the charge of each, and no parameters yet."""
        particles = Tracks(np.zeros((count, size)), Surface(Kind.plane, (0, 0, 0), (1, 0, 0), (0, 1, 0)))
        if seeds is not None:
            check_tracks(seeds)
            if len(seeds) != count:
                raise InputError(f"the hits are of {count} tracks, but there are {len(seeds)} seeds")
            particles.mass, particles.charge = (x if x is None else to_host(x) for x in (seeds.mass, seeds.charge))
            remember_particle(particles, common_particle(seeds))
        return particles

    def output(self, count: int, hits: int, size: int, to: Surface | int | None) -> FitOutput:
        if isinstance(to, Surface):
            if (to.kind == Kind.path).any():
                raise InputError("a fit has no start to count a path length from; give `to` a surface or a point")
            if to.count not in (None, count):
                raise InputError(f"there are {count} tracks but {to.count} targets")
        return FitOutput(self.navigator.detector, count, hits, size, to, self.momentum is not None)

    def in_chunks(self, work: Callable[["Fitter", np.ndarray], None], hits: Groups) -> None:
        """`work` takes a fitter and some tracks, perhaps on several threads. An observer sees the tracks in order."""

        def with_backend(backend: Backend, tracks: np.ndarray) -> None:
            run = dataclasses.replace(self.navigator.propagator, backend=backend)
            work(dataclasses.replace(self, navigator=dataclasses.replace(self.navigator, propagator=run)), tracks)

        in_chunks(with_backend, hits, self.navigator.propagator.backend, in_order=self.observer is not None)

    def _fit_chunk(
        self,
        output: FitOutput,
        tracks: np.ndarray,
        hits: TrackHits,
        invalid: np.ndarray,
        particles: Tracks,
        to: Surface | int | None,
        seeds: Tracks | None,
    ) -> None:
        run, detector = self.navigator.propagator, self.navigator.detector
        too_few = hits.coordinates() < 5 - (self.momentum is not None)
        output.status[tracks] = np.where(invalid, Status.invalid_input, Status.underdetermined)
        output.module[tracks] = hits.module[hits.groups.first]
        if not len(kept := np.flatnonzero(~invalid & ~too_few)):
            return
        tracks, (hits, parameters, repeats) = tracks[kept], find_seeds(hits.of_tracks(kept), detector, run.field)
        output.status[tracks[repeats]] = Status.invalid_input
        output.module[tracks] = module = hits.module[hits.groups.first]

        starts = particles[tracks]
        starts.surface = surfaces_at(detector, module)
        if seeds is not None:
            parameters = self._given_seeds(seeds[tracks], starts.surface, parameters)
        if self.momentum is not None:
            parameters[:, 4] = self.fixed_qop(starts, parameters[:, 4], tracks)
        starts.parameters[:, :5] = parameters
        if len(kept := np.flatnonzero(~repeats & np.isfinite(parameters).all(axis=1))):
            self.solve(output, tracks[kept], hits.of_tracks(kept), Starts(starts, module).of_tracks(kept), to)

    def _given_seeds(self, seeds: Tracks, surface: Surface, own: np.ndarray) -> np.ndarray:
        """On the first hits' surfaces. The fit's own seed serves for one that does not get there."""
        run, bare = self.navigator.propagator, seeds[:]
        bare.covariance = None
        settings = run.settings.replace(direction="auto", scattering="none", straggling=False)
        moved = dataclasses.replace(run, settings=settings, material=None)(bare, surface)
        parameters = to_host(moved.parameters)[:, :5]
        return np.where(np.isfinite(parameters).all(axis=1, keepdims=True), parameters, own)

    def solve(
        self, output: FitOutput, tracks: np.ndarray, hits: TrackHits, starts: Starts, to: Surface | int | None
    ) -> None:
        fixes = self.momentum is not None
        finds_charge = fixes and self.bends and self.sign is None
        model = Model(
            self.navigator, readouts_of(self.navigator.detector), fixes, finds_charge, self.outliers, output.warnings
        )
        to, before = to[tracks] if isinstance(to, Surface) else to, None
        if to is not None and has_depth(self.navigator):
            before = functools.partial(material_from_target, self.navigator, hits, to)
        cones = (
            has_kind(starts.tracks.surface, Kind.cone) or (parts_of(self.navigator.detector).kind == Kind.cone).any()
        )
        self.navigator.propagator.backend.prepare_to_smooth(
            starts.tracks.parameters.shape[1], bool(cones), len(hits.module)
        )
        solution = Iteration(model, hits, starts, True, before, output.arrays_for(hits)).solution()
        if self.observer:
            self.observer(model, starts, solution, tracks)
        states = None if to is None else OnTarget(model, starts, solution, to).states()
        output.put(tracks, solution, states, self.angles == "slopes")

    def fixed_qop(self, tracks: Tracks, sign: np.ndarray, indices: np.ndarray | None = None) -> np.ndarray:
        momentum, given = (
            each[indices] if isinstance(each, np.ndarray) else each for each in (self.momentum, self.sign)
        )
        sign = sign if given is None else np.broadcast_to(given, sign.shape)
        charge = abs(mass_and_charge(tracks, self.navigator.propagator.particle)[1])
        return np.asarray(np.where(sign < 0, -1, 1) * np.where(charge, charge, 1.0) / momentum)

    def record(self, particles: Tracks) -> dict[str, Any]:
        """What ``result.settings`` holds."""
        record = self.navigator.propagator.record(particles) | ({"angles": "slopes"} if self.angles == "slopes" else {})
        record = {
            name: value for name, value in record.items() if name in FIT.declared or name not in NAVIGATE.declared
        }
        momentum = "per track" if isinstance(self.momentum, np.ndarray) else self.momentum or "none"
        return record | {"momentum": momentum, "outliers": self.outliers or "none"}

    def finished(self, result: FitResult) -> FitResult:
        finished(result, self.navigator.propagator.particle)
        return result
