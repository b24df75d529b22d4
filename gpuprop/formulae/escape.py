"""Whether a track that has left a detector is sure never to come back, so that it need not be followed.

Each test is a bound that holds for the whole rest of the track. A track that passes none is stepped on.
"""

import math
from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value, Vec
from gpuprop.basics.records import branch
from gpuprop.formulae.stages import State

UNBOUNDED = 1e30
MOST_CHANGE = 0.25  # of q/p over the path that is left; beyond it, the loss may grow without bound


class Envelope(NamedTuple):
    """A box around the detector, and in a constant field also a cylinder whose axis lies along the field."""

    low: Vec
    high: Vec
    rows_per_mm: Value  # of the table of bending power, which goes by the distance from the box
    last_row: Value
    field: Value  # the size of a constant field, or 0 for any other
    axis: Vec
    center: Vec
    radius: Value
    half_length: Value


class Remaining(NamedTuple):
    """What a track's limits still allow."""

    turn: Value
    path: Value
    qop_change: Value  # over that path, relative, at the present rate of loss


def offset_from_box(xp: Functions, envelope: Envelope, position: Vec) -> Vec:
    limits = zip(position, envelope.low, envelope.high, strict=True)
    return Vec(*(x - xp.minimum(xp.maximum(x, low), high) for x, low, high in limits))


def bending_row(xp: Functions, envelope: Envelope, position: Vec) -> Value:
    offset = offset_from_box(xp, envelope, position)
    return xp.minimum(xp.floor(xp.sqrt(offset.dot(offset)) * envelope.rows_per_mm), envelope.last_row)


def _outruns_field(xp: Functions, offset: Vec, heading: Vec, most_bend: Value) -> Flag:
    """With psi the angle from the outward direction, d sin(psi) <= |q/p| |B| dD, at a distance D from the box."""
    outward = offset.dot(heading)
    across = offset.cross(heading)
    sine = xp.sqrt(across.dot(across) / offset.dot(offset))
    return (outward > 0.0) & (sine + most_bend < 1.0)


def _helix_clears_cylinder(
    xp: Functions, envelope: Envelope, offset: Vec, heading: Vec, bend: Vec, turn: Value
) -> Flag:
    """Whether the helix stays beyond the cylinder's nearest tangent plane. `bend` is its curvature vector per radian.

    A track that loses energy stays beyond it too, since it goes less far for each radian of the later turn.
    """
    radial = offset.across(envelope.axis)
    distance = xp.sqrt(radial.dot(radial))
    rise, bow = radial.dot(heading) / distance, radial.dot(bend) / distance
    # The height first rises, so within half a turn it is least at one of the ends.
    half = xp.minimum(turn, math.pi)
    at_end = rise * xp.sin(half) + bow * (1.0 - xp.cos(half))
    lowest = xp.where(turn <= math.pi, at_end, bow - xp.sqrt(rise * rise + bow * bow))
    return (distance > envelope.radius) & (rise >= 0.0) & (distance + lowest > envelope.radius)


def never_returns(
    xp: Functions,
    envelope: Envelope,
    state: State,
    sense: Value,
    coupling: Value,
    bending_power: Value,
    remaining: Remaining,
) -> Flag:
    """`bending_power` is the integral over the distance from the box, from here on, of the largest |B| there."""
    heading, charge = state.direction * sense, state.qop * coupling
    slows = xp.where(remaining.qop_change < MOST_CHANGE, 1.0 + 2.0 * remaining.qop_change, UNBOUNDED)
    most_charge = abs(charge) * xp.where(sense > 0.0, slows, 1.0)
    outruns = _outruns_field(xp, offset_from_box(xp, envelope, state.position), heading, most_charge * bending_power)

    offset = state.position - envelope.center
    along = offset.dot(envelope.axis)
    drifts_off = (abs(along) > envelope.half_length) & (along * heading.dot(envelope.axis) >= 0.0)

    def clears() -> Value:
        radius = 1.0 / (abs(charge) * envelope.field)
        bend = state.direction.cross(envelope.axis) * xp.where(charge < 0.0, -radius, radius)
        turn = xp.minimum(remaining.turn, remaining.path * most_charge * envelope.field)
        return xp.where(_helix_clears_cylinder(xp, envelope, offset, heading * radius, bend, turn), 1.0, 0.0)

    constant = envelope.field > 0.0
    circles = constant & ((sense > 0.0) | (remaining.qop_change == 0.0))
    return outruns | (constant & drifts_off) | (branch(xp, circles & ~outruns & ~drifts_off, clears, 0.0) > 0.0)
