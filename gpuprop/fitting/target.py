"""A fitted track's state on a target, which may lie before, among or behind its hits."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import Vec
from gpuprop.basics.records import blank, mapped
from gpuprop.detector.detector import surfaces_at
from gpuprop.fitting.groups import Groups
from gpuprop.fitting.iteration import Iteration, Model, Solution
from gpuprop.fitting.reference import Starts
from gpuprop.fitting.track_hits import TrackHits, placement_of
from gpuprop.formulae.measurement import Measurement, Readout
from gpuprop.status import Status
from gpuprop.surfaces import Surface
from gpuprop.surfaces.cartesian import placement_on_host, position_and_direction
from gpuprop.surfaces.curvilinear import as_planes
from gpuprop.surfaces.frame import Kind, Placement
from gpuprop.surfaces.kinds import by_kind
from gpuprop.transport.navigate import Guidance
from gpuprop.transport.required import HitModules
from gpuprop.transport.run import origins_of

ON_TARGET = 1e-6  # mm
NO_HIT = mapped(lambda _: np.nan, blank(Measurement))._replace(used=1.0)


class States(NamedTuple):
    parameters: np.ndarray
    covariance: np.ndarray
    status: np.ndarray
    direction: np.ndarray  # of the track that defines a point's plane


def _height(surface: Placement, position: Vec, direction: Vec) -> np.ndarray:
    """Above each track's target. It changes its sign where the track crosses, and rises there for a line or a point."""
    offset = position - surface.center
    normal = by_kind(np, surface, lambda frame: frame.arrive(position, direction).constraint_by_position)
    over_cylinder = np.sqrt(offset.across(surface.v).dot(offset)) - surface.size
    return np.where(surface.kind == Kind.cylinder, over_cylinder, normal.dot(offset))


