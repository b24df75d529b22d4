"""A solid, as a boolean expression over a few kinds of region. Nothing may change one once it is made."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Box = tuple[np.ndarray, np.ndarray]  # its lowest and its highest corner
EVERYWHERE: Box = np.full(3, -np.inf), np.full(3, np.inf)


@dataclasses.dataclass(frozen=True, eq=False)
class Solid:
    @functools.cached_property
    def box(self) -> Box:
        """It holds the solid, and may be endless or empty."""
        return self._box()

    def _box(self) -> Box:
        return EVERYWHERE


@dataclasses.dataclass(frozen=True, eq=False)
class Quadric(Solid):
    """Where (x, y, z, 1) . matrix . (x, y, z, 1) <= 0. Scale it so that the gradient is about 1 on the surface."""

    matrix: np.ndarray  # (4, 4), symmetric


@dataclasses.dataclass(frozen=True, eq=False)
class Torus(Solid):
    """Within `tube_radius` of the circle about z that has this `radius`."""

    radius: float
    tube_radius: float

    def _box(self) -> Box:
        reach = np.array([self.radius, self.radius, 0.0]) + self.tube_radius
        return -reach, reach


@dataclasses.dataclass(frozen=True, eq=False)
class Mesh(Solid):
    """Within a closed surface of triangles, whichever way they face."""

    triangles: np.ndarray  # (n, 3 corners, 3)

    def _box(self) -> Box:
        return self.triangles.min(axis=(0, 1)), self.triangles.max(axis=(0, 1))


@dataclasses.dataclass(frozen=True, eq=False)
class Intersection(Solid):
    parts: tuple[Solid, ...]

    def _box(self) -> Box:
        lows, highs = zip(EVERYWHERE, *(part.box for part in self.parts), strict=True)
        return np.max(lows, axis=0), np.min(highs, axis=0)


@dataclasses.dataclass(frozen=True, eq=False)
class Union(Solid):
    parts: tuple[Solid, ...]

    def _box(self) -> Box:
        lows, highs = zip(EVERYWHERE[::-1], *(part.box for part in self.parts), strict=True)
        return np.min(lows, axis=0), np.max(highs, axis=0)


@dataclasses.dataclass(frozen=True, eq=False)
class Complement(Solid):
    part: Solid


@dataclasses.dataclass(frozen=True, eq=False)
class Bounded(Solid):
    """A solid that is known to lie within a box. A named shape also says what it is, with its dimensions."""

    part: Solid
    low: np.ndarray
    high: np.ndarray
    shape: str = ""
    dimensions: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def _box(self) -> Box:
        return self.low, self.high


@dataclasses.dataclass(frozen=True, eq=False)
class Moved(Solid):
    """The points matrix . x + offset, for each x of the part. The matrix may also mirror and stretch."""

    part: Solid
    matrix: np.ndarray
    offset: np.ndarray

    def _box(self) -> Box:
        return moved_box(self.part.box, self.matrix, self.offset)


def half_space(normal: ArrayLike, point: ArrayLike) -> Quadric:
    """Behind the plane through the point, whose normal points out."""
    unit, matrix = np.divide(normal, np.linalg.norm(normal)), np.zeros((4, 4))
    matrix[3, :3] = matrix[:3, 3] = unit / 2
    matrix[3, 3] = -unit @ np.asarray(point, float)
    return Quadric(matrix)


def corners_of(box: Box) -> np.ndarray:
    return np.array(list(itertools.product(*zip(*box, strict=True))))


def moved_box(box: Box, matrix: np.ndarray, offset: np.ndarray) -> Box:
    """`matrix` and `offset` may be those of many placements."""
    low, high = box
    if (low > high).any():
        return np.full_like(offset, np.inf), np.full_like(offset, -np.inf)
    if not np.isfinite(box).all():
        return np.full_like(offset, -np.inf), np.full_like(offset, np.inf)
    middle, reach = matrix @ ((low + high) / 2) + offset, abs(matrix) @ ((high - low) / 2)
    return middle - reach, middle + reach
