"""A fitted track's state on a target, which may lie before, among or behind its hits."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import Vec
from gpuprop.basics.groups import Groups
from gpuprop.basics.records import blank, refilled
from gpuprop.detector.detector import surfaces_at
from gpuprop.fitting.depth import EarlierMaterial, crossed_depth
from gpuprop.fitting.iteration import Iteration, Model, Solution
from gpuprop.fitting.reference import Starts, coincident_modules
from gpuprop.fitting.track_hits import SAME_PLACE, TrackHits, placement_of
from gpuprop.formulae.intersection import TrackEnd
from gpuprop.formulae.measurement import Readout
from gpuprop.formulae.smoother import QOP
from gpuprop.status import Status
from gpuprop.surfaces import Surface
from gpuprop.surfaces.cartesian import placement_on_host, position_and_direction
from gpuprop.surfaces.curvilinear import as_planes
from gpuprop.surfaces.frame import Kind, Placement
from gpuprop.surfaces.kinds import by_kind
from gpuprop.transport.navigate import FoundLegs, Guidance, Navigator
from gpuprop.transport.required import HitModules
from gpuprop.transport.run import origins_of

ON_TARGET = 1e-6  # mm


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


def _heading(navigator: Navigator, direction: str) -> Navigator:
    run = navigator.propagator
    run = dataclasses.replace(run, settings=run.settings.replace(direction=direction))
    return dataclasses.replace(navigator, propagator=run)


def _search_to(navigator: Navigator, start: Starts, to: Surface | int) -> FoundLegs:
    no_hits = HitModules(np.zeros(0, np.int64), np.zeros(len(start.module), np.int64))
    guidance = Guidance(no_hits, *navigator.target_modules(start.tracks, to), start.module[:, None].astype(float))
    return navigator.search(start.tracks, origins_of(start.tracks, navigator.propagator.particle), guidance)


def material_from_target(
    navigator: Navigator, hits: TrackHits, to: Surface | int, tracks: np.ndarray, starts: Starts
) -> EarlierMaterial | None:
    """For some of the tracks. One whose target lies before its start is taken to come from there."""
    target = placement_on_host(to[tracks] if isinstance(to, Surface) else surfaces_at(navigator.detector, to))
    free = position_and_direction(starts.tracks.parameters, placement_on_host(starts.tracks.surface))
    before = by_kind(np, target, lambda frame: frame.lies_behind(*free)) & (abs(_height(target, *free)) > ON_TARGET)
    if not isinstance(to, Surface):
        before &= ~hits.groups.any(hits.module == to)[tracks]
    if not len(some := np.flatnonzero(before)):
        return None
    start, backward = starts.of_tracks(some), _heading(navigator, "backward")
    search = _search_to(backward, start, to[tracks[some]] if isinstance(to, Surface) else to)
    ends = refilled(blank(TrackEnd), search.found.ends.T)
    earlier, arrives = EarlierMaterial(np.zeros(len(tracks)), np.ones(len(tracks))), ends.status == Status.ok
    earlier.x_over_x0[some[arrives]] = crossed_depth(backward, search, last_layer=False)[arrives]
    earlier.qop_ratio[some[arrives]] = np.nan_to_num(ends.state.qop / start.tracks.parameters[:, QOP], nan=1.0)[arrives]
    return earlier


class OnTarget:
    """For the tracks of a solution that are ok. As in a row of ``navigate``, a state is behind the target's layer."""

    def __init__(self, model: Model, starts: Starts, solution: Solution, to: Surface | int) -> None:
        self._model, self._starts, self._solution, self._to = model, starts, solution, to
        self._surface = to if isinstance(to, Surface) else surfaces_at(model.navigator.detector, to)
        count, size = solution.smoothed.start_parameters.shape
        parameters, covariance, direction = (np.full((count, *each), np.nan) for each in [(size,), (size, size), (3,)])
        self._states = States(parameters, covariance, solution.status.copy(), direction)

    def states(self) -> States:
        solution, status, groups = self._solution, self._states.status, self._solution.hits.groups
        wanted = (status == Status.ok) & ~self._on_own_hits()
        with np.errstate(all="ignore"):
            target, start = placement_on_host(self._surface), placement_on_host(self._starts.tracks.surface)
            free = position_and_direction(solution.smoothed.start_parameters, start)
            height, starts_on_hit = _height(target, *free), abs(solution.path_length[groups.first]) < ON_TARGET
            lies_behind = by_kind(np, target, lambda frame: frame.lies_behind(*free))
            before = np.where(abs(height) < ON_TARGET, ~starts_on_hit, lies_behind)
            if len(tracks := np.flatnonzero(wanted & before)):
                self._from_start(tracks, "backward")
            if len(tracks := np.flatnonzero(wanted & (~before | (status != Status.ok)))):
                self._from_hits(tracks, height[tracks])
        return self._states

    def _on_own_hits(self) -> np.ndarray:
        """Takes the smoothed state of the tracks that have a hit on the target."""
        smoothed, hits, states = self._solution.smoothed, self._solution.hits, self._states
        if isinstance(self._to, Surface):
            return np.zeros(len(hits.counts), bool)
        place = hits.groups.count_before(hits.module == self._to)
        has_hit = place < hits.counts
        rows = (hits.groups.first + place)[has_hit]
        states.parameters[has_hit], states.covariance[has_hit] = smoothed.parameters[rows], smoothed.covariance[rows]
        return has_hit

    def _from_start(self, tracks: np.ndarray, direction: str) -> None:
        solution, start = (
            self._solution,
            self._starts.of_tracks(tracks, self._solution.smoothed.start_parameters[tracks]),
        )
        groups = solution.hits.groups
        ahead_of, second = solution.hits.module[groups.first[tracks]], np.minimum(groups.first + 1, groups.last)[tracks]
        if (abs(solution.path_length[second]) < SAME_PLACE).any():
            ahead_of = coincident_modules(solution.hits, solution.path_length)[0][groups.first[tracks]]
        start = start._replace(module=np.where(start.module < 0, -1, ahead_of))
        self._carry(tracks, start, solution.smoothed.start_covariance[tracks], direction)

    def _from_hit(self, tracks: np.ndarray, rows: np.ndarray) -> None:
        solution, start = self._solution, self._starts.of_tracks(tracks, self._solution.smoothed.parameters[rows])
        start.tracks.surface = surfaces_at(self._model.navigator.detector, solution.hits.module[rows])
        start = start._replace(module=coincident_modules(solution.hits, solution.path_length)[1][rows])
        self._carry(tracks, start, solution.smoothed.covariance[rows], "forward")

    def _from_hits(self, tracks: np.ndarray, start_height: np.ndarray) -> None:
        smoothed, hits, detector = self._solution.smoothed, self._solution.hits, self._model.navigator.detector
        rows, groups = hits.groups.rows_of(tracks), Groups(hits.counts[tracks])
        target = placement_on_host(self._surface[tracks[groups.owner]])
        height = _height(
            target, *position_and_direction(smoothed.parameters[rows], placement_of(detector, hits.module[rows]))
        )
        last = np.roll(height, 1)
        last[groups.first] = start_height
        rises_only, is_off = (target.kind == Kind.line) | (target.kind == Kind.point), ~(abs(height) < ON_TARGET)
        crosses = (abs(last) < ON_TARGET) | ((last < 0) & (height > 0)) | ((last > 0) & (height < 0) & ~rises_only)
        passed = groups.count_before(crosses & is_off)  # the hits before the target, or on it

        # A point's plane depends on the track's direction there, which is found in this way also among the hits.
        among = passed < groups.counts
        carried = ~among | (self._surface.kind == Kind.point).any()
        if (each := carried & (passed > 0)).any():
            self._from_hit(tracks[each], rows[(groups.first + passed - 1)[each]])
        if (each := carried & (passed == 0)).any():
            self._from_start(tracks[each], "forward")
        if among.any():
            self._among_hits(tracks[among], passed[among])

    def _carry(self, tracks: np.ndarray, start: Starts, covariance: np.ndarray, direction: str) -> None:
        """No hit lies on the way, so the noise there is independent of the fit, and adds to its covariance."""
        states, navigator = self._states, _heading(self._model.navigator, direction)
        run, to = navigator.propagator, self._to[tracks] if isinstance(self._to, Surface) else self._to
        legs = _search_to(navigator, start, to).legs
        if direction == "backward":
            legs.slab_of[legs.row_of >= 0] = 0  # the track stays behind the target's layer
        rows = run.backend.run(run.batch(start.tracks, legs))
        carried = rows["jacobian"] @ covariance @ rows["jacobian"].swapaxes(1, 2) + rows.get("noise", 0.0)
        states.parameters[tracks], states.status[tracks] = rows["parameters"], rows["status"]
        states.covariance[tracks] = 0.5 * (carried + carried.swapaxes(1, 2))
        states.direction[tracks] = rows["free_parameters"][:, 3:6]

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
        more = hits.with_crossings(places, np.arange(len(tracks)), module)
        again, rows = Iteration(model, more, starts, chooses=False).solution(), places + np.arange(len(places))
        states = self._states
        states.parameters[tracks], states.status[tracks] = again.smoothed.parameters[rows], again.status
        states.covariance[tracks] = again.smoothed.covariance[rows]

    def surfaces(self, tracks: np.ndarray) -> Surface:
        """The target of each of these tracks, where a point has become a plane."""
        surface = self._surface[tracks]
        if not (surface.kind == Kind.point).any():
            return surface
        return as_planes(surface, np.broadcast_to(surface.center, (len(tracks), 3)), self._states.direction[tracks])
