"""From a surface to the constraint F = 0 that a leg is integrated to (the paper's equation 15)."""

from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value, Vec, all_finite
from gpuprop.formulae.stages import State
from gpuprop.surfaces.frame import Frame, Placement
from gpuprop.surfaces.kinds import by_kind

TAYLOR_REACH = 0.5  # mm


class Target(NamedTuple):
    kind: Value  # of the constraint: a disc's is a plane's
    center: Vec
    axis: Vec  # a plane's normal
    size: Value  # a cylinder's radius, or a path length


class Aim(NamedTuple):
    target: Target
    sense: Value  # +1 forward, -1 backward
    valid: Flag


def aim_at(xp: Functions, surface: Placement, state: State, forced_sense: Value) -> Aim:
    """A forced sense of 0 leaves the choice to the surface."""

    def of(frame: Frame) -> tuple[Value, Vec, Value]:
        return float(frame.stops_at), frame.axis(), xp.where(frame.lies_behind(*state[:2]), -1.0, 1.0)

    kind, axis, sense = by_kind(xp, surface, of)
    valid = all_finite([*surface.center, *axis, surface.size])
    return Aim(
        Target(kind, surface.center, axis, surface.size), xp.where(forced_sense == 0.0, sense, forced_sense), valid
    )


def is_off_surface(xp: Functions, height: Value, slope: Value, error: Value) -> Flag:
    """Whether a track that has gone its leg's known length is too far from the surface for the last Taylor step.

    It has then drifted from the search that measured the length, as after grazing a layer in float32. A track that is
    within its own `error` of the surface has arrived, however small the slope.
    """
    return (abs(height) > TAYLOR_REACH * abs(slope)) & (abs(height) > error)


def is_another_crossing(xp: Functions, path_length: Value, known_length: Value) -> Flag:
    """Whether a track that went on to find its surface has missed the crossing that was meant."""
    return abs(path_length - known_length) > 50.0 + 0.1 * abs(known_length)
