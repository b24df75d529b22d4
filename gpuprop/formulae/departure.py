"""From local parameters to the free state that a backend steps, and that map's derivatives."""

from typing import NamedTuple

from gpuprop.basics.algebra import Functions, Matrix, Value, Vec, all_finite, upper_half
from gpuprop.basics.records import refilled
from gpuprop.formulae.covariance import checked_covariance
from gpuprop.formulae.kinematics import species_of
from gpuprop.formulae.leg import Reader, read_surface
from gpuprop.formulae.stages import Basis, BoundState, Column, FallbackFrame, MergedLegs, Plan, Start, State
from gpuprop.status import Status
from gpuprop.surfaces.angles import heading_of
from gpuprop.surfaces.frame import Placement
from gpuprop.surfaces.kinds import START_KINDS, by_kind


class InputTrack(NamedTuple):
    """A track as its caller gives it."""

    parameters: list[Value]
    covariance: Matrix | None
    mass: Value
    charge: Value
    surface: Placement
    facing: Value  # with slopes, the sign of n . w


def read_input_track(read: Reader, plan: Plan) -> InputTrack:
    square = [[0.0] * plan.given_size] * plan.given_size
    covariance = refilled(square, read("covariance")) if plan.covariance else None
    (mass,), (charge,), (facing,) = read("mass"), read("charge"), read("facing")
    return InputTrack(read("parameters"), covariance, mass, charge, read_surface(read, "start_"), facing)


def angle_columns(xp: Functions, surface: Placement, l0: Value, direction: Vec, *turns: Vec) -> list[Column]:
    """On a line, a turn moves the position too (the paper's equations 27 and 28)."""
    moves = by_kind(xp, surface, lambda frame: [frame.position_by_turn(l0, direction, turn) for turn in turns])
    return [Column(*pair) for pair in zip(moves, turns, strict=True)]


def no_fallback(size: int) -> FallbackFrame:
    return FallbackFrame(0.0, [[0.0] * size for _ in range(size)])


def no_merged_legs(plan: Plan) -> MergedLegs:
    square = [[0.0] * plan.size] * plan.size
    free = [[0.0] * 7] * 7 if plan.transport_jacobian else None
    noise = upper_half(square) if plan.noise else None
    by_scales = [[0.0] * plan.scales] * plan.size if plan.scales else None
    return MergedLegs(0.0, noise, square if plan.jacobian else None, free, by_scales, 0.0, 0.0)


def depart(xp: Functions, plan: Plan, given: InputTrack) -> tuple[Start, BoundState]:
    """The paper's equations 4 and 6, and the last factor of its equation 9, which its equation 12 writes out."""
    l0, l1, first, second, qop = given.parameters[:5]
    direction, turns, heads = heading_of(xp, first, second, given.surface, given.facing if plan.slopes_in else None)
    position, by_l0, by_l1, on_surface = by_kind(xp, given.surface, lambda f: f.depart(l0, l1, direction), START_KINDS)

    valid = all_finite([*given.parameters, *position, given.mass, given.charge]) & on_surface
    valid = valid & heads & (given.mass >= 0.0)
    covariance = basis = None
    if given.covariance is not None:
        whole, is_covariance = checked_covariance(given.covariance)
        covariance, valid = upper_half(whole), valid & is_covariance
        if plan.adds_time:
            covariance = [[*row, 0.0] for row in [*covariance, []]]
    if plan.local_jacobian:
        basis = Basis(by_l0, by_l1, *angle_columns(xp, given.surface, l0, direction, *turns))

    status = xp.where(valid, float(Status.ok), float(Status.invalid_input))
    start = Start(State(position, direction, qop), species_of(xp, given.mass, given.charge), status)
    return start, BoundState(
        basis=basis,
        covariance=covariance,
        covariance_valid=1.0 if plan.covariance and plan.chained else None,
        time=[*given.parameters, 0.0][5] if plan.time else None,
        fallback=no_fallback(plan.size) if plan.jacobian and plan.chained else None,
        merged=no_merged_legs(plan) if plan.merges_legs else None,
    )
