"""The edges of a detector's surfaces, as curves in space."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import Vec
from gpuprop.detector.bounds import ENDLESS, Bound, Limit, Patch, Shape, Spot, depth_within
from gpuprop.detector.parts import UNKNOWN_KIND, Parts, frames_of
from gpuprop.plots.views import one_line
from gpuprop.surfaces.frame import AXIAL_KINDS, Kind

FULL_CIRCLE = np.linspace(-np.pi, np.pi, 181)
ROUNDING = 1e-6  # mm: an edge lies within its own bound despite rounding
X, Y, Z = np.eye(3)


class Wireframe(NamedTuple):
    """Surfaces of one shape. Each has the same number of points, with NaN between its curves."""

    rows: np.ndarray
    edges: np.ndarray  # (rows, points, 3)
    ribs: np.ndarray  # lines across flat surfaces about the z axis, whose edges alone do not show them in rz


def navigated_rows(parts: Parts) -> np.ndarray:
    return np.flatnonzero((parts.kind != UNKNOWN_KIND) & ~parts.listed_only)


def _limits(bound: Bound) -> list[float]:
    return [float(limit) for limit in (bound.low, bound.high) if abs(limit) < ENDLESS]


def _clipped(curve: np.ndarray, bound: Bound) -> list[np.ndarray]:
    """The segments of a curve within a bound. The depth is taken as linear between its points."""
    with np.errstate(all="ignore"):
        depth = depth_within(np, bound, Spot(Vec(*curve.T), 0.0)) + ROUNDING
    segments = []
    for first, stop in np.flatnonzero(np.diff(depth >= 0, prepend=False, append=False)).reshape(-1, 2):
        before, after = (
            [curve[i] + (curve[o] - curve[i]) * depth[i] / (depth[i] - depth[o])] if 0 <= o < len(curve) else []
            for i, o in ((first, first - 1), (stop - 1, stop))
        )
        segments.append(np.vstack([*before, curve[first:stop], *after]))
    return segments


def _within(curve: np.ndarray, patch: Patch, step: float) -> list[np.ndarray]:
    """The parts of a curve in a patch. A straight one is given by its ends, and gets a point every `step`."""
    straight, curves = len(curve) == 2, [curve]
    for bound in sorted(patch):  # strips come first, and cut a straight line exactly, one side at a time
        if bound.limit == Limit.strip:
            sides = [bound._replace(low=-ENDLESS), bound._replace(high=ENDLESS)]
        else:
            sides, curves = [bound], [np.linspace(each[0], each[-1], 500) if straight else each for each in curves]
        for side in sides:
            curves = [segment for each in curves for segment in _clipped(each, side)]
    if not straight:
        return curves
    return [np.linspace(each[0], each[-1], 2 + min(int(math.dist(each[0], each[-1]) / step), 40)) for each in curves]


def _circle(center: np.ndarray, half_x: float, half_y: float) -> np.ndarray:
    return center + np.outer(half_x * np.cos(FULL_CIRCLE), X) + np.outer(half_y * np.sin(FULL_CIRCLE), Y)


def _sides(bound: Bound) -> list[np.ndarray]:
    """The directions of a sector's two edges."""
    angles = math.atan2(bound.b, bound.a) + np.array([-1, 1]) * bound.high
    return [math.cos(angle) * X + math.sin(angle) * Y for angle in angles]


