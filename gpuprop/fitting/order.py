"""Where hits lie in space, and what that alone says of their order."""

import functools
from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import Vec
from gpuprop.basics.records import mapped
from gpuprop.detector.bounds import ENDLESS, Limit, Shape
from gpuprop.detector.detector import Detector, parts_of
from gpuprop.detector.parts import distinct_shapes
from gpuprop.fitting.groups import Groups
from gpuprop.fitting.helix import length_of
from gpuprop.fitting.track_hits import TrackHits, placement_of, readouts_of
from gpuprop.formulae.measurement import Readout
from gpuprop.surfaces.frame import Kind, Placement
from gpuprop.surfaces.kinds import START_KINDS, by_kind

SHORTER = 0.8  # a way through the hits that is this much shorter than the listed one takes its place
SAME_CROSSING = 1.0  # mm


class HitPoints(NamedTuple):
    surface: Placement
    position: Vec  # for a strip or a wire, that of its middle
    is_exact: np.ndarray  # both coordinates are measured
    is_known: np.ndarray  # not so for a strip that runs around a cylinder or a disc


def _middle(kind: int, shape: Shape) -> tuple[float, float]:
    """In local coordinates, and 0 along those in which the shape is endless."""
    middle = [100.0 if kind == Kind.disc else 0.0, 0.0]
    for bound in shape[0] if shape else ():
        if bound.limit == Limit.ring and kind == Kind.disc and bound.high < ENDLESS:
            middle[0] = 0.5 * (max(bound.low, 0.0) + bound.high)
        elif bound.limit == Limit.strip and kind != Kind.disc and max(-bound.low, bound.high) < ENDLESS:
            for i, along in enumerate((bound.a, bound.b) if kind == Kind.plane else (0.0, bound.c)):
                middle[i] = 0.5 * along * (bound.low + bound.high) if abs(along) == 1 else middle[i]
    return middle[0], middle[1]


@functools.lru_cache(maxsize=4)
def _middles(detector: Detector) -> np.ndarray:
    parts = parts_of(detector)
    shapes, shape_of = distinct_shapes(parts.shapes)
    by_kind_and_shape = np.array([[_middle(kind, shape) for shape in shapes] for kind in START_KINDS])
    return np.asarray(by_kind_and_shape[parts.kind, shape_of])


def points_of(hits: TrackHits, detector: Detector) -> HitPoints:
    surface, given = placement_of(detector, hits.module), hits.measured
    cos0, sin0, cos1, sin1, *_ = Readout(*readouts_of(detector).take(hits.module, axis=0).T)
    on_disc, (x, y), first = surface.kind == Kind.disc, _middles(detector).take(hits.module, axis=0).T, given.l0
    if on_disc.any():  # whose directions are turned in (log r, phi)
        x, first = np.where(on_disc, np.log(x), x), np.where(on_disc, np.log(np.maximum(first, 1e-9)), first)
    has_first, has_second = ~np.isnan(given.l0), ~np.isnan(given.l1)
    first, second = first - (cos0 * x + sin0 * y), given.l1 - (cos1 * y - sin1 * x)
    around = np.where(has_first, np.where(on_disc, sin0, cos0), np.where(on_disc, cos1, sin1))
    is_round, is_exact = on_disc | (surface.kind == Kind.cylinder), has_first & has_second
    # A strip's free direction takes the place of the one that is not measured, and the hit does not move along it.
    # A cylinder or a disc has no middle in phi, so there the hit moves in phi alone.
    by_phi, free_cos, free_sin = (
        is_round & (abs(around) > 0.5),
        np.where(has_first, -sin0, cos1),
        np.where(has_first, cos0, sin1),
    )
    free_cos, free_sin = np.where(by_phi, on_disc, free_cos), np.where(by_phi, ~on_disc, free_sin)
    cos0, sin0, first = np.where(has_first, cos0, free_cos), np.where(has_first, sin0, free_sin), np.nan_to_num(first)
    cos1, sin1, second = (
        np.where(has_second, cos1, free_sin),
        np.where(has_second, sin1, -free_cos),
        np.nan_to_num(second),
    )
    cos1, sin1 = np.where(has_first | has_second, cos1, cos0), np.where(has_first | has_second, sin1, sin0)
    inverse = 1 / (cos0 * cos1 + sin0 * sin1)
    x, y = x + (cos1 * first - sin0 * second) * inverse, y + (sin1 * first + cos0 * second) * inverse
    l0 = np.where(surface.kind == Kind.line, 0.0, np.where(on_disc, np.exp(np.where(on_disc, x, 0.0)), x))
    position = by_kind(np, surface, lambda frame: frame.depart(l0, y, Vec(0.6, 0.48, 0.64)).position, START_KINDS)
    return HitPoints(surface, position, is_exact, is_exact | ((has_first | has_second) & (~is_round | by_phi)))


def _way(groups: Groups, position: Vec) -> np.ndarray:
    return groups.sum(length_of(mapped(groups.steps, position)))


def rough_order(groups: Groups, points: HitPoints) -> np.ndarray | None:
    """The rows in another order, if the listed one of some track is plainly not along it.

    Such a track then starts at its end that is nearer to the origin, unless most of its list says otherwise.
    """
    position = points.position

    def distance_from(rows: np.ndarray) -> np.ndarray:
        return length_of(position - mapped(lambda values: groups.spread(values[rows]), position))

    from_first, listed = distance_from(groups.first), _way(groups, position)
    suspect = (SHORTER * listed > groups.max(from_first)) & ~groups.any(~points.is_known)
    if not suspect.any():
        return None
    one_end = groups.argmax(from_first)
    key = distance_from(one_end)
    order = groups.sorted_by(key, suspect)
    suspect &= _way(groups, mapped(lambda values: values[order], position)) < SHORTER * listed

    centred = groups.place - groups.spread(0.5 * (groups.counts - 1))
    correlation = groups.sum(centred * centred[order]) / groups.sum(centred * centred)
    radius = length_of(position)
    turns_round = np.where(abs(correlation) > 0.9, correlation < 0, radius[one_end] > radius[groups.argmax(key)])
    return groups.sorted_by(np.where(groups.spread(turns_round), -key, key), suspect) if suspect.any() else None


def repeats_a_surface(hits: TrackHits, points: HitPoints) -> np.ndarray:
    """A track may come back to a surface, and may cross a cylinder twice in a row."""
    groups = hits.groups
    order = np.argsort(groups.owner * (hits.module.max() + 1) + hits.module, kind="stable")
    pairs = np.flatnonzero((np.diff(hits.module[order]) == 0) & (np.diff(groups.owner[order]) == 0))
    one, other = order[pairs], order[pairs + 1]
    apart = length_of(mapped(lambda values: values[one] - values[other], points.position))
    follows, is_round = other == one + 1, points.surface.kind[one] == Kind.cylinder
    same = (follows & ~is_round) | ((apart < SAME_CROSSING) & (follows | points.is_exact[one]))
    return np.bincount(groups.owner[one[same]], minlength=len(hits.counts)) > 0
