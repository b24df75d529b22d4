"""From local parameters to the free state that a backend steps, and that map's derivatives."""

from typing import NamedTuple

from gpuprop.basics.algebra import ZERO, Functions, Matrix, Value, Vec, all_finite, upper_half
from gpuprop.basics.constants import LARGEST_ANGLE
from gpuprop.formulae.covariance import checked_covariance
from gpuprop.formulae.kinematics import species_of
from gpuprop.formulae.stages import Basis, Carry, Column, Detour, Fold, Plan, Start, State
from gpuprop.status import Status
from gpuprop.surfaces.frame import Placement
from gpuprop.surfaces.kinds import START_KINDS, by_kind

FLOAT32_PI = 3.1415927410125732  # theta = pi, from a file of floats


class Given(NamedTuple):
    """A track as its caller gives it."""

    parameters: list[Value]
    covariance: Matrix | None
    mass: Value
    charge: Value
    surface: Placement


def turns_of(sin_phi: Value, cos_phi: Value, sin_theta: Value, cos_theta: Value) -> tuple[Vec, Vec]:
    """The unit vectors in which phi and theta turn the direction. With sin(theta), the paper's equation 11."""
    return Vec(-sin_phi, cos_phi, ZERO), Vec(cos_phi * cos_theta, sin_phi * cos_theta, -sin_theta)


def angle_columns(xp: Functions, surface: Placement, l0: Value, direction: Vec, *turns: Vec) -> list[Column]:
    """On a line, a turn moves the position too (the paper's equations 27 and 28)."""
    moves = by_kind(xp, surface, lambda frame: [frame.position_by_turn(l0, direction, turn) for turn in turns])
    return [Column(*pair) for pair in zip(moves, turns, strict=True)]


def no_detour(size: int) -> Detour:
    return Detour(0.0, [[0.0] * size for _ in range(size)])


def no_fold(plan: Plan) -> Fold:
    noise = upper_half([[0.0] * plan.size] * plan.size) if plan.noise else None
    return Fold(0.0, noise, [[0.0] * 7] * 7 if plan.transport_jacobian else None, 0.0, 0.0)


def depart(xp: Functions, plan: Plan, given: Given) -> tuple[Start, Carry]:
    """The paper's equations 4 and 6, and the last factor of its equation 9, which its equation 12 writes out."""
    l0, l1, phi, theta, qop = given.parameters[:5]
    sin_phi, cos_phi, sin_theta, cos_theta = angles = xp.sin(phi), xp.cos(phi), xp.sin(theta), xp.cos(theta)
    direction = Vec(cos_phi * sin_theta, sin_phi * sin_theta, cos_theta)
    position, by_l0, by_l1, on_surface = by_kind(xp, given.surface, lambda f: f.depart(l0, l1, direction), START_KINDS)

    valid = all_finite([*given.parameters, *position, given.mass, given.charge]) & on_surface
    valid = valid & (theta >= 0.0) & (theta <= FLOAT32_PI) & (abs(phi) <= LARGEST_ANGLE) & (given.mass >= 0.0)
    covariance = basis = None
    if given.covariance is not None:
        whole, is_covariance = checked_covariance(given.covariance)
        covariance, valid = upper_half(whole), valid & is_covariance
    if plan.local_jacobian:
        along_phi, along_theta = turns_of(*angles)
        basis = Basis(
            by_l0, by_l1, *angle_columns(xp, given.surface, l0, direction, along_phi * sin_theta, along_theta)
        )

    status = xp.where(valid, float(Status.ok), float(Status.invalid_input))
    start = Start(State(position, direction, qop), species_of(xp, given.mass, given.charge), status)
    return start, Carry(
        basis=basis,
        covariance=covariance,
        sound=1.0 if plan.covariance and plan.chained else None,
        time=given.parameters[5] if plan.time else None,
        detour=no_detour(plan.size) if plan.jacobian and plan.chained else None,
        fold=no_fold(plan) if plan.folded else None,
    )
