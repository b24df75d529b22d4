"""The closest approach to a point in space."""

from typing import Unpack

from numpy.typing import ArrayLike

from gpuprop.basics.algebra import Value, Vec
from gpuprop.surfaces.curvilinear import CurvilinearFrame
from gpuprop.surfaces.frame import Arrival, Kind
from gpuprop.surfaces.surface import Surface, SurfaceOptions


class Point(Surface):
    """Where a track comes closest to ``center``. Takes ``volume``.

    The result lies on the curvilinear plane through the point, so hypot(l0, l1) is the distance.
    """

    def __init__(self, center: ArrayLike = (0, 0, 0), **material: Unpack[SurfaceOptions]) -> None:
        super().__init__(Kind.point, center, (1, 0, 0), (0, 1, 0), **material)


class PointFrame(CurvilinearFrame):
    """A line's constraint without an axis is (r - center) . n = 0. The Jacobian is that to the fixed plane."""

    stops_at = Kind.line

    def axis(self) -> Vec:
        return Vec(0.0, 0.0, 0.0)

    def arrive(self, position: Vec, direction: Vec) -> Arrival:
        plane, offset = super().arrive(position, direction), position - self.center
        return plane._replace(l0=offset.dot(plane.along_l0), l1=offset.dot(plane.along_l1))

    def lies_behind(self, position: Vec, direction: Vec) -> Value:
        return (position - self.center).dot(direction) > 0.0
