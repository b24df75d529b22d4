"""Cylinders, with ACTS's local coordinates (r phi, z)."""

from typing import Any

import numpy as np

from gpuprop.algebra import Value, Vec
from gpuprop.arrays import as_floats, module_of
from gpuprop.constants import LARGEST_ANGLE
from gpuprop.errors import InputError
from gpuprop.surfaces.frame import Arrival, Departure, Frame, Kind
from gpuprop.surfaces.surface import Surface


class Cylinder(Surface):
    """An endless cylinder. l0 is the arc from the direction ``u``, right-handed about the axis; l1 runs along it.

    ``u`` defaults to the part of x that is across the axis, or of y for an axis near x.
    Takes ``layer``, ``thickness`` and ``volume``.
    """

    def __init__(self, center: Any, axis: Any, radius: Any, u: Any = None, **material: Any) -> None:
        super().__init__(Kind.cylinder, center, _across(axis) if u is None else u, axis, radius, **material)


def _across(given: Any) -> Any:
    axis = as_floats(given, "axis")
    if axis.shape[-1:] != (3,):
        raise InputError(f"a cylinder's axis must have shape (3,) or (N, 3), not {axis.shape}")
    xp = module_of(axis)
    with np.errstate(all="ignore"):
        square = (axis * axis).sum(axis=-1, keepdims=True)
        seed = xp.where(axis[..., :1] ** 2 > 0.99 * square, xp.asarray([0.0, 1, 0]), xp.asarray([1.0, 0, 0]))
        return seed - axis * (axis * seed).sum(axis=-1, keepdims=True) / xp.maximum(square, 1e-300)


class CylinderFrame(Frame):
    stops_at = Kind.cylinder

    def _normal(self, position: Vec) -> Vec:
        return (position - self.center).across(self.v) * (1.0 / self.size)

    def depart(self, l0: Value, l1: Value, direction: Vec) -> Departure:
        angle = l0 / self.size
        normal = self.u * self.xp.cos(angle) + self.v.cross(self.u) * self.xp.sin(angle)
        position = self.center + normal * self.size + self.v * l1
        return Departure(position, self.v.cross(normal), self.v, abs(angle) <= LARGEST_ANGLE)

    def arrive(self, position: Vec, direction: Vec) -> Arrival:
        normal = self._normal(position)
        angle = self.xp.arctan2(normal.dot(self.v.cross(self.u)), normal.dot(self.u))
        return Arrival(self.size * angle, (position - self.center).dot(self.v), self.v.cross(normal), self.v, normal)

    def lies_behind(self, position: Vec, direction: Vec) -> Value:
        normal = self._normal(position)
        return (normal.dot(normal) > 1.0) & (normal.dot(direction) > 0.0)

    def incidence_by_position(self, position: Vec, direction: Vec) -> Vec:
        return direction.across(self.v).across(self._normal(position)) * (1.0 / self.size)
