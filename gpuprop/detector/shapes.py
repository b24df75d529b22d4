"""The shapes of detector files. Each function gives one patch, in the frame of bounds.py."""

import math
from collections.abc import Sequence

from gpuprop.detector.bounds import Patch, ring, sector, strip
from gpuprop.errors import InputError


def rectangle(low_x: float, low_y: float, high_x: float, high_y: float) -> Patch:
    return strip(low_x, high_x, x=1), strip(low_y, high_y, y=1)


def polygon(corners: Sequence[Sequence[float]]) -> Patch:
    """A convex one, with its corners in either order. A corner may repeat."""
    sides = list(zip(corners, [*corners[1:], *corners[:1]], strict=True))
    area = sum(p[0] * q[1] - p[1] * q[0] for p, q in sides) / 2
    turn = math.copysign(1, area)
    rounding, patch = 1e-5 * max((abs(x) for corner in corners for x in corner), default=0), []
    for (x, y), (next_x, next_y) in sides:
        if length := math.hypot(next_x - x, next_y - y):
            a, b = turn * (y - next_y) / length, turn * (next_x - x) / length
            if any(a * (p - x) + b * (q - y) < -rounding for p, q in corners):
                raise InputError(f"the polygon {[tuple(corner) for corner in corners]} is not convex")
            patch.append(strip(a * x + b * y, math.inf, x=a, y=b))
    if len(patch) < 3:
        raise InputError("a polygon needs three different corners")
    if abs(area) <= 1e-7 * max(math.dist(*side) for side in sides) ** 2:
        raise InputError(f"the polygon {[tuple(corner) for corner in corners]} has no area: its corners are in a line")
    return tuple(patch)


def _turned(corners: Sequence[tuple[float, float]], angle: float) -> list[tuple[float, float]]:
    cos, sin = math.cos(angle), math.sin(angle)
    return [(x * cos - y * sin, x * sin + y * cos) for x, y in corners]


def trapezoid(half_below: float, half_above: float, half_y: float, angle: float = 0.0) -> Patch:
    """It holds a point that, turned by `angle`, lies in the upright trapezoid."""
    corners = [(-half_below, -half_y), (half_below, -half_y), (half_above, half_y), (-half_above, half_y)]
    return polygon(_turned(corners, -angle))


def diamond(half_below: float, half_middle: float, half_above: float, below: float, above: float) -> Patch:
    right = [(half_below, -below), (half_middle, 0.0), (half_above, above)]
    return polygon([*right, *((-x, y) for x, y in reversed(right))])


def ellipse(inner_x: float, inner_y: float, outer_x: float, outer_y: float, half_phi: float, mean_phi: float) -> Patch:
    hole = (ring(1, math.inf, scale=(inner_x, inner_y)),) if inner_x > 0 and inner_y > 0 else ()
    return ring(0, 1, scale=(outer_x, outer_y)), *hole, *sector(mean_phi, half_phi)


def radial(inner: float, outer: float, half_phi: float = math.pi, mean_phi: float = 0.0) -> Patch:
    return ring(inner, outer), *sector(mean_phi, half_phi)


def annulus(inner: float, outer: float, low_phi: float, high_phi: float, mean_phi: float, x: float, y: float) -> Patch:
    """The angles are about the frame's origin, from `mean_phi`. The radii are about (x, y), which turns with that."""
    (center,) = _turned([(x, y)], mean_phi)
    return ring(inner, outer, center), *sector(mean_phi + (low_phi + high_phi) / 2, (high_phi - low_phi) / 2)


def disc_trapezoid(half_inner: float, half_outer: float, inner: float, outer: float, mean_phi: float) -> Patch:
    far = math.sqrt(max(outer * outer - half_outer * half_outer, 0.0))
    return polygon(
        _turned([(inner, -half_inner), (far, -half_outer), (far, half_outer), (inner, half_inner)], mean_phi)
    )


def tube(radius: float, low_z: float, high_z: float, half_phi: float = math.pi, mean_phi: float = 0.0) -> Patch:
    return strip(low_z, high_z, z=1), *sector(mean_phi, half_phi, radius)


def cone(half_angle: float, low_z: float, high_z: float, half_phi: float = math.pi, mean_phi: float = 0.0) -> Patch:
    """The limits on z are scaled, so that a distance from an edge is one within the surface."""
    slant = 1 / math.cos(half_angle)
    return strip(low_z * slant, high_z * slant, z=slant), *sector(mean_phi, half_phi)


def straw(radius: float, half_z: float) -> Patch:
    return strip(-half_z, half_z, z=1), ring(0, radius)


def drift_cell(half_side: float, half_z: float) -> Patch:
    return strip(-half_z, half_z, z=1), *rectangle(-half_side, -half_side, half_side, half_side)
