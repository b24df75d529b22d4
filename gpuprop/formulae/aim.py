"""From a surface to the constraint F = 0 that a leg is integrated to (the paper's equation 15)."""

from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value, Vec, all_finite
from gpuprop.formulae.stages import State
from gpuprop.surfaces.frame import Frame, Placement
from gpuprop.surfaces.kinds import by_kind


class Target(NamedTuple):
    kind: Value  # of the constraint: a disc's is a plane's
    center: Vec
    axis: Vec  # a plane's normal
    size: Value  # a cylinder's radius, a path length, or the tangent of a cone's half angle


class Aim(NamedTuple):
    target: Target
    sense: Value  # +1 forward, -1 backward
    valid: Flag


def aim_at(xp: Functions, surface: Placement, state: State, forced_sense: Value) -> Aim:
    """A forced sense of 0 leaves the choice to the surface."""

    def of(frame: Frame) -> tuple[Value, Vec, Value, Value]:
        sense = xp.where(frame.lies_behind(*state[:2]), -1.0, 1.0)
        return float(frame.stops_at), frame.axis(), frame.constraint_size(), sense

    kind, axis, size, sense = by_kind(xp, surface, of)
    valid = all_finite([*surface.center, *axis, surface.size])
    return Aim(Target(kind, surface.center, axis, size), xp.where(forced_sense == 0.0, sense, forced_sense), valid)
