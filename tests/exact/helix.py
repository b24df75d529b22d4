"""The closed-form helix, and its first crossing of a plane, a line or a cylinder.

Vectors have the shape (3, N). A target is the zero of a function F of the path length: the height above a plane,
(d^2 - R^2) / 2R for a cylinder, and d . n for a line, where d is the offset from the axis and n the direction.
"""

import dataclasses
import math

import numpy as np

from tests.helpers import TESLA

RESOLUTION = 1e-10  # mm; a search has ended when its safe step is this short


def dot(a, b):
    return np.einsum("i...,i...->...", a, b)


def cross(a, b):
    return np.cross(a, b, axis=0)


def length(a):
    return np.sqrt(dot(a, a))


def across(a, axis):
    return a - axis * dot(a, axis)


class Rows:
    """A dataclass whose arrays have the track as their last index."""

    def __getitem__(self, rows):
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return dataclasses.replace(self, **{name: value.take(rows, axis=-1) for name, value in arrays.items()})


@dataclasses.dataclass
class Helix(Rows):
    """The direction is along + cosine cos(rate s) + sine sin(rate s)."""

    start: np.ndarray
    along: np.ndarray
    cosine: np.ndarray
    sine: np.ndarray
    rate: np.ndarray

    @classmethod
    def through(cls, position, direction, qop, field, sense=1):
        """With sense = -1, the same curve with s counted backward."""
        rotation = -sense * TESLA * np.multiply.outer(field, qop)
        rate = np.maximum(length(rotation), 1e-100)
        axis, heading = rotation / rate, sense * direction
        return cls(position, axis * dot(axis, heading), across(heading, axis), cross(axis, heading), rate)

    def derivatives(self, s, order):
        """The position at s, and its derivatives up to that order."""
        half = 0.5 * self.rate * s
        sin, versine = np.sin(2 * half), 2 * np.sin(half) ** 2
        found = [self.start + self.along * s + self.cosine * (sin / self.rate) + self.sine * (versine / self.rate)]
        cos = 1 - versine
        for i in range(order):
            found.append(self.cosine * cos + self.sine * sin + (self.along if i == 0 else 0))
            cos, sin = -self.rate * sin, self.rate * cos
        return found


@dataclasses.dataclass
class Target(Rows):
    kind: str
    center: np.ndarray
    axis: np.ndarray  # a unit vector; a plane's normal
    radius: np.ndarray | None = None

    def profile(self, helix, s, order=0):
        """That derivative of F at s, the next one, a bound on the size of the one after, and how far it holds."""
        order += self.kind == "line"
        path = helix.derivatives(s, order + 1)
        path[0] = path[0] - self.center
        if self.kind == "plane":
            swing = np.hypot(dot(self.axis, helix.cosine), dot(self.axis, helix.sine))
            return dot(self.axis, path[order]), dot(self.axis, path[-1]), swing * helix.rate ** (order + 1), np.inf

        # Leibniz's rule for d^2 / 2, on the derivatives of d and on their largest sizes.
        path = [across(vector, self.axis) for vector in path]
        distance, winding = length(path[0]), length(helix.cosine)
        reach = distance + 100
        speed = np.minimum(1, length(across(helix.along, self.axis)) + winding)
        sizes = [distance + speed * reach, speed, *(winding * helix.rate**i for i in range(1, order + 2))]
        value, slope = _half_square(path, order, dot), _half_square(path, order + 1, dot)
        bound = _half_square(sizes, order + 2, np.multiply)
        if self.kind == "line":
            return value, slope, bound, reach
        value = value - (order == 0) * self.radius**2 / 2
        return value / self.radius, slope / self.radius, bound / self.radius, reach


def _half_square(derivatives, order, times):
    return sum(math.comb(order, i) * times(derivatives[i], derivatives[order - i]) for i in range(order + 1)) / 2


def first_descent(helix, target, side, level, start, limit, order=0):
    """The first s from `start` on at which side * F <= level, or inf if there is none up to `limit`.

    Each step ends where the lowest parabola that the bound on F'' allows comes down to the level, so no crossing
    can be passed. Near a crossing that is Newton's method from one side. With `order`, F is that derivative.
    """
    s = np.array(np.broadcast_to(start, helix.rate.shape), float)
    side, level, rows = np.broadcast_to(side, s.shape), np.broadcast_to(level, s.shape), np.flatnonzero(s <= limit)
    while len(rows):
        value, slope, bound, reach = target[rows].profile(helix[rows], s[rows], order)
        height, slope = np.maximum(side[rows] * value - level[rows], 0), side[rows] * slope
        root = np.sqrt(slope**2 + 2 * bound * height)
        with np.errstate(all="ignore"):
            step = np.where(slope > 0, (root + slope) / bound, 2 * height / (root - slope))
        step = np.where(height > 0, np.minimum(step, reach), 0)
        s[rows] += step
        rows = rows[(step > RESOLUTION) & (s[rows] <= limit)]
    return np.where(s <= limit, s, np.inf)


def _side(helix, target):
    """The sign of F before the crossing. On a line F rises through zero at a minimum of the distance."""
    return -1.0 if target.kind == "line" else np.sign(target.profile(helix, 0.0)[0])


def first_crossing(helix, target, limit, margin=0.0):
    """The path length to the first crossing, or inf.

    With a margin, it is the length at which the track is first that far beyond the target, and so the latest
    that a stepper may arrive if it is free to pass shallower grazes. A track that is leaving a line must first
    approach it by the same margin.
    """
    start = 0.0
    if target.kind == "line":
        leaving = np.flatnonzero(target.profile(helix, 0.0)[0] > 0)
        start = np.zeros_like(helix.rate)
        level = -np.maximum(margin, np.full_like(start, 1e-8))[leaving]
        start[leaving] = first_descent(helix[leaving], target[leaving], 1.0, level, 0.0, limit)
    return first_descent(helix, target, _side(helix, target), -margin, start, limit)


def graze_depth(helix, target, limit):
    """|F| where it first turns back after the first crossing, or at the limit; NaN without a crossing.

    For a line, the swing of F before the crossing counts too, and the smaller is given.
    """
    side, crossing = _side(helix, target), first_crossing(helix, target, limit)
    found = np.isfinite(crossing)
    turn = np.minimum(first_descent(helix, target, -side, 0.0, crossing, limit, order=1), limit)
    depth = np.abs(target.profile(helix, turn)[0])
    if target.kind == "line":
        s = np.where(found, crossing, 0)
        position, direction, bending = helix.derivatives(s, 2)
        back = Helix(position, -helix.along, helix.along - direction, bending / helix.rate, helix.rate)
        turn = first_descent(back, target, 1.0, 0.0, 0.0, limit, order=1)
        depth = np.where(turn < s, np.minimum(depth, np.abs(target.profile(back, np.minimum(turn, s))[0])), depth)
    return np.where(found, depth, np.nan)
