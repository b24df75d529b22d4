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

    ``center`` is in mm, and has shape (3,), or (N, 3) for N points.

    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], charge=1)
    >>> target = gp.Point((50, 3, 4))
    >>> gp.propagate(tracks, target, field="none", backend="numpy").parameters[:, :2].round(3).tolist()
    [[-3.0, -4.0]]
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
