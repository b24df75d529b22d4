"""From local parameters to the free state that a backend steps, and that map's derivatives."""

from typing import NamedTuple

from gpuprop.basics.algebra import NULL, ZERO, Functions, Value, Vec, all_finite
from gpuprop.basics.constants import LARGEST_ANGLE
from gpuprop.formulae.plan import Plan, Values, frame_of
from gpuprop.status import RUNNING, Status

FLOAT32_PI = 3.1415927410125732  # theta = pi, from a file of floats


class Variation(NamedTuple):
    """A small change of the free state: one column of a Jacobian."""

    position: Vec = NULL
    direction: Vec = NULL
    qop: Value = ZERO
    time: Value = ZERO


def to_free(xp: Functions, plan: Plan, values: Values) -> Values:
    """The start of a leg, as a backend takes it."""
    l0, l1, phi, theta, qop = values["parameters"][:5]
    (mass,), (charge,), (forced,) = values["mass"], values["charge"], values["sense"]
    sin_phi, cos_phi, sin_theta, cos_theta = angles = xp.sin(phi), xp.cos(phi), xp.sin(theta), xp.cos(theta)
    direction = Vec(cos_phi * sin_theta, sin_phi * sin_theta, cos_theta)
    start, target = frame_of(xp, plan, values, "start"), frame_of(xp, plan, values, "target")
    position, _, _, on_surface = start.depart(l0, l1, direction)
    axis = target.axis()

    valid = all_finite([*values["parameters"], *position, *target.center, *axis, target.size, mass, charge])
    valid = valid & (theta >= 0.0) & (theta <= FLOAT32_PI) & (abs(phi) <= LARGEST_ANGLE) & (mass >= 0.0)
    if on_surface is not True:
        valid = valid & on_surface
    if plan.material or plan.layer:
        valid = valid & ((mass > 0.0) | (charge == 0.0))
    if plan.layer:
        valid = valid & all_finite(values["thickness"])
    automatic = xp.where(target.lies_behind(position, direction), -1.0, 1.0)
    return {
        "start.state": [*position, *direction, qop],
        "start.mass": [mass],
        "start.charge": [abs(charge)],
        "start.center": [*target.center],
        "start.axis": [*axis],
        "start.size": [target.size],
        "start.status": [xp.where(valid, float(RUNNING), float(Status.invalid_input))],
        "start.sense": [xp.where(forced == 0.0, automatic, forced)],
        "start.angles": list(angles),
    }


def local_to_free(xp: Functions, plan: Plan, values: Values) -> list[Variation]:
    """The free state's derivative by each local parameter at the start."""
    l0, l1 = values["parameters"][:2]
    sin_phi, cos_phi, sin_theta, cos_theta = values["start.angles"]
    direction = Vec(*values["start.state"][3:6])
    frame = frame_of(xp, plan, values, "start")
    _, by_l0, by_l1, _ = frame.depart(l0, l1, direction)
    turns = Vec(-direction.y, direction.x, ZERO), Vec(cos_phi * cos_theta, sin_phi * cos_theta, -sin_theta)
    by_angles = [Variation(frame.position_by_turn(l0, direction, turn), turn) for turn in turns]
    return [Variation(by_l0), Variation(by_l1), *by_angles, Variation(qop=1.0), Variation(time=1.0)][: plan.size]
