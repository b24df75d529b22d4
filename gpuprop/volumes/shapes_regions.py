"""The regions that the named shapes are made of, and the boxes that hold them."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.errors import InputError
from gpuprop.volumes.solid import Bounded, Intersection, Quadric, Solid, Union, half_space

TOLERANCE = 1e-9  # mm or rad, as in Geant4
SHORTEST_CONE = 5e-4  # mm


def require(holds: object, rule: str) -> None:
    if not holds:
        raise InputError(rule)


def all_of(*parts: Solid) -> Solid:
    return parts[0] if len(parts) == 1 else Intersection(parts)


def around(part: Solid, points: ArrayLike) -> Bounded:
    """The part, in the box of these points."""
    points = np.reshape(points, (-1, 3)).astype(float)
    return Bounded(part, points.min(axis=0), points.max(axis=0))


def joined(pieces: Sequence[Bounded]) -> Bounded:
    require(pieces, "it must have a volume")
    return pieces[0] if len(pieces) == 1 else around(Union(tuple(pieces)), [piece.box for piece in pieces])


def slab(low: float, high: float, axis: int = 2) -> list[Solid]:
    unit = np.eye(3)[axis]
    return [half_space(-unit, low * unit), half_space(unit, high * unit)]


def quadric(squares: Sequence[float], linear_z: float, constant: float, gradient: float) -> Quadric:
    """Where squares . (x^2, y^2, z^2) + linear_z z + constant <= 0, or the other side for a negative gradient."""
    matrix = np.diag([*squares, constant]).astype(float)
    matrix[2, 3] = matrix[3, 2] = linear_z / 2
    return Quadric(matrix / gradient)


def within_cone(z: Sequence[float], r: Sequence[float], sign: int = 1) -> Quadric:
    """The cone or cylinder through two circles, or its outside for a sign of -1. It holds only between them."""
    slope = (r[1] - r[0]) / (z[1] - z[0])
    if abs(z[1] - z[0]) <= SHORTEST_CONE and abs(slope) > 1e3:
        # Files write a step in radius like this. Rounding would blur so flat a cone by more than its height.
        return within_cone(z, [(r[0] + r[1]) / 2] * 2, sign)
    at_zero = r[0] - slope * z[0]
    return quadric((1, 1, -(slope**2)), -2 * slope * at_zero, -(at_zero**2), sign * 2 * max(r) * math.hypot(1, slope))


def within_sphere(radius: float, sign: int = 1) -> Quadric:
    return quadric((1, 1, 1), 0, -(radius**2), sign * 2 * radius)


def near_pole(theta: float, pole: int, radius: float) -> list[Solid]:
    """Within this angle of +z or of -z, as the sign of `pole` says."""
    if theta >= math.pi - TOLERANCE:
        return []
    half, sin, cos = half_space((0, 0, -pole), (0, 0, 0)), math.sin(theta), math.cos(theta)
    if abs(cos) < TOLERANCE:
        return [half]
    cone = quadric((cos**2, cos**2, -(sin**2)), 0, 0, 2 * radius * sin * cos)
    return [half, cone] if cos > 0 else [Union((half, cone))]


class Arc(NamedTuple):
    """A range of phi."""

    start: float
    delta: float

    @classmethod
    def of(cls, start: float, delta: float) -> "Arc":
        require(delta > 0, "delta_phi must be positive")
        return cls(start, math.tau if delta >= math.tau - TOLERANCE else delta)

    def wedge(self) -> list[Solid]:
        if self.delta == math.tau:
            return []
        end = self.start + self.delta
        first = half_space((math.sin(self.start), -math.cos(self.start), 0), (0, 0, 0))
        last = half_space((-math.sin(end), math.cos(end), 0), (0, 0, 0))
        if abs(self.delta - math.pi) < 1e-14:
            return [first]
        return [first, last] if self.delta < math.pi else [Union((first, last))]

    def extremes(self, *directions: float) -> np.ndarray:
        """The angles at which the arc reaches furthest along x, y and these directions, either way."""
        angles = np.add.outer([0, math.pi / 2, *directions], [0, math.pi]).ravel()
        return np.array([self.start, self.start + self.delta, *angles[(angles - self.start) % math.tau <= self.delta]])

    def cut(self, parts: Iterable[Solid], r: Iterable[float], z: Iterable[float]) -> Bounded:
        """What the arc holds of a solid of revolution, which has these extremes of r and z."""
        return around(all_of(*self.wedge(), *parts), ring_points(self.extremes(), r, z))


def ring_points(phi: np.ndarray, r: Iterable[float], z: Iterable[float]) -> np.ndarray:
    angle, radius, height = (each.ravel() for each in np.meshgrid(phi, list(r), list(z)))
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=1)
