"""A first guess of each track, from its hits alone, and the order in which it meets them.

A helix goes through three hits that measure both coordinates. Without those it goes through the middles of three
strips or wires, and is then fitted to all the hits.
"""

from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import ZERO, Vec
from gpuprop.basics.groups import Groups
from gpuprop.basics.records import Record, chosen, leaves, mapped
from gpuprop.detector.detector import Detector
from gpuprop.fields import Field
from gpuprop.fitting.helix import Helix, bending_field, field_at, length_of, unit
from gpuprop.fitting.order import CURVED, HitPoints, Spacing, points_of, repeats_a_surface, rough_order, spacing_of
from gpuprop.fitting.track_hits import SAME_PLACE, TrackHits, placement_of, readouts_of
from gpuprop.formulae.measurement import Readout, residual_of
from gpuprop.surfaces.frame import Arrival, Kind, Placement
from gpuprop.surfaces.kinds import START_KINDS, by_kind

LEAST_SPAN = 0.3  # of the track, that its two-dimensional hits must cover to serve alone
HELIX_FITS = 7
NEWTON_STEPS = 10
CLOSE = 0.01  # mm along the track, at which those end
HITS_AT_ONCE = 70_000  # more would not stay in the cache, and with fewer NumPy's calls cost more than their work
RIDGE = 1e-4  # which holds what the hits leave free


class Seeds(NamedTuple):
    hits: TrackHits  # in order along each track
    parameters: np.ndarray  # (N, 5), on the first hit's surface; NaN if there is none
    repeats: np.ndarray  # whether the track has two hits for one crossing


class Crossing(NamedTuple):
    """Where a helix meets each hit's surface."""

    u: np.ndarray
    velocity: Vec
    local: Arrival  # of the helix at the u before
    step: np.ndarray  # mm from there


def _rows(record: Record, rows: np.ndarray) -> Record:
    return mapped(lambda values: values.take(rows), record)


def _put(whole: Record, rows: np.ndarray, part: Record) -> None:
    for array, values in zip(leaves(whole), leaves(part), strict=True):
        array[rows] = 0.0 if values is ZERO else values


def _towards_surface(helix: Helix, surface: Placement, u: np.ndarray) -> Crossing:
    """One step of Newton's method."""
    position, velocity = helix.at(u)
    direction = unit(velocity)
    local = by_kind(np, surface, lambda frame: frame.arrive(position, direction), START_KINDS)
    there = by_kind(np, surface, lambda frame: frame.depart(local.l0, local.l1, direction).position, START_KINDS)
    normal = local.constraint_by_position
    step = np.clip(np.nan_to_num(normal.dot(there - position) / normal.dot(velocity)), -0.2, 0.2)
    return Crossing(u + step, velocity, local, step * length_of(velocity))


def _crossings(helix: Helix, surface: Placement, u: np.ndarray) -> Crossing:
    crossing = mapped(lambda values: values + np.zeros(len(u)), _towards_surface(helix, surface, u))  # of its own
    rows = np.flatnonzero(abs(crossing.step) >= CLOSE)
    for _ in range(NEWTON_STEPS):
        if not len(rows):
            break
        nearer = _towards_surface(_rows(helix, rows), _rows(surface, rows), crossing.u[rows])
        _put(crossing, rows, nearer)
        rows = rows[abs(nearer.step) >= CLOSE]
    return crossing