def _edge_curves(kind: int, size: float, patch: Patch, reach: float) -> Iterator[np.ndarray]:
    """Curves that include all the edges of a patch."""
    if kind == Kind.line:
        yield np.outer([-reach, reach], Z)
    elif kind == Kind.cone:
        heights = [limit / each.c for each in patch if each.limit == Limit.strip for limit in _limits(each)]
        yield from (_circle(height * Z, *[abs(height) * math.tan(size)] * 2) for height in heights if height)
        for side in [side for each in patch if each.limit == Limit.sector for side in _sides(each)] or [X, Y, -X, -Y]:
            yield from (np.outer([0, reach], math.sin(size) * side + math.cos(size) * up) for up in (Z, -Z))
    elif kind == Kind.cylinder:
        heights = [limit / each.c for each in patch if each.limit == Limit.strip and each.c for limit in _limits(each)]
        yield from (_circle(height * Z, size, size) for height in heights or [0.0])
        for side in [side for each in patch if each.limit == Limit.sector for side in _sides(each)] or [X, Y, -X, -Y]:
            yield size * side + np.outer([-reach, reach], Z)
    else:
        for bound in patch:
            ab = bound.a * X + bound.b * Y
            if bound.limit == Limit.strip:
                yield from (limit * ab + np.outer([-reach, reach], np.cross(Z, ab)) for limit in _limits(bound))
            elif bound.limit == Limit.ring:
                yield from (_circle(ab, limit * bound.c, limit * bound.d) for limit in _limits(bound))
            else:
                yield from (np.outer([ROUNDING, reach], side) for side in _sides(bound))
        if not patch:
            yield _circle(0 * X, reach, reach)


def _span(shape: Shape) -> float:
    """No finite edge or corner of a shape lies much further from its origin."""
    spans = [
        abs(limit) * max(bound.c, bound.d) + math.hypot(bound.a, bound.b) if bound.limit == Limit.ring else abs(limit)
        for patch in shape
        for bound in patch
        for limit in _limits(bound)
    ]
    return max(spans, default=0.0)


def _is_closed(kind: int, patch: Patch) -> bool:
    sides = sum(len(_limits(bound)) for bound in patch if bound.limit == Limit.strip)
    if kind in AXIAL_KINDS:
        return any(bound.limit == Limit.strip and bound.c and len(_limits(bound)) == 2 for bound in patch)
    return sides >= 3 or any(bound.limit == Limit.ring and bound.high < ENDLESS for bound in patch)


def is_endless(kind: int, shape: Shape) -> bool:
    return not all(_is_closed(kind, patch) for patch in shape)


def wireframe(parts: Parts) -> list[Wireframe]:
    """An endless surface is cut off at about the size of the rest."""
    groups: dict[tuple[int, float, Shape], list[int]] = {}
    used = navigated_rows(parts)
    for row, kind, size in zip(used.tolist(), parts.kind[used].tolist(), parts.size[used].tolist(), strict=True):
        groups.setdefault((kind, size, parts.shapes[row]), []).append(row)
    world = max([1.0, np.abs(parts.center[used]).max(initial=0), *(max(size, _span(s)) for _, size, s in groups)])
    frames, found = frames_of(parts), []
    for (kind, size, shape), members in groups.items():
        rows, edges, ribs = np.array(members), [], []
        reach = 1.2 * world if is_endless(kind, shape) else 20 * _span(shape)
        near_z = np.hypot(*parts.center[rows, :2].T) < (_span(shape) or reach)
        about_z = kind in (Kind.plane, Kind.disc) and near_z.any()
        for patch in shape:
            along_axis = tuple(each for each in patch if each.limit == Limit.strip and each.c)
            for curve in _edge_curves(kind, size, patch, reach):
                edges += _within(curve, along_axis if kind == Kind.line else patch, world / 50)
            for side in (X, Y) if about_z else ():
                ribs += _within(np.outer([-reach, reach], side), patch, world / 50)
        placed = (parts.center[rows, None] + one_line(each) @ frames[rows] for each in (edges, ribs))
        found.append(Wireframe(rows, *placed))
    return found


def points_of(wireframes: list[Wireframe], wanted: np.ndarray, ribs: bool = False) -> np.ndarray:
    """The curves of the surfaces in a mask, as one line."""
    arrays = [array[wanted[each.rows]] for each in wireframes for array in (each.edges, each.ribs)[: 1 + ribs]]
    return np.vstack([np.empty((0, 3)), *(array.reshape(-1, 3) for array in arrays)])
