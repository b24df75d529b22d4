"""Cylinders, with ACTS's local coordinates (r phi, z)."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.basics.algebra import Value, Vec
from gpuprop.basics.arrays import Array, as_floats, module_of
from gpuprop.basics.constants import LARGEST_ANGLE
from gpuprop.errors import InputError
from gpuprop.surfaces.frame import GRAZING, Arrival, Departure, Frame, Kind, LayerPath
from gpuprop.surfaces.measuring import Widths
from gpuprop.surfaces.surface import Surface, SurfaceOptions, alias


class AxialSurface(Surface):
    """A surface about an axis, whose ``u`` has a default."""

    _assignable = (*Surface._assignable, "axis")
    _u_is_default = False

    def __init__(
        self, kind: Kind, center: ArrayLike, axis: ArrayLike, size: ArrayLike, u: ArrayLike | None, **options: Any
    ) -> None:
        super().__init__(kind, center, across_axis(axis, kind.name) if u is None else u, axis, size, **options)
        vars(self)["_u_is_default"] = u is None

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "u":
            self._u_is_default = False

    @property
    def axis(self) -> Array:
        """Assigning it turns ``u`` too, unless that was given."""
        return self.v

    @axis.setter
    def axis(self, axis: ArrayLike) -> None:
        self.v = axis
        if self._u_is_default:
            super().__setattr__("u", across_axis(self.v))


class Cylinder(AxialSurface):
    """An endless cylinder. l0 is the arc from the direction ``u``, right-handed about the axis; l1 runs along it.

    ``u`` defaults to the part of x that is across the axis, or of y for an axis near x.
    Takes ``bounds``, ``layer``, ``thickness`` and ``volume``.

    ``center`` (mm), ``axis`` and ``u`` have shape (3,) or (N, 3), and ``radius`` (mm) is one value or has shape (N,).

    A layer is a shell about the radius, so the straight path through it stays finite at grazing incidence. Its
    derivative diverges for a track that just touches the inner radius. One that misses that radius takes half of its
    path at each of its two crossings.

    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [0, 1, 2], charge=1)
    >>> target = gp.Cylinder(center=(0, 0, 0), axis=(0, 0, 1), radius=100)
    >>> gp.propagate(tracks, target, field="none", backend="numpy").parameters[:, :2].round(3).tolist()
    [[157.08, 200.0]]
    """

    _assignable = (*AxialSurface._assignable, "radius")
    radius = alias("size")

    def __init__(
        self,
        center: ArrayLike,
        axis: ArrayLike,
        radius: ArrayLike,
        u: ArrayLike | None = None,
        *,
        bounds: ArrayLike | None = None,
        resolution: Widths | None = None,
        stereo: ArrayLike | None = None,
        **material: Unpack[SurfaceOptions],
    ) -> None:
        super().__init__(
            Kind.cylinder, center, axis, radius, u, bounds=bounds, resolution=resolution, stereo=stereo, **material
        )


def _dot(a: Array, b: Array) -> Array:
    """Written out, since CuPy's `sum` is prebuilt code that the tests' mock GPU cannot run."""
    return a[..., :1] * b[..., :1] + a[..., 1:2] * b[..., 1:2] + a[..., 2:] * b[..., 2:]


def across_axis(given: ArrayLike, owner: str = "cylinder") -> Array:
    axis = as_floats(given, "axis")
    if axis.shape[-1:] != (3,):
        raise InputError(f"a {owner}'s axis must have shape (3,) or (N, 3), not {axis.shape}")
    xp = module_of(axis)
    with np.errstate(all="ignore"):
        square = _dot(axis, axis)
        seed = xp.where(axis[..., :1] ** 2 > 0.99 * square, xp.asarray([0.0, 1, 0]), xp.asarray([1.0, 0, 0]))
        return seed - axis * _dot(axis, seed) / xp.maximum(square, 1e-300)


class CylinderFrame(Frame):
    """Not in the paper. Its equations 21 and 23 hold for the tangent plane, and the coordinates are ACTS's."""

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

    def layer_path(self, position: Vec, direction: Vec, thickness: Value) -> LayerPath:
        """The path through the shell between the radii r - t/2 and r + t/2, which is a solid rod from t = 2r on.

        A ray that misses the inner face crosses the surface twice in one passage, so each crossing takes half of it.
        """
        xp, radius, normal = self.xp, self.size, self._normal(position)
        transverse = direction.across(self.v)
        sin2 = xp.maximum(transverse.dot(transverse), GRAZING * GRAZING)
        half = 0.5 * thickness
        outer, inner = half * (2.0 * radius + half), half * (2.0 * radius - half)  # |R^2 - r^2| of each face

        # From the ray's closest approach to the axis, it is chord / sin2 to the surface and to each face.
        chord = radius * normal.dot(direction)
        outer_chord = xp.maximum(xp.sqrt(chord * chord + outer * sin2), GRAZING * GRAZING)
        inner_square = chord * chord - inner * sin2
        enters_bore = (inner_square > 0.0) & (half < radius)
        inner_chord = xp.sqrt(xp.where(enters_bore, inner_square, 1.0))

        # (outer_chord - inner_chord) / sin2 would cancel in a thin shell.
        inverse = 1.0 / xp.where(enters_bore, outer_chord + inner_chord, sin2)
        length = xp.where(enters_bore, outer + inner, outer_chord) * inverse

        by_outer, by_inner = 1.0 / outer_chord, 1.0 / inner_chord
        log_by_chord = chord * by_outer * xp.where(enters_bore, -by_inner, by_outer)
        log_by_half_sin2 = xp.where(
            enters_bore, (inner * by_inner - outer * by_outer) * inverse, outer * by_outer * by_outer - 2.0 * inverse
        )
        return LayerPath(
            length,
            transverse.across(normal) * log_by_chord,
            normal * (radius * log_by_chord) + transverse * log_by_half_sin2,
        )
