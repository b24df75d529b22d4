"""Whether boxes lie wholly within a solid. An answer of no may be wrong, which only costs a search time."""

import numpy as np

from gpuprop.volumes.solid import Bounded, Complement, Intersection, Moved, Quadric, Solid, Union

TOUCHING = 1e-7  # mm by which boxes may overlap and still count as apart
MOST_PAIRS = 100_000  # of a box and a part of one boolean solid


def surely_within(solid: Solid, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For boxes with these (n, 3) corners."""
    return _sides(solid, (low + high) / 2, np.maximum((high - low) / 2 - TOUCHING, 0.0))[0]


def _sides(solid: Solid, middle: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each box is surely within the solid, and whether it is surely outside."""
    unknown = np.zeros(len(middle), bool)
    low, high = solid.box
    apart = ((middle - reach > high) | (middle + reach < low)).any(axis=1)
    if apart.all():
        return unknown, apart
    match solid:
        case Quadric(matrix):
            within, outside = _sides_of_quadric(matrix, middle, reach)
        case Bounded(shape="box"):
            within, outside = ((middle - reach >= low) & (middle + reach <= high)).all(axis=1), unknown
        case Bounded(part):
            within, outside = _sides(part, middle, reach)
        case Complement(part):
            outside, within = _sides(part, middle, reach)
        case Moved(part, matrix, offset):
            inward = np.linalg.inv(matrix).T
            within, outside = _sides(part, (middle - offset) @ inward, reach @ abs(inward))
        case Intersection(parts) | Union(parts) if 0 < len(parts) * len(middle) <= MOST_PAIRS:
            sides = np.array([_sides(part, middle, reach) for part in parts])
            in_all, in_any = np.logical_and.reduce(sides), np.logical_or.reduce(sides)
            within, outside = (in_any[0], in_all[1]) if isinstance(solid, Union) else (in_all[0], in_any[1])
        case _:
            within, outside = unknown, unknown
    return within & ~apart, outside | apart


def _sides_of_quadric(matrix: np.ndarray, middle: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half_gradient = middle @ matrix[:3, :3] + matrix[3, :3]
    value = ((half_gradient + matrix[3, :3]) * middle).sum(axis=1) + matrix[3, 3]
    change = ((2 * abs(half_gradient) + reach @ abs(matrix[:3, :3])) * reach).sum(axis=1)
    return value + change <= 0, value - change > 0
