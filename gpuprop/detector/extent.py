"""Axis-aligned bounding boxes. A curved or slanted surface is covered by several."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.basics.groups import Groups
from gpuprop.detector.bounds import Bound, Limit, Patch
from gpuprop.detector.parts import Parts, distinct_shapes, frames_of
from gpuprop.surfaces.frame import Kind

FARTHEST = 1e9  # mm: where endless surfaces are cut off
REACH = 4 * FARTHEST  # the same in a surface's own frame, whose origin may lie anywhere within that
CORNERS = 8
ARCS = 64  # of a whole cylinder
CONE_ARCS, CONE_BANDS = 32, 8  # around a whole cone, and along each nappe
SLICES = (1, 2, 4, 8, 16)  # into which a slanted prism may be cut
ENOUGH_BOXES = 40_000  # beyond this, slicing may at most double their number
OCTAGON = [
    (math.cos(angle) / math.cos(math.pi / 8), math.sin(angle) / math.cos(math.pi / 8))
    for angle in np.arange(1, 16, 2) * math.pi / 8
]

Polygon = list[tuple[float, float]]


class Prism(NamedTuple):
    """In a surface's frame: a convex polygon at some z, and the vector along which it is swept."""

    corners: Polygon
    z: float = 0.0
    sweep: tuple[float, float, float] = (0.0, 0.0, 0.0)


class Boxes(NamedTuple):
    low: np.ndarray  # (n, 3)
    high: np.ndarray
    module: np.ndarray  # a row of the parts, ascending


def boxes_of(parts: Parts, rows: np.ndarray) -> Boxes:
    """For a line, they hold every point of closest approach that is within its bounds."""
    prisms, prism, module = _prisms_of(parts, rows)
    corners = np.array([corner for each in prisms for corner in each.corners]).reshape(-1, 2)
    counts = np.array([len(each.corners) for each in prisms], np.intp)
    first, counts = (np.cumsum(counts) - counts)[prism], counts[prism]
    heights, sweeps = np.array([each.z for each in prisms]), np.array([each.sweep for each in prisms]).reshape(-1, 3)
    frame = frames_of(parts)[module]
    origin = parts.center[module] + heights[prism, None] * frame[:, 2]
    low, high = np.full(origin.shape, np.inf), np.full(origin.shape, -np.inf)
    for place in range(counts.max(initial=0)):
        point = origin + np.einsum("ni,nij->nj", corners[first + place % counts], frame[:, :2])
        low, high = np.minimum(low, point), np.maximum(high, point)

    sweep = np.einsum("ni,nij->nj", sweeps[prism], frame)
    slices = _slices(high - low, abs(sweep))
    groups = Groups(slices)
    whole, cut = groups.owner, groups.place
    start, end = (sweep[whole] * (at / slices[whole])[:, None] for at in (cut, cut + 1))
    low, high = low[whole] + np.minimum(start, end), high[whole] + np.maximum(start, end)
    return Boxes(low.clip(-FARTHEST, FARTHEST), high.clip(-FARTHEST, FARTHEST), module[whole])


def _prisms_of(parts: Parts, rows: np.ndarray) -> tuple[list[Prism], np.ndarray, np.ndarray]:
    """The prisms of the distinct surfaces, and every pair of a prism and a row that has it."""
    shapes, shape_of = distinct_shapes(parts.shapes)
    sizes = np.where(np.isin(parts.kind, (Kind.cylinder, Kind.cone)), parts.size, 0.0)
    known: dict[tuple[int, int, float], tuple[int, int]] = {}
    prisms: list[Prism] = []
    spans = []
    for key in zip(shape_of[rows].tolist(), parts.kind[rows].tolist(), sizes[rows].tolist(), strict=True):
        if key not in known:
            shape, kind, size = key
            own = [prism for patch in shapes[shape] for prism in prisms_around(patch, kind, size) if prism.corners]
            known[key] = len(prisms), len(own)
            prisms += own
        spans.append(known[key])
    first, counts = np.array(spans, np.intp).reshape(-1, 2).T
    groups = Groups(counts)
    return prisms, groups.spread(first) + groups.place, groups.spread(rows)


