"""A track on its target: its local parameters, and the linear map from a free variation to theirs."""

from typing import NamedTuple

from gpuprop.basics.algebra import NULL, ZERO, Functions, Matrix, Value, Vec, transpose
from gpuprop.basics.records import branch, chosen
from gpuprop.formulae.departure import angle_columns, turns_of
from gpuprop.formulae.stages import Basis, Column, Variation
from gpuprop.surfaces.frame import Placement
from gpuprop.surfaces.kinds import by_kind

POLE = 1e-14  # sin(theta) at which phi is lost in rounding
TANGENT = 1e-12  # the same for dF/ds


class Chart(NamedTuple):
    """A constraint F = 0, and the unit vectors of the two coordinates within it."""

    along_l0: Vec
    along_l1: Vec
    constraint: Column  # dF/dg
    crossing_rate: Value  # dF/ds


class Destination:
    """Where the local parameters are not `regular`, the coordinates of `project` and `basis` still are.

    At a pole, the third is the turn across the plane of phi. At a disc's centre, the second is a length. On a tangent,
    the first two lie in the plane across the track.
    """

    def __init__(self, xp: Functions, size: int, surface: Placement, position: Vec, n: Vec, by_path: Variation) -> None:
        self._xp, self._size, self._surface, self._direction, self._by_path = xp, size, surface, n, by_path
        self._arrival = arrival = by_kind(xp, surface, lambda frame: frame.arrive(position, n))
        self._sin_theta = sin_theta = xp.sqrt(n.x * n.x + n.y * n.y)
        x, inverse = xp.where(sin_theta > 0.0, n.x, 1.0), 1.0 / xp.where(sin_theta > 0.0, sin_theta, 1.0)
        # The angles are the second line of the paper's equation 6.
        self.coordinates = [arrival.l0, arrival.l1, xp.arctan2(n.y, x), xp.arctan2(sin_theta, n.z)]
        self._turns = turns_of(n.y * inverse, x * inverse, sin_theta, n.z)

        constraint = Column(arrival.constraint_by_position, arrival.constraint_by_direction)
        own = Chart(arrival.along_l0, arrival.along_l1, constraint, _along(constraint, by_path))
        off_pole, self._crosses = sin_theta > POLE, abs(own.crossing_rate) > TANGENT
        has_l1 = self._crosses & (arrival.mm_per_l1 > 0.0)
        self.regular = off_pole & has_l1
        self._chart = branch(xp, ~self._crosses, lambda: Chart(*self._turns, Column(n, NULL), 1.0), own)
        self._path_by_constraint = -1.0 / self._chart.crossing_rate
        self._mm_per_l1, self._turn_per_phi = (
            xp.where(has_l1, arrival.mm_per_l1, 1.0),
            xp.where(off_pole, sin_theta, 1.0),
        )
        self.phi_per_turn = xp.where(off_pole, inverse, 1.0)
        self._l1_by_position = self._chart.along_l1 * (1.0 / self._mm_per_l1)
        self._phi_by_direction = self._turns[0] * self.phi_per_turn

    def correct(self, variation: Variation) -> Variation:
        """The paper's equations 17 and 18: a varied track meets F = 0 after ds = -dF / (dF/ds) more."""
        ds = self._path_by_constraint * _along(self._chart.constraint, variation)
        if ds is ZERO:
            return variation
        return Variation(*(part + rate * ds for part, rate in zip(variation, self._by_path, strict=True)))

    def project(self, corrected: Variation) -> list[Value]:
        """The first factor of the paper's equation 9, which its equations 11 and 12 write out."""
        position, turn, qop, time = corrected
        place = self._chart.along_l0.dot(position), self._l1_by_position.dot(position)
        return [*place, self._phi_by_direction.dot(turn), self._turns[1].dot(turn), qop, time][: self._size]

    def basis(self) -> Basis:
        """What `project` turns into the unit vectors."""
        by_phi, by_theta = self._angle_columns(self._turn_per_phi)
        across = [Column(NULL, column.direction) for column in (by_phi, by_theta)]
        columns = chosen(self._xp, self._crosses, [by_phi, by_theta], across)
        return Basis(self._chart.along_l0, self._chart.along_l1 * self._mm_per_l1, *columns)

    def by_local(self) -> Matrix:
        """The derivatives of the coordinates by the local parameters: the identity, where those are regular."""
        arrival = self._arrival
        local = Basis(arrival.along_l0, arrival.along_l1 * arrival.mm_per_l1, *self._angle_columns(self._sin_theta))
        return transpose([self.project(self.correct(variation)) for variation in local.variations(self._size)])

    def _angle_columns(self, turn_per_phi: Value) -> list[Column]:
        turns = self._turns[0] * turn_per_phi, self._turns[1]
        return angle_columns(self._xp, self._surface, self._arrival.l0, self._direction, *turns)


def _along(gradient: Column, variation: Variation) -> Value:
    return gradient.position.dot(variation.position) + gradient.direction.dot(variation.direction)
