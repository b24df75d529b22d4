"""Cones, with ACTS's local coordinates (r phi, z)."""

import math
from typing import Unpack

from numpy.typing import ArrayLike

from gpuprop.basics.algebra import Flag, Functions, Value, Vec
from gpuprop.basics.constants import APEX, LARGEST_ANGLE
from gpuprop.basics.records import chosen
from gpuprop.surfaces.cylinder import AxialSurface
from gpuprop.surfaces.frame import Arrival, Departure, Frame, Kind, LayerPath
from gpuprop.surfaces.measuring import Widths
from gpuprop.surfaces.surface import SurfaceOptions, alias


class ConeSurface(AxialSurface):
    """An endless double cone with its apex at ``center``. For a solid cone, see ``Cone``.

    l1 is the distance z along the axis from the apex, where the radius is r = |z| tan(half_angle). l0 is the arc r phi
    from the direction ``u``, right-handed about the axis. ``u`` has the default of a ``Cylinder``.

    ``bounds`` are (phi from, phi to, z from, z to), in radians and mm. Takes ``layer``, ``thickness`` and ``volume``.

    ``center`` (mm), ``axis`` and ``u`` have shape (3,) or (N, 3). ``half_angle`` lies between 0 and pi/2, and is one
    value or has shape (N,).

    A track ends on the nappe that it meets first, and the apex is singular. The coordinates are ACTS's where z is
    positive. Where z is negative, ACTS's radius is negative too, and ours is not. They are perpendicular only at phi =
    0, so a resolution means a longer and slanted error further around: point ``u`` at a sector's middle. A layer counts
    as flat.

    >>> tracks = gp.Tracks.from_momentum([0, 0, 100], [0, 1, 0], charge=1)
    >>> target = gp.ConeSurface(center=(0, 0, 0), axis=(0, 0, 1), half_angle=np.pi / 4)
    >>> gp.propagate(tracks, target, field="none", backend="numpy").parameters[:, :2].round(3).tolist()
    [[157.08, 100.0]]
    """

    _assignable = (*AxialSurface._assignable, "half_angle")
    half_angle = alias("size")

    def __init__(
        self,
        center: ArrayLike,
        axis: ArrayLike,
        half_angle: ArrayLike,
        u: ArrayLike | None = None,
        *,
        bounds: ArrayLike | None = None,
        resolution: Widths | None = None,
        stereo: ArrayLike | None = None,
        **material: Unpack[SurfaceOptions],
    ) -> None:
        super().__init__(
            Kind.cone, center, axis, half_angle, u, bounds=bounds, resolution=resolution, stereo=stereo, **material
        )


def tangent(xp: Functions, half_angle: Value) -> Value:
    return xp.sin(half_angle) / xp.cos(half_angle)


def radius_by_z(xp: Functions, half_angle: Value, z: Value) -> Value:
    return xp.where(z < 0.0, -1.0, 1.0) * tangent(xp, half_angle)


def circumference_by_z(xp: Functions, half_angle: Value, z: Value) -> Value:
    return math.tau * radius_by_z(xp, half_angle, z)


class ConeFrame(Frame):
    """Not in the paper. Its equations 21 and 23 hold for the tangent plane.

    A line of constant l0 winds about the axis, so the two coordinates are perpendicular only at phi = 0.
    """

    stops_at = Kind.cone

    def constraint_size(self) -> Value:
        return tangent(self.xp, self.size)

    def depart(self, l0: Value, l1: Value, direction: Vec) -> Departure:
        xp, opening = self.xp, radius_by_z(self.xp, self.size, l1)
        phi = l0 / (opening * l1)
        outward = self.u * xp.cos(phi) + self.v.cross(self.u) * xp.sin(phi)
        around = self.v.cross(outward)
        position = self.center + (self.v + outward * opening) * l1
        return Departure(position, around, self.v + (outward - around * phi) * opening, abs(phi) <= LARGEST_ANGLE)

    def arrive(self, position: Vec, direction: Vec) -> Arrival:
        xp, offset = self.xp, position - self.center
        z, radial = offset.dot(self.v), offset.across(self.v)
        radius, cos, opening = xp.sqrt(radial.dot(radial)), xp.cos(self.size), radius_by_z(xp, self.size, z)
        off_apex = (radius > 0.0) & (offset.dot(offset) > APEX * APEX)
        outward = chosen(xp, off_apex, radial * (1.0 / radius), self.u)
        phi = xp.arctan2(outward.dot(self.v.cross(self.u)), outward.dot(self.u))
        return Arrival(
            l0=opening * z * phi,
            l1=z,
            along_l0=self.v.cross(outward),
            along_l1=(self.v + outward * opening) * cos,
            constraint_by_position=(outward - self.v * opening) * cos,
            mm_per_l1=xp.where(off_apex, 1.0 / cos, 0.0),
            shear=phi * opening * cos,
        )

    def lies_behind(self, position: Vec, direction: Vec) -> Flag:
        """Whether a straight track moves away from the cone, and never meets either nappe."""
        offset, square = position - self.center, self.constraint_size() * self.constraint_size()

        def form(a: Vec, b: Vec) -> Value:
            return a.across(self.v).dot(b) - square * a.dot(self.v) * b.dot(self.v)

        side = form(offset, offset)
        return (side * form(offset, direction) > 0.0) & (side * form(direction, direction) >= 0.0)

    def layer_path(self, position: Vec, direction: Vec, thickness: Value) -> LayerPath:
        """The path through a flat layer in the tangent plane, as in ACTS. That plane turns about the axis."""
        xp, there = self.xp, self.arrive(position, direction)
        radial, around = (position - self.center).across(self.v), there.along_l0
        curvature = xp.cos(self.size) / xp.maximum(xp.sqrt(radial.dot(radial)), APEX)
        log_by_arc = -curvature * around.dot(direction) / there.constraint_by_position.dot(direction)
        return super().layer_path(position, direction, thickness)._replace(log_by_position=around * log_by_arc)
