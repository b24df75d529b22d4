"""Follows tracks through a detector with their free states alone. kernels/navigation/finder.h is its twin."""

import numpy as np

from gpuprop.backends.numpy.crossing import FAR, Taylor
from gpuprop.backends.numpy.intersector import Intersections, all_intersections, modules_at, slab_at, taken
from gpuprop.backends.numpy.leg import cross_layer
from gpuprop.backends.numpy.loop import FirstStage, advance
from gpuprop.backends.numpy.state import PropagationState, as_rows, as_state
from gpuprop.backends.numpy.steps import Force, RknStep, Step
from gpuprop.backends.numpy.target import Constraint
from gpuprop.backends.search import LEG_WIDTH, Search, SearchResult
from gpuprop.basics.algebra import NULL, ZERO, Value, Vec
from gpuprop.basics.constants import APART, TESLA
from gpuprop.basics.records import leaves, mapped
from gpuprop.detector.geometry import Role
from gpuprop.formulae import escape, intersection
from gpuprop.formulae.aim import Aim, Target
from gpuprop.formulae.fluctuations import NO_DEPTH
from gpuprop.formulae.intersection import Arc, FoundLeg, StepEnd, StepEnds, TrackEnd
from gpuprop.formulae.kinematics import Species, is_massless
from gpuprop.formulae.leg import Leg
from gpuprop.formulae.stages import Start, State
from gpuprop.materials.coefficients import Coefficients
from gpuprop.status import RUNNING, Status
from gpuprop.surfaces import Kind

NOWHERE = Target(Kind.plane, Vec(0.1 * FAR, 0.0, 0.0), Vec(-1.0, 0.0, 0.0), 0.0)


def ends_of_step(local: FirstStage, step: Step, sense: Value) -> StepEnds:
    assert isinstance(step, RknStep)

    def node(state: State, force: Force, curvature: Vec, loss: Value) -> StepEnd:
        return StepEnd(state, State(state.direction, curvature, loss), np.sqrt(force.rotation.dot(force.rotation)))

    end_loss = ZERO if local.loss.rate is ZERO else step.end_loss.rate
    start = node(local.state, local.force, local.curvature, local.loss.rate)
    ends = StepEnds(start, node(step.end, step.forces[3], step.end_curvature, end_loss), sense, abs(step.h))
    return mapped(lambda value: 0.0 if value is ZERO else value, ends)


