"""What a solid holds, straight from its definition, to test the shapes and the navigation against."""

import numpy as np

from gpuprop.volumes.solid import Bounded, Complement, Intersection, Mesh, Moved, Quadric, Solid, Torus, Union


def contains(solid: Solid, points: np.ndarray, boxes: bool = True) -> np.ndarray:
    """For points of shape (n, 3). Without `boxes`, the box of a Bounded is not trusted."""
    match solid:
        case Quadric(matrix):
            extended = np.column_stack([points, np.ones(len(points))])
            return ((extended @ matrix) * extended).sum(axis=1) <= 1e-9
        case Torus(radius, tube_radius):
            return np.hypot(np.hypot(points[:, 0], points[:, 1]) - radius, points[:, 2]) <= tube_radius
        case Mesh(triangles):
            return _crossings(triangles, points) % 2 == 1
        case Intersection(parts):
            return np.all([np.ones(len(points), bool), *(contains(part, points, boxes) for part in parts)], axis=0)
        case Union(parts):
            return np.any([np.zeros(len(points), bool), *(contains(part, points, boxes) for part in parts)], axis=0)
        case Complement(part):
            return ~contains(part, points, boxes)
        case Bounded(part, low, high):
            inside = ((points >= low - 1e-9) & (points <= high + 1e-9)).all(axis=1) | (not boxes)
            if inside.any():
                inside[inside] = contains(part, points[inside], boxes)
            return inside
        case Moved(part, matrix, offset):
            return contains(part, np.linalg.solve(matrix, (points - offset).T).T, boxes)
    return np.ones(len(points), bool)


def _crossings(triangles: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of a ray from each point, in a direction that no test's mesh has."""
    count = np.zeros(len(points), int)
    for a, b, c in triangles:
        u, v, behind = np.linalg.solve(np.column_stack([b - a, c - a, (0.4371, 0.5923, 0.6767)]), (points - a).T)
        count += (u >= 0) & (v >= 0) & (u + v <= 1) & (behind < 0)
    return count
