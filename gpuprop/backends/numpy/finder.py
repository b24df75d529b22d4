"""Follows tracks through a detector with their free states alone. kernels/navigation/finder.h is its twin."""

import numpy as np

from gpuprop.backends.found import ENTRY_WIDTH
from gpuprop.backends.numpy.crossing import FAR, Taylor
from gpuprop.backends.numpy.effects import RandomEffects
from gpuprop.backends.numpy.faces import first_faces
from gpuprop.backends.numpy.intersector import (
    NONE,
    Intersections,
    Pairs,
    all_intersections,
    candidates,
    concatenated,
    modules_at,
    slab_at,
    taken,
)
from gpuprop.backends.numpy.leg import cross_layer
from gpuprop.backends.numpy.loop import FirstStage, advance
from gpuprop.backends.numpy.required import RequiredLists
from gpuprop.backends.numpy.state import PropagationState, as_rows, as_state
from gpuprop.backends.numpy.steps import Force, RknStep, Step
from gpuprop.backends.numpy.target import Constraint
from gpuprop.backends.search import Search
from gpuprop.basics.algebra import NULL, ZERO, Value, Vec
from gpuprop.basics.constants import APART, BEYOND_FACE, TESLA
from gpuprop.basics.records import blank, leaves, mapped
from gpuprop.detector.bounds import ENDLESS
from gpuprop.detector.geometry import Role
from gpuprop.formulae import escape, intersection
from gpuprop.formulae.aim import Aim, Target
from gpuprop.formulae.faces import FACE, FaceCrossing, leg_volume_of
from gpuprop.formulae.fluctuations import NO_DEPTH
from gpuprop.formulae.found_row import RowState
from gpuprop.formulae.intersection import Arc, FoundLeg, StepEnd, StepEnds, TrackEnd, TrackOptions
from gpuprop.formulae.kinematics import Species, is_massless
from gpuprop.formulae.leg import Leg
from gpuprop.formulae.stages import Start, State
from gpuprop.materials.coefficients import Coefficients
from gpuprop.status import RUNNING, Status
from gpuprop.surfaces import Kind