class LegSearch:
    """Its arrays have a place for each track; `_lanes` holds those that still run."""

    def __init__(self, search: Search, start: Start, start_module: np.ndarray) -> None:
        self._search, run, count = search, search.integration, len(start_module)
        start = start._replace(state=self._take_start_module(start.state, start_module))
        massless = is_massless(start.species) & bool(run.variant.material or run.variant.layer)
        status = np.where((start.status == Status.ok) & ~massless, RUNNING, Status.invalid_input)
        volume = Coefficients(*search.materials[int(search.rules.volume)])
        self._tracks = PropagationState(
            run, start._replace(status=status), Aim(NOWHERE, run.options.sense, True), volume, count
        )
        self._lanes = self._tracks.take(np.flatnonzero(self._tracks.running))
        self._turned, self._in_layers, self._path_at_leg, self._x_over_x0_at_row = np.zeros((4, count))
        self._legs_found, self._kept, self._rows = np.zeros((3, count), np.int64)
        self._exit, self._has_left = np.zeros((8, count)), np.zeros(count, bool)  # the free state and the path length
        self._log = [np.empty((0, 2 + LEG_WIDTH))]  # a track, the number of its leg, and the leg

    def _take_start_module(self, state: State, module: np.ndarray) -> State:
        """A track that goes on from a row is put exactly on that row's surface."""
        tolerance = intersection.start_tolerance(np, state.position)
        surface = intersection.constraint_of(np, modules_at(self._search.geometry, np.maximum(module, 0)))
        f = Constraint(self._search.integration, surface).profile(Taylor(*state[:2], NULL, NULL), 0.0)
        distance = -f.value / f.first
        on = (module >= 0) & intersection.is_near_start(np, surface.kind, distance, f.first, tolerance)
        self._start_module, self._start_tolerance = np.where(on, module, -1), np.where(on, 0.0, tolerance)
        return state._replace(position=state.position + state.direction * np.where(on, distance, 0.0))

    def run(self) -> SearchResult:
        while len(self._lanes.index):
            lanes, path = self._lanes, self._lanes.path_length
            moved, local, step = advance(self._search.integration, lanes)
            if len(rows := np.flatnonzero(moved)):
                self._follow(rows, taken(ends_of_step(local, step, lanes.sense), rows), path[rows])
            if len(outside := np.flatnonzero(lanes.running & self._has_left[lanes.index])):
                self._end_if_gone(outside)
            if len(ended := np.flatnonzero(~lanes.running)):
                self._tracks.put(lanes.index[ended], lanes.take(ended))
                self._lanes = lanes.take(np.flatnonzero(lanes.running))
        return self._result()

    def _end_if_gone(self, rows: np.ndarray) -> None:
        search, tracks = self._search, self._lanes.take(rows)
        state, envelope = as_state(tracks.state), search.rules.envelope
        power = search.bending_power[escape.bending_row(np, envelope, state.position).astype(np.intp), 0]
        path_left = search.integration.options.path_limit - abs(tracks.path_length)
        rate = abs(tracks.loss[1:]).max(axis=0) if search.integration.variant.material else np.zeros(len(rows))
        remaining = escape.Remaining(search.rules.most_turn - self._turned[tracks.index], path_left, path_left * rate)
        coupling = TESLA * (tracks.species.charge != 0)
        gone = escape.never_returns(np, envelope, state, tracks.sense, coupling, power, remaining)
        self._lanes.status[rows[gone]] = Status.left_detector

    def _result(self) -> SearchResult:
        tracks, log = self._tracks, np.concatenate(self._log)
        log = log[log[:, 1] < self._kept[log[:, 0].astype(np.intp)]]
        values = np.where(self._has_left, self._exit, [*tracks.state, tracks.path_length])
        values = np.array([*values, self._x_over_x0(slice(None), values[7])])
        status = np.where(self._has_left, Status.left_detector, tracks.status)
        values[:, tracks.status == Status.invalid_input] = np.nan
        end = TrackEnd(as_state(values), values[7], values[8], status, self._kept, self._rows)
        return SearchResult(log[np.lexsort((log[:, 1], log[:, 0])), 2:], np.column_stack(leaves(end)))

    def _x_over_x0(self, tracks: np.ndarray | slice, path: np.ndarray) -> np.ndarray:
        return self._in_layers[tracks] + abs(path) * self._search.rules.volume_inverse_x0

    def _follow(self, rows: np.ndarray, ends: StepEnds, path: np.ndarray) -> None:
        """`rows` are the lanes that have just moved by `ends`, from the path length `path`."""
        lanes, arc, tracks = self._lanes, intersection.arc_of(np, ends), self._lanes.index[rows]
        turn_left = self._search.rules.most_turn - self._turned[tracks]
        last = intersection.turn_along(np, ends, ends.length) >= turn_left
        limit = np.where(last, intersection.distance_for_turn(np, ends, turn_left), np.inf)
        reach: np.ndarray = np.fmin(limit, ends.length)

        def move(some: np.ndarray, distance: np.ndarray) -> None:
            state = intersection.state_along(np, taken(ends, some), taken(arc, some), distance)
            lanes.state[:, rows[some]] = as_rows(state)
            lanes.path_length[rows[some]] = path[some] + ends.sense[some] * distance

        cut_at = np.full(len(rows), np.inf)
        for hits, opens in self._in_order(self._hits(tracks, ends, arc, path, reach)):
            live = np.flatnonzero(lanes.running[rows[hits.step]] & (hits.distance <= cut_at[hits.step]))
            if not len(live):
                break
            hits, opens = taken(hits, live), opens[live]
            move(hits.step[opens], hits.distance[opens])
            cuts = self._cross(rows[hits.step], hits) | ~lanes.running[rows[hits.step]]
            cut_at[hits.step[cuts]] = hits.distance[cuts]

        whole = np.flatnonzero(np.isinf(cut_at))
        lanes.state[:, rows[whole]] = as_rows(taken(ends.end.state, whole))
        lanes.path_length[rows[whole]] = (path + ends.sense * ends.length)[whole]
        if len(limited := whole[last[whole]]):
            move(limited, reach[limited])
            lanes.status[rows[limited]] = Status.turn_limit
        self._turned[tracks] += intersection.turn_along(np, ends, np.where(np.isinf(cut_at), ends.length, cut_at))
        if self._search.integration.variant.material and len(cut := rows[np.isfinite(cut_at)]):
            lanes.loss[:, cut] = np.array(lanes.loss_at(self._search.integration, lanes.state[6]))[:, cut]

    def _hits(
        self, tracks: np.ndarray, ends: StepEnds, arc: Arc, path: np.ndarray, reach: np.ndarray
    ) -> Intersections | None:
        """The crossings within the steps, but for those that a track had behind it at its start."""
        start_module, tolerance = self._start_module[tracks], self._start_tolerance[tracks]
        self._start_module[tracks] = -1
        if (
            hits := all_intersections(self._search, ends, arc, np.where(start_module < 0, APART, -APART), reach)
        ) is None:
            return None
        step, kind = hits.step, modules_at(self._search.geometry, hits.module).placement.kind
        at_start = intersection.is_near_start(np, kind, abs(path[step]) + hits.distance, hits.slope, tolerance[step])
        coincident = (start_module[step] >= 0) & (hits.distance <= APART)
        behind = coincident & (ends.sense[step] * (hits.module - start_module[step]) <= 0)
        hits = hits._replace(distance=np.where(coincident, 0.0, hits.distance))
        return taken(hits, np.flatnonzero(~at_start & ~behind))

    def _in_order(self, hits: Intersections | None) -> list[tuple[Intersections, np.ndarray]]:
        """Every step's first intersection, then every second, and so on, each with whether it is at a new place.

        Those within APART of each other are coincident. They get the first one's distance, and the detector's order,
        which is reversed going backward.
        """
        if hits is None or not len(hits.step):
            return []
        hits = taken(hits, np.lexsort((hits.distance, hits.step)))
        opens = (np.diff(hits.step, prepend=-1) != 0) | (np.diff(hits.distance, prepend=0) > APART)
        place = np.cumsum(opens) - 1
        order = np.lexsort((self._search.integration.options.sense * hits.module, place))
        hits = taken(hits._replace(distance=hits.distance[opens][place]), order)
        rank = np.arange(len(place)) - np.searchsorted(hits.step, hits.step)
        return [(taken(hits, rows), opens[rows]) for turn in range(rank.max() + 1) for rows in np.nonzero(rank == turn)]

    def _cross(self, rows: np.ndarray, hits: Intersections) -> np.ndarray:
        """Cross the module that each of these lanes is on. Returns those that a layer has changed."""
        search, lanes, tracks = self._search, self._lanes, self._lanes.index[rows]
        geometry, run, state = search.geometry, search.integration, as_state(lanes.state[:, rows])
        module = modules_at(geometry, hits.module)
        at_exit = module.role == Role.exit
        leaving = rows[at_exit & ~self._has_left[tracks]]
        self._exit[:, lanes.index[leaving]] = [*lanes.state[:, leaving], lanes.path_length[leaving]]
        self._has_left[tracks] = at_exit

        slab = slab_at(geometry, module, hits.spot)
        leg = Leg(
            module.placement, hits.distance, search.rules.volume, geometry.layer[slab, 0], geometry.thickness[slab, 0]
        )
        species, sense = Species(*lanes.species_rows[:, rows]), run.options.sense
        crossing = cross_layer(run, np.True_, leg, search.materials, state, sense, species, NO_DEPTH, False)
        self._in_layers[tracks] += crossing.x_over_x0
        lanes.state[6, rows] = crossing.effect.qop
        lanes.status[rows] = np.where(crossing.status == Status.ok, lanes.status[rows], crossing.status)
        changes = (leg.layer > 0) & bool(run.variant.layer)

        is_row = (module.role == Role.sensitive) | ((module.layer_map > 0) & bool(search.rules.all_rows))
        legs_found = np.flatnonzero(changes | is_row)
        self._record_leg(rows[legs_found], taken(hits, legs_found), slab[legs_found], is_row[legs_found])
        return changes

    def _record_leg(self, rows: np.ndarray, hits: Intersections, slab: np.ndarray, is_row: np.ndarray) -> None:
        lanes, tracks, path = self._lanes, self._lanes.index[rows], self._lanes.path_length[rows]
        so_far, length = self._x_over_x0(tracks, path), path - self._path_at_leg[tracks]
        leg = FoundLeg(hits.module, slab, length, is_row, hits.edge_distance, so_far - self._x_over_x0_at_row[tracks])
        self._log.append(np.column_stack([tracks, self._legs_found[tracks], *leg]))
        self._legs_found[tracks] += 1
        self._path_at_leg[tracks], lanes.steps[rows] = path, 1

        rows, tracks = rows[is_row], tracks[is_row]
        self._kept[tracks], self._x_over_x0_at_row[tracks] = self._legs_found[tracks], so_far[is_row]
        self._rows[tracks] += 1
        lanes.status[rows[lanes.running[rows] & (self._rows[tracks] >= self._search.rules.most_rows)]] = Status.ok
