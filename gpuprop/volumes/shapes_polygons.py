"""Polygons and meshes: cutting an outline into convex pieces, the sides of a prism, and whether a mesh is closed."""

import itertools
from typing import NamedTuple

import numpy as np

from gpuprop.volumes.shapes_regions import TOLERANCE, all_of, around, require, slab
from gpuprop.volumes.solid import Bounded, Quadric, half_space

WIDEST_CRACK = 1e-5  # mm, between triangles that are meant to meet


class Trapezoid(NamedTuple):
    """Each field is a pair: at its lower and at its upper edge."""

    height: np.ndarray
    left: np.ndarray
    right: np.ndarray

    def corners(self) -> np.ndarray:
        (y0, y1), (left0, left1), (right0, right1) = self
        return np.array([(left0, y0), (right0, y0), (right1, y1), (left1, y1)])


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def edges_of(polygon: np.ndarray) -> np.ndarray:
    return np.roll(polygon, -1, axis=-2) - polygon


def area_of(polygon: np.ndarray) -> float:
    """Negative if it runs clockwise."""
    return float(cross(polygon - polygon[0], edges_of(polygon)).sum() / 2)


def without_needless_corners(polygon: np.ndarray) -> np.ndarray:
    """Those that are repeated, or lie on the line through their neighbours."""
    corners, place, kept = list(polygon), 0, 0
    while kept < len(corners) > 2:
        place %= len(corners)
        before, here, after = corners[place - 1], corners[place], corners[(place + 1) % len(corners)]
        if abs(cross(here - before, after - before)) <= TOLERANCE * np.hypot(*(after - before)):
            del corners[place]
            kept = 0
        else:
            place, kept = place + 1, kept + 1
    return np.array(corners)


def is_convex(polygon: np.ndarray) -> bool:
    edges = edges_of(polygon) * np.sign(area_of(polygon))
    return all(
        (cross(edge, polygon - corner) >= -TOLERANCE * np.hypot(*edge)).all()
        for corner, edge in zip(polygon, edges, strict=True)
    )


def trapezoids_of(polygon: np.ndarray) -> list[Trapezoid]:
    """They fill the polygon, which is cut along its first coordinate."""
    polygon = without_needless_corners(polygon)
    ends = np.stack([polygon, np.roll(polygon, -1, axis=0)], axis=1)
    ends = np.where((ends[:, 0, 1] > ends[:, 1, 1])[:, None, None], ends[:, ::-1], ends)

    def along(edge: int, heights: np.ndarray) -> np.ndarray:
        return np.interp(heights, ends[edge, :, 1], ends[edge, :, 0])

    spans: list[tuple[int, int, np.ndarray]] = []
    latest: dict[tuple[int, int], np.ndarray] = {}
    for low, high in itertools.pairwise(np.unique(polygon[:, 1])):
        if high - low <= TOLERANCE:
            continue
        heights = np.array([low, high])
        edges = np.flatnonzero((ends[:, 0, 1] <= low) & (ends[:, 1, 1] >= high)).tolist()
        cut = {edge: along(edge, heights) for edge in edges}
        order = sorted(cut, key=lambda edge: cut[edge].sum())
        require((np.diff([cut[e] for e in order], axis=0) >= -WIDEST_CRACK).all(), "its outline must not cross itself")
        for pair in zip(order[::2], order[1::2], strict=True):
            if pair in latest and latest[pair][1] == low:
                latest[pair][1] = high
            elif (cut[pair[1]] - cut[pair[0]]).max() > TOLERANCE:
                latest[pair] = heights.copy()
                spans.append((*pair, latest[pair]))
    return [Trapezoid(heights, along(left, heights), along(right, heights)) for left, right, heights in spans]


def prism(z: np.ndarray, ends: np.ndarray, flat_within: float = TOLERANCE) -> Bounded:
    """Each corner of the convex polygon ends[0], at z[0], is joined to the same corner of ends[1] by a line."""
    area = area_of(ends[0]) + 4 * area_of(ends.mean(axis=0)) + area_of(ends[1])
    require(area != 0 and z[1] > z[0], "it must have a volume")
    ends = ends if area > 0 else ends[:, ::-1]
    points = np.concatenate([ends, np.broadcast_to(z[:, None, None], (*ends.shape[:2], 1))], axis=2)
    planes, twisted, edges = slab(*z), [], edges_of(ends)
    for side in range(ends.shape[1]):
        face, length = points[:, [side, (side + 1) % ends.shape[1]]], np.hypot(*edges[:, side].T).max()
        if length <= TOLERANCE:
            continue
        if abs(cross(*edges[:, side])) <= flat_within * length:
            normal = np.cross(face[1, 1] - face[0, 0], face[1, 0] - face[0, 1])
            planes.append(half_space(normal, face.mean(axis=(0, 1))))
        else:
            twisted.append(_twisted_side(z, ends[:, side], edges[:, side] / length))
    return around(all_of(*planes, *twisted), points)


def _twisted_side(z: np.ndarray, corner: np.ndarray, edge: np.ndarray) -> Quadric:
    """To the left of an edge from a corner, both of which change linearly with z."""
    x, y, height, one = np.eye(4)  # as linear forms in (x, y, z, 1)
    weights = np.array([z[1] * one - height, height - z[0] * one]) / (z[1] - z[0])
    (corner_x, corner_y), (edge_x, edge_y) = corner.T @ weights, edge.T @ weights
    matrix = np.outer(x - corner_x, edge_y) - np.outer(y - corner_y, edge_x)
    return Quadric((matrix + matrix.T) / 2)


def open_edge_of(triangles: np.ndarray) -> np.ndarray | None:
    """The two ends of an edge that borders a hole in the surface, if there is one."""
    corners, index = np.unique(triangles.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    pairs = np.sort(index.reshape(-1, 3)[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    keys, counts = np.unique(pairs[:, 0] * len(corners) + pairs[:, 1], return_counts=True)
    edges = corners[np.stack(np.divmod(keys[counts % 2 == 1], len(corners)), axis=1)]
    edges = edges[np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1) > 10 * WIDEST_CRACK]
    # An edge without a twin may still be met by several shorter ones, or by one whose ends were rounded otherwise.
    start, step = edges[:, 0], edges[:, 1] - edges[:, 0]
    squares = (step**2).sum(axis=1)
    for edge, point in zip(edges, start + step / np.e, strict=True):  # no mesh has a corner at that fraction
        fraction = np.clip(((point - start) * step).sum(axis=1) / squares, 0, 1)
        if (np.linalg.norm(start + fraction[:, None] * step - point, axis=1) < WIDEST_CRACK).sum() % 2:
            return edge
    return None