class OnTarget:
    """For the tracks of a solution that are ok."""

    def __init__(self, model: Model, starts: Starts, solution: Solution, to: Surface | int) -> None:
        self._model, self._starts, self._solution, self._to = model, starts, solution, to
        self._surface = to if isinstance(to, Surface) else surfaces_at(model.navigator.detector, to)
        count, size = solution.smoothed.start_parameters.shape
        parameters, covariance, direction = (np.full((count, *each), np.nan) for each in [(size,), (size, size), (3,)])
        self._states = States(parameters, covariance, solution.status.copy(), direction)

    def states(self) -> States:
        smoothed, starts, status = self._solution.smoothed, self._starts, self._states.status
        with np.errstate(all="ignore"):
            target = placement_on_host(self._surface)
            free = position_and_direction(smoothed.start_parameters, placement_on_host(starts.tracks.surface))
            height, fitted = _height(target, *free), status == Status.ok
            before = by_kind(np, target, lambda frame: frame.lies_behind(*free)) | (abs(height) < ON_TARGET)
            if len(tracks := np.flatnonzero(fitted & before)):
                self._from_start(tracks)
            if len(tracks := np.flatnonzero(fitted & (~before | (status != Status.ok)))):
                self._from_hits(tracks, height[tracks])
        return self._states

    def _from_start(self, tracks: np.ndarray) -> None:
        smoothed, start = self._solution.smoothed, self._starts.of_tracks(tracks)
        state = smoothed.start_parameters[tracks], smoothed.start_covariance[tracks]
        self._carry(tracks, start.tracks.surface, start.module, *state, "backward")

    def _from_hits(self, tracks: np.ndarray, start_height: np.ndarray) -> None:
        """Goes on from the last hit before the target."""
        smoothed, hits, detector = self._solution.smoothed, self._solution.hits, self._model.navigator.detector
        rows, groups = hits.groups.rows_of(tracks), Groups(hits.counts[tracks])
        target = placement_on_host(self._surface[tracks[groups.owner]])
        free = position_and_direction(smoothed.parameters[rows], placement_of(detector, hits.module[rows]))
        height = _height(target, *free)
        last = np.roll(height, 1)
        last[groups.first] = start_height
        rises_only = (target.kind == Kind.line) | (target.kind == Kind.point)
        arrives = abs(height) < ON_TARGET
        passed = groups.count_before(arrives | ((last < 0) & (height > 0)) | ((last > 0) & (height < 0) & ~rises_only))
        on_hit = (passed < groups.counts) & arrives[groups.first + passed % groups.counts]
        origin = rows[groups.first + np.maximum(passed + on_hit - 1, 0)]

        among, modules = (passed < groups.counts) & ~on_hit, hits.module[origin]
        self._states.direction[tracks] = np.column_stack(list(free[1]))[
            groups.first + np.minimum(passed, groups.counts - 1)
        ]
        # A point's plane depends on the track's direction there, which is found in this way also among the hits.
        if len(each := np.flatnonzero(~among | (self._surface.kind == Kind.point).any())):
            state = smoothed.parameters[origin[each]], smoothed.covariance[origin[each]]
            self._carry(tracks[each], surfaces_at(detector, modules[each]), modules[each], *state, "forward")
        if among.any():
            self._among_hits(tracks[among], passed[among])

    def _carry(
        self,
        tracks: np.ndarray,
        surface: Surface,
        module: np.ndarray,
        parameters: np.ndarray,
        covariance: np.ndarray,
        direction: str,
    ) -> None:
        """No hit lies on the way, so the noise there is independent of the fit, and adds to its covariance."""
        states, navigator = self._states, self._model.navigator
        states.parameters[tracks], states.covariance[tracks], states.status[tracks] = parameters, covariance, Status.ok
        moving = np.flatnonzero(module != (-2 if isinstance(self._to, Surface) else self._to))
        if not len(moving):
            return
        run = dataclasses.replace(
            navigator.propagator, settings=navigator.propagator.settings.replace(direction=direction)
        )
        navigator, tracks = dataclasses.replace(navigator, propagator=run), tracks[moving]
        start = self._starts.tracks[tracks]
        start.parameters, start.surface = parameters[moving], surface[moving]
        to = self._to[tracks] if isinstance(self._to, Surface) else self._to
        no_hits = HitModules(np.zeros(0, np.int64), np.zeros(len(tracks), np.int64))
        guidance = Guidance(no_hits, *navigator.target_modules(start, to), module[moving, None].astype(float))
        origins = origins_of(start, run.particle)
        rows = run.backend.run(run.batch(start, navigator.search(start, origins, guidance).legs, origins))
        carried = rows["jacobian"] @ covariance[moving] @ rows["jacobian"].swapaxes(1, 2) + rows.get("noise", 0.0)
        states.parameters[tracks], states.covariance[tracks] = (
            rows["parameters"],
            0.5 * (carried + carried.swapaxes(1, 2)),
        )
        states.status[tracks], states.direction[tracks] = rows["status"], rows["free_parameters"][:, 3:6]

    def _among_hits(self, tracks: np.ndarray, passed: np.ndarray) -> None:
        """Fits the tracks again, with the target as one more hit that measures nothing."""
        model, hits = self._model, self._solution.hits.of_tracks(tracks)
        starts = self._starts.of_tracks(tracks, self._solution.smoothed.start_parameters[tracks])
        to = self._to[tracks] if isinstance(self._to, Surface) else self._to
        if isinstance(to, Surface) and (to.kind == Kind.point).any():
            to = self.surfaces(tracks)
        module, added = model.navigator.target_modules(starts.tracks, to)
        assert module is not None
        if isinstance(to, Surface):
            readouts = np.zeros((module[-1] + 1, len(Readout._fields)))
            readouts[: len(model.readouts)] = model.readouts
            readouts[module] = np.column_stack(np.broadcast_arrays(*Readout(1, 0, 1, 0, 1, 1, to.kind, to.size)))
            model = model._replace(readouts=readouts, added=added)

        places = hits.groups.first + passed
        inserted = zip(
            (hits.module, hits.measurement, hits.drift, hits.source),
            (module, np.array(NO_HIT), np.array(np.nan), np.array(-1)),
            strict=True,
        )
        more = TrackHits(hits.counts + 1, *(np.insert(column, places, new, axis=0) for column, new in inserted))
        again, rows = Iteration(model, more, starts, chooses=False).solution(), places + np.arange(len(places))
        states = self._states
        states.parameters[tracks], states.covariance[tracks] = (
            again.smoothed.parameters[rows],
            again.smoothed.covariance[rows],
        )
        states.status[tracks] = again.status

    def surfaces(self, tracks: np.ndarray) -> Surface:
        """The target of each of these tracks, where a point has become a plane."""
        surface = self._surface[tracks]
        if not (surface.kind == Kind.point).any():
            return surface
        return as_planes(surface, np.broadcast_to(surface.center, (len(tracks), 3)), self._states.direction[tracks])