def _slices(width: np.ndarray, sweep: np.ndarray) -> np.ndarray:
    """Twice as many slices must save a fifth of the boxes' area."""
    costs = []
    for count in SLICES:
        x, y, z = (width + sweep / count).T
        costs.append((x * (y + z) + y * z) * count**1.32)
    slices = np.array(SLICES)[np.argmin(costs, axis=0)]
    while slices.sum() > max(ENOUGH_BOXES, 2 * len(slices)):
        slices = np.minimum(slices, slices.max() // 2)
    return slices


def prisms_around(patch: Patch, kind: int, size: float) -> list[Prism]:
    """A bound that is of no help here is left out, which only makes the prisms larger."""
    by_limit: tuple[list[Bound], ...] = ([], [], [])
    for bound in patch:
        by_limit[int(bound.limit)].append(bound)
    strips, rings, sectors = by_limit
    if kind in (Kind.plane, Kind.disc):
        return _flat_prisms([bound for bound in strips if not bound.d], rings, sectors)
    if kind == Kind.cone:
        return _cone_prisms(size, strips, sectors)
    low, high = _span(strips, (0, 0, 1, 0))
    if kind == Kind.cylinder:
        outlines = [_arc(size, middle, half) for middle, half in _wedges(sectors, ARCS)]
    else:
        distance = max(map(abs, _span(strips, (0, 0, 0, 1))))
        if distance < REACH:
            rings.append(Bound(Limit.ring, 0.0, distance, 0.0, 0.0, 1.0, 1.0))
        outlines = [_polygon([bound for bound in strips if not (bound.c or bound.d)], rings)]
    return [Prism(outline, low, (0.0, 0.0, high - low)) for outline in outlines]


def _cone_prisms(half_angle: float, strips: list[Bound], sectors: list[Bound]) -> list[Prism]:
    """Each holds a wedge of one nappe between two heights."""
    reach, slope = REACH * math.cos(half_angle), math.tan(half_angle)
    low = max([-reach, *(bound.low / bound.c for bound in strips)])
    high = min([reach, *(bound.high / bound.c for bound in strips)])
    prisms = []
    for start, stop in ((low, min(high, 0.0)), (max(low, 0.0), high)):
        bands = 0 if start >= stop else CONE_BANDS if max(-start, stop) < reach else 1
        for below, above in itertools.pairwise(np.linspace(start, stop, bands + 1).tolist()):
            for wedge in _wedges(sectors, CONE_ARCS):
                corners = [*_arc(abs(below) * slope, *wedge), *_arc(abs(above) * slope, *wedge)]
                prisms.append(Prism(corners, below, (0.0, 0.0, above - below)))
    return prisms


def _flat_prisms(strips: list[Bound], rings: list[Bound], sectors: list[Bound]) -> list[Prism]:
    if not rings and not sectors and all(bound[3:5] in ((1, 0), (0, 1)) for bound in strips):
        (left, right), (bottom, top) = _span(strips, (1, 0, 0, 0)), _span(strips, (0, 1, 0, 0))
        if right - left > top - bottom:
            return [Prism([(left, bottom), (left, top)], 0.0, (right - left, 0.0, 0.0))]
        return [Prism([(left, bottom), (right, bottom)], 0.0, (0.0, top - bottom, 0.0))]
    if len(rings) == 1 and not strips and rings[0].c == rings[0].d:
        ring = rings[0]
        if sectors or (ring.low > 0.05 * ring.high and not (ring.a or ring.b)):
            count = 16 if ring.low > 0.4 * ring.high else 8
            return [Prism(_ring_wedge(ring, middle, half)) for middle, half in _wedges(sectors, count)]
    return [Prism(_polygon(strips, rings))]


def _span(strips: Sequence[Bound], along: tuple[int, int, int, int]) -> tuple[float, float]:
    low, high = -REACH, REACH
    for bound in strips:
        if bound[3:7] == along:
            low, high = max(low, bound.low), min(high, bound.high)
    return low, max(low, high)


def _wedges(sectors: Sequence[Bound], in_circle: int) -> list[tuple[float, float]]:
    """The middles and half-widths of equal angles that fill the first sector, or the circle."""
    middle, half = (math.atan2(sectors[0].b, sectors[0].a), sectors[0].high) if sectors else (0.0, math.pi)
    count = max(math.ceil(in_circle * half / math.pi - 1e-6), 1)
    return [(middle - half + (2 * place + 1) * half / count, half / count) for place in range(count)]


def _polar(radius: float, angle: float) -> tuple[float, float]:
    return radius * math.cos(angle), radius * math.sin(angle)


def _arc(radius: float, middle: float, half: float) -> Polygon:
    """Its ends, and the point where their tangents meet."""
    return [_polar(radius, middle - half), _polar(radius / math.cos(half), middle), _polar(radius, middle + half)]


def _ring_wedge(ring: Bound, middle: float, half: float) -> Polygon:
    """The wedge's tip is the origin, which need not be the ring's centre."""
    inner, outer, offset = ring.low * ring.c, min(ring.high * ring.c, REACH), math.hypot(ring.a, ring.b)
    ahead, spread = ring.a * math.cos(middle) + ring.b * math.sin(middle), offset * half
    near = max(ahead - spread + math.sqrt(inner * inner - offset * offset), 0.0) if inner > offset else 0.0
    return [_polar(near, middle - half), *_arc(ahead + spread + outer, middle, half), _polar(near, middle + half)]


def _polygon(strips: Sequence[Bound], rings: Sequence[Bound]) -> Polygon:
    """One with at most CORNERS corners, around what lies within the strips and the narrowest ring."""
    corners = [(-REACH, -REACH), (REACH, -REACH), (REACH, REACH), (-REACH, REACH)]
    ring = min(rings, key=lambda bound: bound.high * max(bound.c, bound.d), default=None)
    if ring and ring.high * max(ring.c, ring.d) < REACH:
        corners = [(ring.a + ring.high * ring.c * x, ring.b + ring.high * ring.d * y) for x, y in OCTAGON]
    corners = clipped(corners, strips)
    if len(corners) <= CORNERS:
        return corners
    xs, ys = zip(*corners, strict=True)
    return [(min(xs), min(ys)), (max(xs), min(ys)), (max(xs), max(ys)), (min(xs), max(ys))]


def clipped(corners: Polygon, strips: Sequence[Bound]) -> Polygon:
    """The part of a convex polygon that lies within the strips."""
    for bound in strips:
        for a, b, least in ((bound.a, bound.b, bound.low), (-bound.a, -bound.b, -bound.high)):
            if least > -2 * REACH:
                corners = _clip_to_half_plane(corners, a, b, least)
    return corners


def _clip_to_half_plane(corners: Polygon, a: float, b: float, least: float) -> Polygon:
    depths, kept = [a * x + b * y - least for x, y in corners], []
    for place, depth in enumerate(depths):
        if (depth < 0) != (depths[place - 1] < 0):
            # From the nearer end, since the other may be so far away that it has no digits to spare.
            near, far = (place, place - 1) if abs(depth) < abs(depths[place - 1]) else (place - 1, place)
            (x, y), (far_x, far_y), share = corners[near], corners[far], depths[near] / (depths[near] - depths[far])
            kept.append((x + share * (far_x - x), y + share * (far_y - y)))
        if depth >= 0:
            kept.append(corners[place])
    return kept
