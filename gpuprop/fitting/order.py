"""Where hits lie in space, and what that alone says of their order."""

import functools
from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import Value, Vec
from gpuprop.basics.groups import Groups
from gpuprop.basics.records import chosen, mapped
from gpuprop.detector.bounds import ENDLESS, Limit, Shape
from gpuprop.detector.detector import Detector, parts_of
from gpuprop.detector.parts import distinct_shapes
from gpuprop.fitting.helix import length_of
from gpuprop.fitting.track_hits import TrackHits, placement_of, readouts_of
from gpuprop.formulae.measurement import Measurement, Readout
from gpuprop.surfaces.frame import Kind, Placement
from gpuprop.surfaces.kinds import START_KINDS, by_kind
from gpuprop.surfaces.plane import PlaneFrame

SHORTER = 0.8  # a way through the hits that is this much shorter than the listed one takes its place
SAME_CROSSING = 1.0  # mm
CURVED = (Kind.cylinder, Kind.cone)
ANY_DIRECTION = Vec(0.6, 0.48, 0.64)  # a point on a wire does not depend on it


class HitPoints(NamedTuple):
    surface: Placement
    position: Vec  # for a strip or a wire, that of its middle
    is_exact: np.ndarray  # both coordinates are measured
    is_known: np.ndarray  # not so for a strip that runs around a cylinder, a cone or a disc
    slack: np.ndarray  # mm by which a hit on a plane may be off that position; infinite on other surfaces


class Equation(NamedTuple):
    by_x: Value
    by_y: Value
    offset: Value


def _middle(kind: int, shape: Shape) -> tuple[float, float]:
    """In local coordinates, and 0 along those in which the shape is endless."""
    if kind == Kind.cone:  # whose middle must not be the apex
        strips = [bound for bound in (shape[0] if shape else ()) if bound.limit == Limit.strip and bound.c]
        ends = [(each.low + each.high) / each.c for each in strips if max(-each.low, each.high) < ENDLESS]
        return 0.0, 0.5 * sum(ends) or 100.0
    middle = [100.0 if kind == Kind.disc else 0.0, 0.0]
    for bound in shape[0] if shape else ():
        if bound.limit == Limit.ring and kind == Kind.disc and bound.high < ENDLESS:
            middle[0] = 0.5 * (max(bound.low, 0.0) + bound.high)
        elif bound.limit == Limit.strip and kind != Kind.disc and max(-bound.low, bound.high) < ENDLESS:
            for i, along in enumerate((bound.a, bound.b) if kind == Kind.plane else (0.0, bound.c)):
                middle[i] = 0.5 * along * (bound.low + bound.high) if abs(along) == 1 else middle[i]
    return middle[0], middle[1]


def _half_widths(shape: Shape) -> tuple[float, float]:
    """Of a plane's bounds, about their middle."""
    widths = [np.inf, np.inf]
    for bound in shape[0] if len(shape) == 1 else ():
        for i, along in enumerate((bound.a, bound.b)):
            if bound.limit == Limit.strip and abs(along) == 1 and max(-bound.low, bound.high) < ENDLESS:
                widths[i] = 0.5 * (bound.high - bound.low)
    return widths[0], widths[1]


@functools.lru_cache(maxsize=4)
def _middles(detector: Detector) -> np.ndarray:
    """A row for each surface: its middle, and then its half widths."""
    parts = parts_of(detector)
    shapes, shape_of = distinct_shapes(parts.shapes)
    by_kind_and_shape = np.array([[(*_middle(kind, each), *_half_widths(each)) for each in shapes] for kind in Kind])
    return np.asarray(by_kind_and_shape[parts.kind, shape_of])


def points_of(hits: TrackHits, detector: Detector) -> HitPoints:
    surface, given, parts = placement_of(detector, hits.module), hits.measured, parts_of(detector)
    middle_x, middle_y, half_x, half_y = _middles(detector).take(hits.module, axis=0).T
    has_first, has_second = ~np.isnan(given.l0), ~np.isnan(given.l1)
    is_exact, is_known, is_plain = has_first & has_second, has_first | has_second, surface.kind == float(Kind.plane)
    x, y = np.where(has_first, given.l0, middle_x), np.where(has_second, given.l1, middle_y)
    position = PlaneFrame(np, surface).depart(x, y, ANY_DIRECTION).position
    slack = np.where(is_exact, 0.0, np.where(has_first, half_y, half_x))
    slack[~(is_plain & is_known)] = np.inf
    if parts.stereo is not None:
        is_turned = parts.stereo.take(hits.module, axis=0).any(axis=1)
        slack[is_turned & ~is_exact], is_plain = np.inf, is_plain & ~is_turned
    if len(rows := np.flatnonzero(~is_plain)):
        readout = Readout(*readouts_of(detector)[hits.module[rows]].T)
        others = mapped(lambda values: values[rows], (given, surface, middle_x, middle_y))
        (position.x[rows], position.y[rows], position.z[rows]), is_known[rows] = _on_any_surface(readout, *others)
    return HitPoints(surface, position, is_exact, is_known, slack)


