"""A surface's bounds, as limits on a point's place in the surface's own frame.

That frame's z is a plane's or a disc's normal, or the axis of any other surface. Its x is the surface's u, and
y = z x x. A shape is a union of patches, and a patch is the intersection of its bounds.
"""

import enum
import math
from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value, Vec
from gpuprop.basics.records import branch

ENDLESS = 1e12  # mm: stands for a limit that is not there


class Limit(enum.IntEnum):
    strip = 0  # low <= a x + b y + c z + d l0 <= high, with unit (a, b, c, d), where l0 is a line's signed distance
    ring = 1  # low <= |((x - a) / c, (y - b) / d)| <= high
    sector = 2  # within the angle `high` of the unit vector (a, b); c is a cylinder's radius, or 0


class Bound(NamedTuple):
    limit: Value
    low: Value
    high: Value
    a: Value = 0.0
    b: Value = 0.0
    c: Value = 0.0
    d: Value = 0.0
    opens_patch: Value = 0.0  # set in a table, on the first bound of each patch but a shape's first


class Spot(NamedTuple):
    """A local position: a point in its surface's frame."""

    point: Vec
    l0: Value  # on a line, the signed distance


Patch = tuple[Bound, ...]
Shape = tuple[Patch, ...]
BOUNDLESS: Shape = ((),)


def strip(low: float, high: float, x: float = 0.0, y: float = 0.0, z: float = 0.0, l0: float = 0.0) -> Bound:
    return Bound(Limit.strip, max(low, -ENDLESS), min(high, ENDLESS), x, y, z, l0)


def ring(low: float, high: float, center: tuple[float, float] = (0, 0), scale: tuple[float, float] = (1, 1)) -> Bound:
    """A ring from 0 has no inner edge."""
    return Bound(Limit.ring, low if low > 0 else -ENDLESS, min(high, ENDLESS), *center, *scale)


def sector(middle: float, half: float, radius: float = 0.0) -> Patch:
    """No bound for a full circle, even one that float32 has rounded."""
    if half >= math.pi - 1e-6:
        return ()
    return (Bound(Limit.sector, 0.0, half, math.cos(middle), math.sin(middle), radius),)


def depth_within(xp: Functions, bound: Bound, spot: Spot) -> Value:
    """How far a point lies inside one bound, in mm; negative outside. For an ellipse that holds near its edge."""
    limit, low, high, a, b, c, d, _ = bound
    x, y, z = spot.point

    def in_ring() -> Value:
        radius = xp.sqrt((x - a) * (x - a) + (y - b) * (y - b))
        return branch(xp, c != d, in_ellipse, xp.minimum(radius - c * low, c * high - radius))

    def in_ellipse() -> Value:
        p, q = (x - a) / c, (y - b) / d
        radius, slope = xp.sqrt(p * p + q * q), xp.sqrt(p * p / (c * c) + q * q / (d * d))
        return xp.minimum(radius - low, high - radius) * xp.where(slope > 0.0, radius / slope, xp.minimum(c, d))

    def in_sector() -> Value:
        spare = high - abs(xp.arctan2(a * y - b * x, a * x + b * y))
        flat = xp.sqrt(x * x + y * y) * xp.sin(xp.maximum(xp.minimum(spare, 0.5 * math.pi), -0.5 * math.pi))
        return xp.where(c > 0.0, c * spare, flat)

    along = a * x + b * y + c * z + d * spot.l0
    depth = branch(xp, _is(limit, Limit.ring), in_ring, xp.minimum(along - low, high - along))
    return branch(xp, _is(limit, Limit.sector), in_sector, depth)


def _is(code: Value, limit: Limit) -> Flag:
    return code == float(limit)