ALONG_Z = Vec(0.0, 0.0, 1.0)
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

    def __init__(self, search: Search, start: Start, options: TrackOptions) -> None:
        self._search, run, count = search, search.integration, len(options.start_module)
        self._options, self._required = options, RequiredLists(search, options)
        start = start._replace(state=self._take_start_module(start.state, options.start_module.astype(np.intp)))
        massless = is_massless(start.species) & bool(run.variant.material or run.variant.layer)
        status = np.where((start.status == Status.ok) & ~massless, RUNNING, Status.invalid_input)
        volume = Coefficients(*search.materials[int(search.rules.volume)])
        self._tracks = PropagationState(
            run, start._replace(status=status), Aim(NOWHERE, run.options.sense, True), volume, count
        )
        self._tracks.end_if(self._has_crossed_all(slice(None)), Status.ok)
        self._lanes = self._tracks.take(np.flatnonzero(self._tracks.running))
        self._turned, self._in_layers, self._path_at_leg, self._x_over_x0_at_row = np.zeros((4, count))
        self._legs_found, self._kept, self._rows = np.zeros((3, count), np.int64)
        self._exit, self._has_left = np.zeros((8, count)), np.zeros(count, bool)  # the free state and the path length
        self._path_at_row, self._steps_since_row, self._time = np.zeros((3, count))  # for a RowState
        self._log = [np.empty((0, ENTRY_WIDTH + search.volume_width + search.state_width))]
        self._effects = RandomEffects(search, options) if search.effects else None
        self._number, self._logical = np.full(count, -1.0), np.full(count, search.rules.space)
        self._material, self._inverse_x0 = np.full(
            (2, count), [[search.rules.volume], [search.rules.volume_inverse_x0]]
        )
        self._path_at_face, self._overlaps = np.zeros((2, count))

    def _take_start_module(self, state: State, module: np.ndarray) -> State:
        """A track that goes on from a row is put exactly on that row's surface."""
        tolerance = intersection.start_tolerance(np, state.position)
        surface = intersection.constraint_of(np, modules_at(self._search.geometry, np.maximum(module, 0)))
        f = Constraint(self._search.integration, surface).profile(Taylor(*state[:2], NULL, NULL), 0.0)
        distance = -f.value / f.first
        on = (module >= 0) & intersection.is_near_start(np, surface.kind, distance, f.first, tolerance)
        start_layer = self._search.rules.start_layer
        self._start_rank = np.where(on, self._search.integration.options.sense * module - start_layer, -FAR)
        # A negative tolerance asks the first step to search that far back.
        self._start_tolerance = np.where(on, 0.0, -10 * tolerance if start_layer else tolerance)
        return state._replace(position=state.position + state.direction * np.where(on, distance, 0.0))

    def _has_crossed_all(self, tracks: np.ndarray | slice) -> np.ndarray:
        """With hits or a target, a track ends on the last of them."""
        rules = self._search.rules
        return (self._required.left(tracks) == 0) & bool(rules.has_target or not rules.sensitive_rows)

    def run(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The records of the legs, track by track, the ends, and the tracks that must be searched again."""
        while len(self._lanes.index):
            lanes, path = self._lanes, self._lanes.path_length
            moved, local, step = advance(self._search.integration, lanes)
            if len(rows := np.flatnonzero(moved)):
                ends = taken(ends_of_step(local, step, lanes.sense), rows)
                if self._effects and self._search.integration.variant.material:
                    assert isinstance(step, RknStep)
                    tracks, species = lanes.index[rows], Species(*lanes.species_rows[:, rows])
                    rotation = taken(step.forces[1].rotation, rows)
                    ahead = self._distance_to_surface(tracks, ends, abs(path[rows]))
                    ends = self._effects.deflect(tracks, ends, rotation, ahead, species, self._material[tracks])
                self._follow(rows, ends, path[rows])
            if len(outside := np.flatnonzero(lanes.running & self._has_left[lanes.index])):
                self._end_if_gone(outside)
            if len(ended := np.flatnonzero(~lanes.running)):
                self._tracks.put(lanes.index[ended], lanes.take(ended))
                self._lanes = lanes.take(np.flatnonzero(lanes.running))
        failed = np.flatnonzero((self._required.left(slice(None)) > 0) & (self._tracks.status != Status.ok))
        again = self._required.widen_windows(failed)
        self._record_failures(failed)
        return *self._result(), again

    def _distance_to_surface(self, tracks: np.ndarray, ends: StepEnds, path: np.ndarray) -> np.ndarray:
        """To the first crossing within each step as it is. A track that goes on from a row is still on a surface."""
        kept = self._start_rank[tracks], self._start_tolerance[tracks], self._required.looks_back[tracks]
        hits = self._hits(tracks, ends, intersection.arc_of(np, ends), path, ends.length)
        self._start_rank[tracks], self._start_tolerance[tracks], self._required.looks_back[tracks] = kept
        distance = np.where(self._start_rank[tracks] > -FAR, 0.0, FAR)
        np.minimum.at(distance, hits.step, hits.distance)
        return np.minimum(distance, self._next_faces(tracks, ends).distance)

    def _next_faces(self, tracks: np.ndarray, ends: StepEnds) -> FaceCrossing:
        if (volumes := self._search.geometry.volumes) is None:
            return blank(FaceCrossing)._replace(distance=np.full(len(tracks), FAR))
        graze = self._search.integration.options.graze
        return first_faces(volumes, intersection.arc_of(np, ends), ends.length, self._number[tracks], graze)

    def _cross_faces(self, rows: np.ndarray, faces: FaceCrossing) -> None:
        """A face between equal materials ends a leg only if it has a row. A track's first volume has none."""
        search, lanes, tracks, rules = self._search, self._lanes, self._lanes.index[rows], self._search.rules
        is_filling, crosses = faces.material < 0, self._number[tracks] >= 0
        own = np.maximum(faces.material, 0).astype(np.intp)
        material = np.where(is_filling, rules.volume, own * search.integration.variant.material)
        is_hit = crosses & (faces.gives_row > 0) & bool(rules.sensitive_rows)
        is_row, none = is_hit | (crosses & bool(rules.all_rows)), np.zeros(len(rows))
        hits = NONE._replace(module=none + FACE, edge_distance=none + ENDLESS)
        legs = np.flatnonzero(is_row | (crosses & (material != self._material[tracks])))
        given = rows, none, is_row, none, none, none, faces.normal, np.where(is_hit, faces.number, -1.0)
        some, *rest = taken(given, legs)
        steps = np.where(faces.distance > 100 * BEYOND_FACE, 1, lanes.steps[rows])  # so that every track ends
        self._record_leg(some, hits._replace(module=hits.module[legs], edge_distance=hits.edge_distance[legs]), *rest)

        self._in_layers[tracks] = self._x_over_x0(tracks, lanes.path_length[rows])
        inverse_x0 = Coefficients(*search.materials[own].T).inverse_radiation_length
        self._inverse_x0[tracks] = np.where(is_filling, rules.volume_inverse_x0, inverse_x0)
        self._path_at_face[tracks], self._material[tracks] = abs(lanes.path_length[rows]), material
        self._number[tracks], self._logical[tracks], self._has_left[tracks] = faces.number, faces.logical, False
        self._overlaps[tracks] += crosses * faces.overlaps
        lanes.steps[rows] = steps
        if search.integration.variant.material:
            lanes.volume_rows[:, rows] = search.materials[material.astype(np.intp)].T

    def _record_failures(self, tracks: np.ndarray) -> None:
        """Gives a failed row to each required surface that is left."""
        self._lanes, required = self._tracks, self._required
        while len(tracks := tracks[required.left(tracks) > 0]):
            status, zeros = self._tracks.status[tracks], np.zeros(len(tracks))
            hits = NONE._replace(module=required.module[required.next[tracks]], edge_distance=zeros + np.nan)
            self._record_leg(tracks, hits, zeros, zeros == 0, zeros, zeros, status)
            required.advance(tracks)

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

    def _result(self) -> tuple[np.ndarray, np.ndarray]:
        tracks, log = self._tracks, np.concatenate(self._log)
        log = log[log[:, 1] < self._kept[log[:, 0].astype(np.intp)]]
        values = np.where(self._has_left, self._exit, [*tracks.state, tracks.path_length])
        values = np.array([*values, self._x_over_x0(slice(None), values[7])])
        status = np.where(self._has_left, Status.left_detector, tracks.status)
        values[:, tracks.status == Status.invalid_input] = np.nan
        end = TrackEnd(as_state(values), values[7], values[8], status, self._overlaps, self._kept, self._rows)
        return log[np.lexsort((log[:, 1], log[:, 0])), 2:], np.column_stack(leaves(end))

    def _x_over_x0(self, tracks: np.ndarray | slice, path: np.ndarray) -> np.ndarray:
        return (
            self._in_layers[tracks] + np.maximum(abs(path) - self._path_at_face[tracks], 0) * self._inverse_x0[tracks]
        )

    def _follow(self, rows: np.ndarray, ends: StepEnds, path: np.ndarray) -> None:
        """`rows` are the lanes that have just moved by `ends`, from the path length `path`."""
        lanes, arc, tracks = self._lanes, intersection.arc_of(np, ends), self._lanes.index[rows]
        self._steps_since_row[tracks] += 1
        start_time, species = self._time[tracks], Species(*lanes.species_rows[:, rows])
        rules, required_before = self._search.rules, self._required.left(tracks)
        most_turn = np.where(required_before > rules.has_target, rules.most_turn_to_hit, rules.most_turn)
        turn_left = most_turn - self._turned[tracks]
        faces = self._next_faces(tracks, ends)
        has_face = faces.distance < FAR
        length = np.where(has_face, faces.distance, ends.length)
        last = intersection.turn_along(np, ends, length) >= turn_left
        limit = np.where(last, intersection.distance_for_turn(np, ends, turn_left), np.inf)
        reach: np.ndarray = np.fmin(limit, length)

        def set_time(some: np.ndarray, distance: np.ndarray) -> None:
            if self._search.rules.keeps_time:
                flight = intersection.time_along(np, taken(ends, some), distance, taken(species, some))
                self._time[tracks[some]] = start_time[some] + flight

        def move(some: np.ndarray, distance: np.ndarray) -> None:
            state = intersection.state_along(np, taken(ends, some), taken(arc, some), distance)
            lanes.state[:, rows[some]] = as_rows(state)
            lanes.path_length[rows[some]] = path[some] + ends.sense[some] * distance
            set_time(some, distance)

        cut_at = np.full(len(rows), np.inf)
        for hits in self._in_order(tracks, self._hits(tracks, ends, arc, abs(path), reach)):
            here, step = np.maximum(hits.distance, 0.0), hits.step
            in_turn = (hits.required < 0) | (hits.required == self._required.next[tracks[step]])
            in_turn &= ~self._required.repeats_last(tracks[step], self._required.next[tracks[step]]) | (
                hits.required >= 0
            )
            if not len(live := np.flatnonzero(lanes.running[rows[step]] & (here <= cut_at[step]) & in_turn)):
                continue
            hits, here, step = taken(hits, live), here[live], step[live]
            arrives = np.isinf(cut_at[step])
            move(step[arrives], here[arrives])
            if self._effects:
                place = Vec(*lanes.state[:3, rows[step]]), lanes.path_length[rows[step]]
                new = np.flatnonzero(~self._effects.repeats_wire(tracks[step], hits.module, *place))
                hits, here, step = taken(hits, new), here[new], step[new]
            cuts = self._cross(rows[step], hits) | ~lanes.running[rows[step]]
            cuts |= (here == 0) & (self._required.left(tracks[step]) > 0)  # so that it looks back from its start
            cut_at[step[cuts]] = here[cuts]

        whole = np.flatnonzero(np.isinf(cut_at))
        lanes.state[:, rows[whole]] = as_rows(taken(ends.end.state, whole))
        lanes.path_length[rows[whole]] = (path + ends.sense * ends.length)[whole]
        set_time(whole, ends.length[whole])
        if len(to_face := whole[has_face[whole]]):
            move(to_face, length[to_face])
        if len(limited := whole[last[whole]]):
            move(limited, reach[limited])
            lanes.status[rows[limited]] = Status.turn_limit
        self._turned[tracks] += intersection.turn_along(np, ends, np.where(np.isinf(cut_at), length, cut_at))
        self._turned[tracks[self._required.left(tracks) < required_before]] = 0.0  # it counts from each hit
        if len(on_face := np.flatnonzero(has_face & lanes.running[rows] & (cut_at + BEYOND_FACE >= length))):
            self._cross_faces(rows[on_face], taken(faces, on_face))  # a layer on a face has been crossed first
        new = rows[np.isfinite(cut_at) | has_face | bool(self._effects)]
        if self._search.integration.variant.material and len(new):
            lanes.loss[:, new] = np.array(lanes.loss_at(self._search.integration, lanes.state[6]))[:, new]

    def _hits(self, tracks: np.ndarray, ends: StepEnds, arc: Arc, path: np.ndarray, reach: np.ndarray) -> Intersections:
        """The crossings within the steps that count. `path` is unsigned."""
        search, required = self._search, self._required
        start_rank, tolerance = self._start_rank[tracks], self._start_tolerance[tracks]
        self._start_rank[tracks], self._start_tolerance[tracks] = -FAR, np.maximum(tolerance, 0.0)
        begin = np.where(start_rank > -FAR, -APART, np.where(tolerance < 0, tolerance, APART))
        margin = intersection.margin_at(np, taken(self._options, tracks), path + ends.length)

        step, module = candidates(search.geometry, arc, ends.length, reach + APART, 2 * margin)
        pairs, path_ends = Pairs(step, module, np.full(len(step), -1)), NONE
        if len((coming := required.coming(tracks)).step):
            count = len(search.geometry.modules)
            others = ~np.isin(step * count + module, coming.step * count + coming.module)
            path_ends, is_path = required.path_ends(coming, path, reach)
            pairs = concatenated(taken(pairs, others), taken(coming, ~is_path))
        hits = all_intersections(search, ends, arc, begin, reach, pairs)

        step, surface, is_required = hits.step, modules_at(search.geometry, hits.module), hits.required >= 0
        at_start = intersection.is_near_start(
            np, surface.placement.kind, path[step] + hits.distance, hits.slope, tolerance[step]
        )
        counts = ~at_start & (hits.edge_distance >= -margin[step] * (surface.role == Role.sensitive))
        counts[is_required] = required.within_window(tracks, taken(hits, is_required), path)
        coincident = (start_rank[step] > -FAR) & (hits.distance <= APART)
        counts &= ~(coincident & (ends.sense[step] * hits.module <= start_rank[step]))
        distance = np.where(coincident | (is_required & (hits.distance < 0)), 0.0, hits.distance)
        hits = taken(hits._replace(distance=distance), counts)

        # A surface that a track has passed comes before all else, but for the rest of those that it starts on.
        waits = np.isin(np.arange(len(tracks)), hits.step[coincident[counts] & (hits.required < 0)])
        behind = required.behind(tracks, ends, arc, path, waits)
        ahead = concatenated(hits, path_ends)
        return concatenated(behind, taken(ahead, ~np.isin(ahead.step, behind.step)))

    def _in_order(self, tracks: np.ndarray, hits: Intersections) -> list[Intersections]:
        """Every step's first intersection, then every second, and so on.

        Those within APART of each other are coincident. They get the first one's distance, and the detector's order,
        which is reversed going backward. A target that is not the detector's comes last.
        """
        if not len(hits.step):
            return []
        hits = taken(hits, np.lexsort((hits.distance, hits.step)))
        opens = (np.diff(hits.step, prepend=-1) != 0) | (np.diff(hits.distance, prepend=0) > APART)
        place, is_target = np.cumsum(opens) - 1, self._required.is_target(tracks[hits.step], hits.required)
        is_target &= modules_at(self._search.geometry, hits.module).role == Role.target
        order = np.lexsort((np.where(is_target, FAR, self._search.integration.options.sense * hits.module), place))
        hits = taken(hits._replace(distance=hits.distance[opens][place]), order)
        rank = np.arange(len(place)) - np.searchsorted(hits.step, hits.step)
        return [taken(hits, np.flatnonzero(rank == turn)) for turn in range(rank.max() + 1)]

    def _cross(self, rows: np.ndarray, hits: Intersections) -> np.ndarray:
        """Cross the module that each of these lanes is on. Returns those that a layer has changed."""
        search, lanes, tracks = self._search, self._lanes, self._lanes.index[rows]
        geometry, run, state = search.geometry, search.integration, as_state(lanes.state[:, rows])
        module = modules_at(geometry, hits.module)
        at_exit = (module.role == Role.exit) & (self._required.left(tracks) == 0)
        leaving = rows[at_exit & ~self._has_left[tracks]]
        self._exit[:, lanes.index[leaving]] = [*lanes.state[:, leaving], lanes.path_length[leaving]]
        is_required = hits.required >= 0
        is_crossed = is_required | (hits.edge_distance >= 0)  # a near miss leaves a track and its end as they are
        self._has_left[tracks[is_crossed]] = at_exit[is_crossed]

        slab = np.where(
            is_crossed & ~self._required.repeats_last(tracks, hits.required), slab_at(geometry, module, hits.spot), 0
        )
        leg = Leg(
            module.placement,
            hits.distance,
            search.rules.volume,
            geometry.layer[slab, 0],
            geometry.thickness[slab, 0],
            Status.ok,
        )
        species, sense = Species(*lanes.species_rows[:, rows]), run.options.sense
        if self._effects:
            state, status, x_over_x0, lost, *_ = self._effects.cross_layer(tracks, leg, state, species)
        else:
            effect, status, x_over_x0, _ = cross_layer(
                run, np.True_, leg, search.materials, state, sense, species, NO_DEPTH, False
            )
            state, lost = state._replace(qop=effect.qop), 0.0
        self._in_layers[tracks] += x_over_x0
        lanes.state[:, rows] = as_rows(state)
        lanes.status[rows] = np.where(status == Status.ok, lanes.status[rows], status)
        changes = (leg.layer > 0) & bool(run.variant.layer)

        is_sensitive = (module.role == Role.sensitive) & bool(search.rules.sensitive_rows)
        is_row = is_required | is_sensitive | ((module.layer_map > 0) & bool(search.rules.all_rows))
        # The track stays where it is for a surface that it has passed, but its leg goes back there.
        back, legs = (
            sense * np.minimum(hits.distance, 0.0) * is_required,
            np.flatnonzero(changes | is_row | (module.role == Role.sensitive)),
        )
        self._record_leg(rows[legs], *taken((hits, slab, is_row, back, lost + 0 * back, 0 * slab), legs))
        self._required.advance(tracks[is_required])
        lanes.status[rows[is_required & lanes.running[rows] & self._has_crossed_all(tracks)]] = Status.ok
        return changes | is_required

    def _record_leg(
        self,
        rows: np.ndarray,
        hits: Intersections,
        slab: np.ndarray,
        is_row: np.ndarray,
        back: np.ndarray,
        energy_lost: np.ndarray,
        outcome: np.ndarray,
        normal: Vec = ALONG_Z,
        entered: Value = -1.0,
    ) -> None:
        lanes, tracks, path = self._lanes, self._lanes.index[rows], self._lanes.path_length[rows] + back
        so_far, length = self._x_over_x0(tracks, lanes.path_length[rows]), path - self._path_at_leg[tracks]
        x_over_x0 = so_far - self._x_over_x0_at_row[tracks]
        row = np.where(is_row, self._rows[tracks], -1)
        leg = FoundLeg(hits.module, slab, length, row, hits.edge_distance, x_over_x0, outcome)
        columns = [tracks, self._legs_found[tracks], *leg]
        if self._search.volume_width:
            own = self._number[tracks], self._logical[tracks], self._material[tracks]
            columns += np.broadcast_arrays(
                *leaves(leg_volume_of(np, Vec(*lanes.state[:3, rows]), normal, *own, entered))
            )
        if self._search.state_width:
            since = path - self._path_at_row[tracks], np.maximum(self._steps_since_row[tracks], 1)
            status = np.where(lanes.running[rows], Status.ok, lanes.status[rows])
            columns += leaves(RowState(as_state(lanes.state[:, rows]), *since, status, self._time[tracks], energy_lost))
        self._log.append(np.column_stack(columns))
        self._legs_found[tracks] += 1
        self._path_at_leg[tracks], lanes.steps[rows] = path, 1
        if self._effects:
            self._effects.end_legs(tracks)

        rows, tracks = rows[is_row], tracks[is_row]
        self._kept[tracks], self._x_over_x0_at_row[tracks] = self._legs_found[tracks], so_far[is_row]
        self._path_at_row[tracks], self._steps_since_row[tracks] = path[is_row], 0
        self._rows[tracks] += 1
        lanes.status[rows[lanes.running[rows] & (self._rows[tracks] >= self._search.rules.most_rows)]] = Status.ok
