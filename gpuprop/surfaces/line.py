"""Lines: the paper's perigee frame."""

from typing import Unpack

from numpy.typing import ArrayLike

from gpuprop.basics.algebra import Value, Vec
from gpuprop.surfaces.frame import Arrival, Departure, Frame, Kind, LayerPath
from gpuprop.surfaces.measuring import Widths
from gpuprop.surfaces.surface import Surface, SurfaceOptions, alias

PARALLEL = 1e-14


class Line(Surface):
    """The line through ``center``. l0 is the signed distance of closest approach, and l1 runs along the line.

    A line along z gives the perigee parameters (d0, z0). Takes ``bounds`` and ``volume``. In a ``Detector``,
    ``layer`` and ``thickness`` make it a rod of that radius.

    ``center`` (mm) and ``direction`` have shape (3,), or (N, 3) for N lines. l0 and l1 are in mm.

    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 1], charge=1)
    >>> target = gp.Line(center=(50, -2, 0), direction=(0, 0, 1))
    >>> gp.propagate(tracks, target, field="none", backend="numpy").parameters[:, :2].round(3).tolist()
    [[2.0, 50.0]]
    """

    _assignable = (*Surface._assignable, "direction")
    direction = alias("v")

    def __init__(
        self,
        center: ArrayLike = (0, 0, 0),
        direction: ArrayLike = (0, 0, 1),
        *,
        bounds: ArrayLike | None = None,
        resolution: Widths | None = None,
        stereo: ArrayLike | None = None,
        **material: Unpack[SurfaceOptions],
    ) -> None:
        super().__init__(
            Kind.line, center, (0, 0, 0), direction, bounds=bounds, resolution=resolution, stereo=stereo, **material
        )


class LineFrame(Frame):
    """The paper's section 3.2. With its equation 29 for dF/dg, the general correction becomes its equation 30."""

    stops_at = Kind.line

    def _radial(self, direction: Vec) -> tuple[Vec, Value, Value]:
        """u = v x n / |v x n| (equation 26), the reciprocal of that length, and whether u exists."""
        across = self.v.cross(direction)
        length = self.xp.sqrt(across.dot(across))
        inverse = 1.0 / self.xp.maximum(length, PARALLEL)
        return across * inverse, inverse, length > PARALLEL

    def depart(self, l0: Value, l1: Value, direction: Vec) -> Departure:
        """Equations 4 and 21."""
        u, _, exists = self._radial(direction)
        by_l0 = u * self.xp.where(exists, 1.0, float("nan"))
        return Departure(self.center + u * l0 + self.v * l1, by_l0, self.v, exists | (l0 == 0.0))

    def position_by_turn(self, l0: Value, direction: Vec, turn: Vec) -> Vec:
        """Equation 28, which equations C.5 to C.11 derive."""
        u, inverse, _ = self._radial(direction)
        return self.v.cross(turn).across(u) * (l0 * inverse)

    def arrive(self, position: Vec, direction: Vec) -> Arrival:
        """Equations 5, 21 and 29. The turning of u with n changes neither l0 nor l1 (equations C.1 to C.4)."""
        u, _, exists = self._radial(direction)
        offset = position - self.center
        across = offset.across(self.v)
        l0 = self.xp.where(exists, offset.dot(u), self.xp.sqrt(across.dot(across)))
        # Without u, the constraint is made to vanish, which marks the track as singular.
        exists = self.xp.where(exists, 1.0, 0.0)
        return Arrival(l0, offset.dot(self.v), u, self.v, direction.across(self.v) * exists, across * exists)

    def lies_behind(self, position: Vec, direction: Vec) -> Value:
        return (position - self.center).across(self.v).dot(direction) > 0.0

    def layer_path(self, position: Vec, direction: Vec, thickness: Value) -> LayerPath:
        """The chord through a rod about the line, whose radius is the thickness."""
        xp, (u, inverse, _) = self.xp, self._radial(direction)
        l0 = (position - self.center).dot(u)
        square = thickness * thickness - l0 * l0
        within = square > 0.0
        length = xp.where(within, 2.0 * xp.sqrt(xp.maximum(square, 0.0)) * inverse, 0.0)
        return LayerPath(
            length, u * xp.where(within, -l0 / square, 0.0), direction.across(self.v) * -(inverse * inverse)
        )
