"""ACTS's kinds of bounds, as shapes."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpuprop.detector import shapes
from gpuprop.detector.bounds import ENDLESS, Patch, Shape
from gpuprop.errors import InputError
from gpuprop.surfaces import Kind

Values = tuple[float, ...]


class Bounds(NamedTuple):
    code: int  # in a detectors.csv
    kind: Kind
    needed: int  # the number of values that it must have
    is_valid: Callable[[Values], bool]  # whether the values enclose any area
    patch: Callable[[Values], Patch]


def _polygon(values: Values) -> Patch:
    return shapes.polygon(list(zip(values[::2], values[1::2], strict=True)))


def size_of(kind: int, values: Values) -> float:
    """A cylinder's radius or a cone's half angle. An angle beyond pi/2 gives the double cone of its supplement."""
    if kind == Kind.cone:
        return min(values[0], math.pi - values[0])
    return values[0] if kind == Kind.cylinder else 0.0


def _is_cone(values: Values) -> bool:
    return 0 < size_of(Kind.cone, values) < 0.5 * math.pi and values[1] < values[2] and values[3] > 0


BOUNDS = {
    "ConeBounds": Bounds(0, Kind.cone, 5, _is_cone, lambda v: shapes.cone(size_of(Kind.cone, v), *v[1:5])),
    "RectangleBounds": Bounds(6, Kind.plane, 4, lambda v: v[0] < v[2] and v[1] < v[3], lambda v: shapes.rectangle(*v)),
    "TrapezoidBounds": Bounds(7, Kind.plane, 3, lambda v: min(v[:3]) >= 0, lambda v: shapes.trapezoid(*v)),
    "DiamondBounds": Bounds(2, Kind.plane, 5, lambda v: min(v) >= 0, lambda v: shapes.diamond(*v)),
    "EllipseBounds": Bounds(
        4, Kind.plane, 6, lambda v: 0 <= v[0] < v[2] and 0 <= v[1] < v[3] and v[4] > 0, lambda v: shapes.ellipse(*v)
    ),
    "TriangleBounds": Bounds(8, Kind.plane, 6, lambda v: True, _polygon),
    "ConvexPolygonBounds": Bounds(10, Kind.plane, 6, lambda v: True, _polygon),
    "RadialBounds": Bounds(3, Kind.disc, 4, lambda v: 0 <= v[0] < v[1] and v[2] > 0, lambda v: shapes.radial(*v)),
    "AnnulusBounds": Bounds(11, Kind.disc, 7, lambda v: 0 <= v[0] < v[1] and v[2] < v[3], lambda v: shapes.annulus(*v)),
    "DiscTrapezoidBounds": Bounds(
        9, Kind.disc, 5, lambda v: min(v[:2]) >= 0 and 0 <= v[2] < v[3], lambda v: shapes.disc_trapezoid(*v[:5])
    ),
    "CylinderBounds": Bounds(
        1, Kind.cylinder, 4, lambda v: min(v[:3]) > 0, lambda v: shapes.tube(v[0], -v[1], v[1], v[2], v[3])
    ),
    "LineBounds": Bounds(5, Kind.line, 2, lambda v: min(v) > 0, lambda v: shapes.straw(*v)),
}
# The bounds whose further values are not used, and what those are.
UNUSED = {"CylinderBounds": "bevels of cylinders", "DiscTrapezoidBounds": "stereo angles of disc trapezoids"}


def shape_of_bounds(name: str, values: Values) -> tuple[Shape, str]:
    """The shape, and the name of what the values say beyond it, if anything."""
    bounds = BOUNDS[name]
    if bounds.kind == Kind.cone and len(values) >= bounds.needed:  # it may be endless, which JSON writes as null
        low = -ENDLESS if values[1] in (None, -math.inf) else values[1]
        high = ENDLESS if values[2] in (None, math.inf) else values[2]
        values = (values[0], low, high, *values[3:])
    if len(values) < bounds.needed or not all(map(math.isfinite, values)) or not bounds.is_valid(values):
        raise InputError(f"{list(values)} are not the values of {name}")
    return (bounds.patch(values),), UNUSED.get(name, "") if any(values[bounds.needed :]) else ""
