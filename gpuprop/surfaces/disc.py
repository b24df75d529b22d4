"""Discs, with ACTS's local coordinates (r, phi)."""

from typing import Unpack

from numpy.typing import ArrayLike

from gpuprop.basics.algebra import Value, Vec
from gpuprop.basics.constants import LARGEST_ANGLE
from gpuprop.surfaces.frame import Arrival, Departure, Kind
from gpuprop.surfaces.measuring import Widths
from gpuprop.surfaces.plane import PlaneFrame
from gpuprop.surfaces.surface import Surface, SurfaceOptions


class Disc(Surface):
    """A plane in polar coordinates: l0 is the radius, and l1 the angle from ``u`` towards ``v``.

    Takes ``bounds``, ``layer``, ``thickness`` and ``volume``.

    ``center`` (mm), ``u`` and ``v`` have shape (3,), or (N, 3) for N discs. l0 is in mm and l1 in radians.

    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [0, 1, 5], charge=1)
    >>> target = gp.Disc(center=(0, 0, 500))
    >>> gp.propagate(tracks, target, field="none", backend="numpy").parameters[:, :2].round(3).tolist()
    [[100.0, 1.571]]
    """

    def __init__(
        self,
        center: ArrayLike,
        u: ArrayLike = (1, 0, 0),
        v: ArrayLike = (0, 1, 0),
        *,
        bounds: ArrayLike | None = None,
        resolution: Widths | None = None,
        stereo: ArrayLike | None = None,
        **material: Unpack[SurfaceOptions],
    ) -> None:
        super().__init__(Kind.disc, center, u, v, bounds=bounds, resolution=resolution, stereo=stereo, **material)


class DiscFrame(PlaneFrame):
    """Not in the paper. The constraint is a plane's (its equations 20 and 23), and the coordinates are ACTS's."""

    def depart(self, l0: Value, l1: Value, direction: Vec) -> Departure:
        cos, sin = self.xp.cos(l1), self.xp.sin(l1)
        radial = self.u * cos + self.v * sin
        return Departure(
            self.center + radial * l0, radial, (self.v * cos - self.u * sin) * l0, abs(l1) <= LARGEST_ANGLE
        )

    def arrive(self, position: Vec, direction: Vec) -> Arrival:
        xp, flat = self.xp, super().arrive(position, direction)
        radius = xp.sqrt(flat.l0 * flat.l0 + flat.l1 * flat.l1)
        off_centre = radius > 0.0
        x, y = xp.where(off_centre, flat.l0, 1.0), flat.l1
        inverse = 1.0 / xp.where(off_centre, radius, 1.0)
        radial, around = (self.u * x + self.v * y) * inverse, (self.v * x - self.u * y) * inverse
        return Arrival(radius, xp.arctan2(y, x), radial, around, flat.constraint_by_position, mm_per_l1=radius)
