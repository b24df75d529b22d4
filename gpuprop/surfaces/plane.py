"""Planes: the paper's bound frame."""

from typing import Unpack

from numpy.typing import ArrayLike

from gpuprop.basics.algebra import Value, Vec
from gpuprop.surfaces.frame import Arrival, Departure, Frame, Kind
from gpuprop.surfaces.measuring import Widths
from gpuprop.surfaces.surface import Surface, SurfaceOptions

PARALLEL = 1e-12  # a track this near to parallel goes forward, whatever the rounding of its direction


class Plane(Surface):
    """The plane of the points center + l0 u + l1 v. Takes ``bounds``, ``layer``, ``thickness`` and ``volume``.

    ``center`` (mm) and the perpendicular axes ``u`` and ``v`` have shape (3,), or (N, 3) for N planes.

    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [10, 1, 2], charge=1)
    >>> target = gp.Plane(center=(100, 0, 0), u=(0, 1, 0), v=(0, 0, 1))
    >>> gp.propagate(tracks, target, field="none", backend="numpy").parameters[:, :2].round(3).tolist()
    [[10.0, 20.0]]
    """

    def __init__(
        self,
        center: ArrayLike,
        u: ArrayLike,
        v: ArrayLike,
        *,
        bounds: ArrayLike | None = None,
        resolution: Widths | None = None,
        stereo: ArrayLike | None = None,
        **material: Unpack[SurfaceOptions],
    ) -> None:
        super().__init__(Kind.plane, center, u, v, bounds=bounds, resolution=resolution, stereo=stereo, **material)


class PlaneFrame(Frame):
    """The paper's section 3.1. With its equation 23 for dF/dg, the general correction becomes its equation 24."""

    stops_at = Kind.plane

    def axis(self) -> Vec:
        return self.u.cross(self.v)

    def depart(self, l0: Value, l1: Value, direction: Vec) -> Departure:
        """Equations 4 and 21."""
        return Departure(self.center + self.u * l0 + self.v * l1, self.u, self.v)

    def arrive(self, position: Vec, direction: Vec) -> Arrival:
        """Equations 5, 21 and 23."""
        offset = position - self.center
        return Arrival(offset.dot(self.u), offset.dot(self.v), self.u, self.v, self.axis())

    def lies_behind(self, position: Vec, direction: Vec) -> Value:
        normal = self.axis()
        height = normal.dot(position - self.center)
        return height * normal.dot(direction) > PARALLEL * abs(height)
