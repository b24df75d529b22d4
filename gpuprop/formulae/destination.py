"""A track on its target: its local parameters, and the linear map from a free variation to theirs."""

from typing import NamedTuple

from gpuprop.basics.algebra import NULL, ZERO, Flag, Functions, Matrix, Value, Vec, transpose
from gpuprop.basics.records import branch, chosen
from gpuprop.formulae.departure import angle_columns
from gpuprop.formulae.stages import Basis, Column, Plan, Variation
from gpuprop.surfaces.angles import is_flat, slope_turns, slopes_of, turns_of
from gpuprop.surfaces.frame import Arrival, Kind, Placement
from gpuprop.surfaces.kinds import by_kind

POLE = 1e-14  # sin(theta) at which phi is lost in rounding
TANGENT = 1e-12  # the same for dF/ds


class SurfaceAxes(NamedTuple):
    """A constraint F = 0, and the unit vectors of the two coordinates within it."""

    along_l0: Vec
    along_l1: Vec
    constraint: Column  # dF/dg
    crossing_rate: Value  # dF/ds
    shear: Value = ZERO  # as in Arrival


class Angles(NamedTuple):
    """Two coordinates of the direction."""

    by_direction: tuple[Vec, Vec]  # their gradients
    turns: tuple[Vec, Vec]  # the direction's derivatives by them
    local_turns: tuple[Vec, Vec]  # the same by the local parameters, which they are wherever those are regular


def at_fixed_l0(axes: Arrival | SurfaceAxes) -> Vec:
    """The shift that goes 1 mm along `along_l1` and keeps l0."""
    return axes.along_l1 - axes.along_l0 * axes.shear


class Destination:
    """Where the local parameters are not `regular`, the coordinates of `project` and `basis` still are.

    At a pole, the third is the turn across the plane of phi. At a disc's centre, the second is a length. On a tangent,
    the first two lie in the plane across the track.
    """

    def __init__(
        self, xp: Functions, plan: Plan, surface: Placement, position: Vec, n: Vec, by_path: Variation
    ) -> None:
        self._xp, self._size, self._surface, self._direction, self._by_path = xp, plan.size, surface, n, by_path
        self.arrival = arrival = by_kind(xp, surface, lambda frame: frame.arrive(position, n))
        sin_theta = xp.sqrt(n.x * n.x + n.y * n.y)
        x, inverse = xp.where(sin_theta > 0.0, n.x, 1.0), 1.0 / xp.where(sin_theta > 0.0, sin_theta, 1.0)
        # The angles are the second line of the paper's equation 6.
        self.coordinates = [arrival.l0, arrival.l1, xp.arctan2(n.y, x), xp.arctan2(sin_theta, n.z)]
        turns = turns_of(n.y * inverse, x * inverse, sin_theta, n.z)

        constraint = Column(arrival.constraint_by_position, arrival.constraint_by_direction)
        own = SurfaceAxes(arrival.along_l0, arrival.along_l1, constraint, _along(constraint, by_path), arrival.shear)
        off_pole, self._crosses = sin_theta > POLE, abs(own.crossing_rate) > TANGENT
        has_l1 = self._crosses & (arrival.mm_per_l1 > 0.0)
        self._axes = branch(xp, ~self._crosses, lambda: SurfaceAxes(*turns, Column(n, NULL), 1.0), own)
        self._path_by_constraint = -1.0 / self._axes.crossing_rate
        self._mm_per_l1 = xp.where(has_l1, arrival.mm_per_l1, 1.0)
        self._l0_by_position = self._axes.along_l0 + self._axes.along_l1 * self._axes.shear
        self._l1_by_position = self._axes.along_l1 * (1.0 / self._mm_per_l1)

        phi_per_turn, (along_phi, along_theta) = xp.where(off_pole, inverse, 1.0), turns
        self._angles = Angles(
            (along_phi * phi_per_turn, along_theta),
            (along_phi * xp.where(off_pole, sin_theta, 1.0), along_theta),
            (along_phi * sin_theta, along_theta),
        )
        # What a unit variance of the direction, to each side, adds to the covariance of the two coordinates.
        self.scattering = [[phi_per_turn * phi_per_turn, ZERO], [ZERO, 1.0]]
        self.regular = has_l1 & (self._take_slopes() if plan.slopes_out else off_pole)

    def _take_slopes(self) -> Flag:
        """Returns where slopes exist. Elsewhere the polar angles stay the coordinates of the next leg's start."""
        xp, surface, n, arrival = self._xp, self._surface, self._direction, self.arrival
        u, v = chosen(
            xp, surface.kind == float(Kind.disc), (surface.u, surface.v), (arrival.along_l0, arrival.along_l1)
        )
        cosine = n.dot(u.cross(v))
        exist = is_flat(surface.kind) & (abs(cosine) > TANGENT)
        self.coordinates[2:], gradients = slopes_of(u, v, n)
        turns = slope_turns(u, v, n, cosine)
        self._angles = chosen(xp, exist, Angles(gradients, turns, turns), self._angles)
        self.scattering = [[a.dot(b) for b in self._angles.by_direction] for a in self._angles.by_direction]
        return exist

    def correct(self, variation: Variation) -> Variation:
        """The paper's equations 17 and 18: a varied track meets F = 0 after ds = -dF / (dF/ds) more."""
        ds = self._path_by_constraint * _along(self._axes.constraint, variation)
        if ds is ZERO:
            return variation
        return Variation(*(part + rate * ds for part, rate in zip(variation, self._by_path, strict=True)))

    def project(self, corrected: Variation) -> list[Value]:
        """The first factor of the paper's equation 9, which its equations 11 and 12 write out."""
        position, turn, qop, time = corrected
        place = self._l0_by_position.dot(position), self._l1_by_position.dot(position)
        return [*place, *(gradient.dot(turn) for gradient in self._angles.by_direction), qop, time][: self._size]

    def basis(self) -> Basis:
        """What `project` turns into the unit vectors."""
        by_phi, by_theta = self._angle_columns(self._angles.turns)
        across = [Column(NULL, column.direction) for column in (by_phi, by_theta)]
        columns = chosen(self._xp, self._crosses, [by_phi, by_theta], across)
        return Basis(self._axes.along_l0, at_fixed_l0(self._axes) * self._mm_per_l1, *columns)

    def by_local(self) -> Matrix:
        """The derivatives of the coordinates by the local parameters: the identity, where those are regular."""
        arrival = self.arrival
        local = Basis(
            arrival.along_l0, at_fixed_l0(arrival) * arrival.mm_per_l1, *self._angle_columns(self._angles.local_turns)
        )
        return transpose([self.project(self.correct(variation)) for variation in local.variations(self._size)])

    def _angle_columns(self, turns: tuple[Vec, Vec]) -> list[Column]:
        return angle_columns(self._xp, self._surface, self.arrival.l0, self._direction, *turns)


def _along(gradient: Column, variation: Variation) -> Value:
    return gradient.position.dot(variation.position) + gradient.direction.dot(variation.direction)