def _on_any_surface(
    readout: Readout, given: Measurement, surface: Placement, x: np.ndarray, y: np.ndarray
) -> tuple[Vec, np.ndarray]:
    """Solves two equations for each local position: direction . (position - middle) = offset."""
    on_disc, l0 = surface.kind == Kind.disc, given.l0
    if on_disc.any():  # whose directions are turned in (log r, phi)
        x, l0 = np.where(on_disc, np.log(x), x), np.where(on_disc, np.log(np.maximum(l0, 1e-9)), l0)
    first = Equation(readout.cos0, readout.sin0, l0 - (readout.cos0 * x + readout.sin0 * y))
    second = Equation(-readout.sin1, readout.cos1, given.l1 - (readout.cos1 * y - readout.sin1 * x))
    has_first, has_second = ~np.isnan(given.l0), ~np.isnan(given.l1)
    is_exact, first = has_first & has_second, chosen(np, has_first, first, second)

    # A strip's hit is put at its middle. A round surface has none in phi, so there the other coordinate is held.
    is_round = on_disc | np.isin(surface.kind, CURVED)
    gives_phi = is_round & (np.where(on_disc, abs(first.by_y), abs(first.by_x)) > 0.5)
    held = chosen(np, gives_phi, Equation(on_disc, ~on_disc, 0.0), Equation(-first.by_y, first.by_x, 0.0))
    second, offset = chosen(np, is_exact, second, held), np.nan_to_num(first.offset)
    inverse = 1 / (first.by_x * second.by_y - first.by_y * second.by_x)
    x = x + (second.by_y * offset - first.by_y * second.offset) * inverse
    y = y + (first.by_x * second.offset - second.by_x * offset) * inverse

    x = np.where(surface.kind == Kind.line, 0.0, np.where(on_disc, np.exp(np.where(on_disc, x, 0.0)), x))
    position = by_kind(np, surface, lambda frame: frame.depart(x, y, ANY_DIRECTION).position, START_KINDS)
    return position, is_exact | ((has_first | has_second) & (~is_round | gives_phi))


class Spacing(NamedTuple):
    """Of the hits, in their listed order."""

    offset: Vec  # from the track's first
    squared: np.ndarray  # the square of that
    step: np.ndarray  # mm from the one before


def spacing_of(groups: Groups, position: Vec) -> Spacing:
    offset = position - mapped(lambda values: groups.spread(values[groups.first]), position)
    return Spacing(offset, offset.dot(offset), length_of(mapped(groups.steps, position)))


def rough_order(groups: Groups, points: HitPoints, spacing: Spacing) -> np.ndarray | None:
    """The rows in another order, if the listed one of some track is plainly not along it.

    Such a track then starts at its end that is nearer to the origin, unless most of its list says otherwise.
    """
    position, listed = points.position, groups.sum(spacing.step)
    suspect = SHORTER * listed > np.sqrt(groups.max(spacing.squared))
    if not suspect.any() or not (suspect := suspect & ~groups.any(~points.is_known)).any():
        return None
    one_end = groups.argmax(spacing.squared)
    key = length_of(position - mapped(lambda values: groups.spread(values[one_end]), position))
    order = groups.sorted_by(key, suspect)
    suspect &= groups.sum(spacing_of(groups, mapped(lambda values: values[order], position)).step) < SHORTER * listed

    centred = groups.place - groups.spread(0.5 * (groups.counts - 1))
    correlation = groups.sum(centred * centred[order]) / groups.sum(centred * centred)
    radius = length_of(position)
    turns_round = np.where(abs(correlation) > 0.9, correlation < 0, radius[one_end] > radius[groups.argmax(key)])
    return groups.sorted_by(np.where(groups.spread(turns_round), -key, key), suspect) if suspect.any() else None


def repeats_a_surface(hits: TrackHits, points: HitPoints) -> np.ndarray:
    """A track may come back to a surface, and may cross a curved one twice in a row."""
    groups = hits.groups
    key = groups.owner * (hits.module.max() + 1) + hits.module
    if np.diff(np.sort(key)).all():
        return np.zeros(len(hits.counts), bool)
    order = np.argsort(key, kind="stable")
    pairs = np.flatnonzero((np.diff(hits.module[order]) == 0) & (np.diff(groups.owner[order]) == 0))
    one, other = order[pairs], order[pairs + 1]
    apart = length_of(mapped(lambda values: values[one] - values[other], points.position))
    follows, is_round = other == one + 1, np.isin(points.surface.kind[one], CURVED)
    same = (follows & ~is_round) | ((apart < SAME_CROSSING) & (follows | points.is_exact[one]))
    return np.bincount(groups.owner[one[same]], minlength=len(hits.counts)) > 0