def _first_half_turn(groups: Groups, points: HitPoints, spacing: Spacing, field: Field) -> np.ndarray:
    """The hits before a track curls back. One that does not curl has them all."""
    axis = unit(field_at(field, _rows(points.position, groups.first + groups.counts // 2)))
    squared = spacing.squared - spacing.offset.dot(mapped(groups.spread, axis)) ** 2  # across the field
    squared[~points.is_known] = np.nan
    widest = groups.spread(groups.max(squared))
    before = groups.place <= groups.spread(np.maximum(groups.count_before(squared > 0.9**2 * widest), 2))
    curls = groups.any(~before & (squared < 0.7**2 * widest) & (widest > 10**2))
    return np.asarray(before | ~groups.spread(curls))


def _ends(groups: Groups, position: Vec, usable: np.ndarray) -> tuple[Vec, Vec]:
    first, last = groups.first_and_last(usable)
    return _rows(position, first), _rows(position, last)


def _furthest_from_both(groups: Groups, position: Vec, usable: np.ndarray, first: Vec, last: Vec) -> Vec:
    before, after = (position - mapped(groups.spread, end) for end in (first, last))
    return _rows(position, groups.argmax(np.where(usable, np.minimum(before.dot(before), after.dot(after)), -np.inf)))


def _along_chord(helix: Helix, position: Vec) -> np.ndarray:
    chord = helix.last - helix.first
    return np.nan_to_num((position - helix.first).dot(chord) / chord.dot(chord))


def _fitted_helix(helix: Helix, hits: TrackHits, detector: Detector, u: np.ndarray, bends: np.ndarray) -> Helix:
    """Least squares of the two ends and the turn, with equal weights. A wire counts as if it were hit in its middle."""
    groups, surface = hits.groups, placement_of(detector, hits.module)
    readout, measured = Readout(*readouts_of(detector)[hits.module].T), hits.measured
    measured = measured._replace(l0=np.where(np.isnan(hits.drift), measured.l0, 0.0))
    for _ in range(HELIX_FITS):
        each, scale = _rows(helix, groups.owner), length_of(helix.last - helix.first) + 1
        u, velocity, local, step = _crossings(each, surface, u)
        by_turn = (each._replace(half_turn=each.half_turn + 1e-3).at(u)[0] - each.at(u)[0]) * groups.spread(
            1e3 * bends / scale
        )
        residual, normal = residual_of(np, readout, measured, local.l0, local.l1), local.constraint_by_position
        products = np.zeros((len(u), 8, 8))
        for value, (by_l0, by_l1), per_mm in zip(*residual, strict=True):
            by_mm = by_l1 / local.mm_per_l1 + by_l0 * local.shear
            across = (local.along_l0 * by_l0 + local.along_l1 * by_mm) * (1 / per_mm)
            # A helix that misses a surface, or grazes it, is drawn to the hit without following it along the surface.
            slide = np.clip(across.dot(velocity) / normal.dot(velocity), -30, 30) * (abs(step) < 1)
            by_position = across - normal * slide
            row = np.column_stack([*by_position * (1 - u), *by_position * u, by_position.dot(by_turn), value / per_mm])
            row[~np.isfinite(row).all(axis=1)] = 0.0
            products += row[:, :, None] * row[:, None, :]
        sums = groups.sum(products)
        for end in (0, 1):  # an end that moved along the track would leave the same helix
            along, block = np.column_stack(list(unit(helix.at(end)[1]))), slice(3 * end, 3 * end + 3)
            sums[:, block, block] += 100 * along[:, :, None] * along[:, None, :]
        change = np.linalg.solve(sums[:, :7, :7] + RIDGE * np.eye(7), sums[:, :7, 7:])[:, :, 0].T
        turn = np.clip(helix.half_turn + np.clip(change[6] / scale, -0.5, 0.5), -2.5, 2.5)
        helix = Helix(helix.first + Vec(*change[:3]), helix.last + Vec(*change[3:6]), helix.axis, turn)
    return helix


def _helix_of(hits: TrackHits, points: HitPoints, early: np.ndarray, detector: Detector, field: Field) -> tuple:
    """The helix, and the u of its middle point."""
    groups, position = hits.groups, points.position
    is_exact, is_known = early & points.is_exact, early & points.is_known
    exact, rough = _ends(groups, position, is_exact), _ends(groups, position, is_known)
    enough = (groups.count(is_exact) >= 3) | (groups.count(points.is_exact) == groups.counts)
    enough &= length_of(exact[1] - exact[0]) >= LEAST_SPAN * length_of(rough[1] - rough[0])
    first, last = chosen(np, enough, exact, rough)
    middle = _furthest_from_both(groups, position, is_exact | (is_known & groups.spread(~enough)), first, last)
    b = bending_field(field, first, middle, last)
    helix = Helix.through(first, middle, last, b)
    centre = np.where(enough, np.clip(_along_chord(helix, middle), 0.0, 1.0), 0.5)
    if len(tracks := np.flatnonzero(~enough)):
        rows = np.flatnonzero(early & groups.spread(~enough))
        some, start = hits.of_rows(rows, groups.count(early)[tracks]), _rows(helix, tracks)
        u = _along_chord(_rows(helix, groups.owner[rows]), _rows(position, rows))
        fitted = _fitted_helix(start, some, detector, u, (b.dot(b) > 0)[tracks])
        _put(helix, tracks, fitted)
    return helix, centre


def _comes_from_inside(groups: Groups, points: HitPoints, outward: np.ndarray) -> np.ndarray:
    """The hits on the way out of a cylinder or cone that the track has entered since its last hit, as cosmics may."""
    surface = points.surface
    if not (is_round := (surface.kind == CURVED[0]) | (surface.kind == CURVED[1])).any():
        return is_round
    before = mapped(lambda values: np.roll(values, 1), points.position) - surface.center
    radius = np.where(surface.kind == Kind.cone, abs(before.dot(surface.v)) * np.tan(surface.size), surface.size)
    was_outside = length_of(before.across(surface.v)) > radius + SAME_PLACE
    return np.asarray(is_round & outward & (groups.place > 0) & was_outside)


def _along_chords(groups: Groups, helix: Helix, points: HitPoints, spacing: Spacing) -> np.ndarray:
    """`_along_chord` for all hits."""
    chord, of_first = helix.last - helix.first, _along_chord(helix, _rows(points.position, groups.first))
    per_mm = mapped(
        lambda values: groups.spread(np.where(np.isfinite(values), values, 0.0)), chord * (1 / chord.dot(chord))
    )
    return np.asarray(spacing.offset.dot(per_mm) + groups.spread(of_first))


def _place_in_doubt(groups: Groups, points: HitPoints, spacing: Spacing, along: np.ndarray) -> np.ndarray:
    """The hits whose crossing must be worked out: all but those on planes that plainly lie between their neighbours."""
    ahead, slack = np.diff(along), points.slack
    follows = np.append(False, (ahead > 0.8 * spacing.step[1:]) & (ahead > 1.2 * (slack[1:] + slack[:-1])))
    follows[groups.first] = False
    precedes = np.append(follows[1:], True)
    precedes[groups.last] = True
    return np.asarray(~(follows & precedes))


def _seeds_in_order(
    hits: TrackHits, points: HitPoints, spacing: Spacing, detector: Detector, field: Field
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray]:
    """The order in which the helix meets the hits, if it is another. Else the parameters and `_comes_from_inside`."""
    groups = hits.groups
    early = _first_half_turn(groups, points, spacing, field)
    helix, centre = _helix_of(hits, points, early, detector, field)
    u = _along_chords(groups, helix, points, spacing)
    along = u * groups.spread(length_of(helix.last - helix.first))
    rows = np.flatnonzero(_place_in_doubt(groups, points, spacing, along))
    each, first = _rows(helix, groups.owner[rows]), np.searchsorted(rows, groups.first)
    u[rows], velocity, local, step = _crossings(each, _rows(points.surface, rows), u[rows])
    direction, qop = helix.start(field, u[groups.first], centre)
    angles = np.arctan2(direction.y, direction.x), np.arctan2(np.hypot(direction.x, direction.y), direction.z)
    parameters = np.column_stack([local.l0[first], local.l1[first], *angles, qop])

    # Near half a turn, the helix may have been taken to the wrong one of its two crossings of a surface.
    is_sure, outward = early & groups.spread(abs(helix.half_turn) < 1.0), np.zeros(len(u), bool)
    is_sure[rows] &= abs(step) < CLOSE
    outward[rows] = local.constraint_by_position.dot(velocity) > 0
    ahead = groups.steps(u) * groups.spread(length_of(velocity)[first])
    goes_back, outward = groups.any(ahead < -SAME_PLACE) & ~groups.any(~is_sure), outward & is_sure & (ahead > 0)
    order = groups.sorted_by(u, goes_back) if goes_back.any() else None
    return order, parameters, _comes_from_inside(groups, points, outward)


def find_seeds(hits: TrackHits, detector: Detector, field: Field) -> Seeds:
    groups, parts = hits.groups, []
    for some in groups.chunks(HITS_AT_ONCE):
        rows = slice(groups.first[some[0]], groups.last[some[-1]] + 1)
        with np.errstate(all="ignore"):
            order, *others = _seeds(hits.of_rows(rows, hits.counts[some]), detector, field)
        parts.append((order + rows.start, *others))
    order, parameters, repeats, from_inside = map(np.concatenate, zip(*parts, strict=True))
    if (np.diff(order) != 1).any():
        hits = hits.of_rows(order, hits.counts)
    # The search takes a surface's first crossing for the hit's, so it is told of the one before.
    if len(inside := np.flatnonzero(from_inside)):
        hits = hits.with_crossings(inside, groups.owner[inside], hits.module[inside])
    return Seeds(hits, parameters, repeats)


def _seeds(hits: TrackHits, detector: Detector, field: Field) -> tuple[np.ndarray, ...]:
    """The hits' order, the parameters, the tracks that repeat a surface, and `_comes_from_inside` in that order."""
    points, groups, whole = points_of(hits, detector), hits.groups, np.arange(len(hits.module))
    spacing = spacing_of(groups, points.position)
    if (order := rough_order(groups, points, spacing)) is not None:
        hits, points, whole = hits.of_rows(order, hits.counts), _rows(points, order), order
        spacing = spacing_of(groups, points.position)
    order, parameters, from_inside = _seeds_in_order(hits, points, spacing, detector, field)
    if order is not None:
        tracks = np.flatnonzero(groups.any(order != np.arange(len(order))))
        hits, points, whole = hits.of_rows(order, hits.counts), _rows(points, order), whole[order]
        some, own = hits.of_tracks(tracks), _rows(points, rows := groups.rows_of(tracks))
        again = _seeds_in_order(some, own, spacing_of(some.groups, own.position), detector, field)
        _, parameters[tracks], from_inside[rows] = again
    return whole, parameters, repeats_a_surface(hits, points), from_inside
