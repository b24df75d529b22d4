"""A track's deviation from its reference, in the coordinates in which a fit is linear.

These are the local parameters, but the changes of phi and theta move the direction along the plane that touches the
unit sphere. So a deviation may be much larger than the reference's angle to the z axis.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gpuprop.basics.algebra import ZERO, Functions, Matrix, Value
from gpuprop.formulae.factors import identity
from gpuprop.formulae.measurement import period_by_l1, periods, whole_turns, wrapped

NEAREST_POLE = 1e-13  # radians: a fitted direction keeps this far from the z axis, where phi has no variance


class Deviated(NamedTuple):
    parameters: list[Value]
    by_deviation: Matrix
    turn: Value  # the tangent of the angle between the two directions


def deviated(
    xp: Functions, reference: Sequence[Value], deviation: Sequence[Value], kind: Value, size: Value
) -> Deviated:
    parameters = [x + change for x, change in zip(reference, deviation, strict=True)]
    period = periods(xp, kind, size, parameters[1])
    l0_by_l1 = period_by_l1(xp, kind, size, parameters[1])
    if l0_by_l1 is not ZERO:
        l0_by_l1 = -l0_by_l1 * whole_turns(xp, parameters[0], period[0])
    parameters[:2] = (wrapped(xp, x, each) for x, each in zip(parameters, period, strict=False))

    # The new direction, not normalised, in axes that are turned about z by the reference's phi.
    sin, cos = xp.sin(reference[3]), xp.cos(reference[3])
    x, y, z = sin + cos * deviation[3], sin * deviation[2], cos - sin * deviation[3]
    x = xp.where(x * x + y * y < NEAREST_POLE**2, NEAREST_POLE, x)
    across = xp.sqrt(x * x + y * y)
    parameters[2:4] = wrapped(xp, reference[2] + xp.arctan2(y, x), math.tau), xp.arctan2(across, z)

    # The sine is that of the rounded theta, with which a user will turn phi's variance back into an angle.
    length, cos_turn, sin_turn = xp.sqrt(across * across + z * z), x / across, y / across
    per_phi, per_theta = 1.0 / (length * xp.sin(parameters[3])), 1.0 / (length * length)
    by_deviation = identity(len(parameters))
    by_deviation[0][1] = l0_by_l1
    by_deviation[2][2:4] = per_phi * cos_turn * sin, -per_phi * sin_turn * cos
    by_deviation[3][2:4] = per_theta * z * sin_turn * sin, per_theta * (z * cos_turn * cos + across * sin)
    return Deviated(parameters, by_deviation, xp.sqrt(y * y + deviation[3] * deviation[3]))


def deviation_of(
    xp: Functions, parameters: Sequence[Value], reference: Sequence[Value], kind: Value, size: Value
) -> list[Value]:
    """The inverse of `deviated`."""
    change = [x - start for x, start in zip(parameters, reference, strict=True)]
    period = periods(xp, kind, size, parameters[1])
    change[:2] = (wrapped(xp, x, each) for x, each in zip(change, period, strict=False))
    sin, cos, across, z = xp.sin(reference[3]), xp.cos(reference[3]), xp.sin(parameters[3]), xp.cos(parameters[3])
    x, y = across * xp.cos(change[2]), across * xp.sin(change[2])
    along = x * sin + z * cos
    change[2:4] = y / (along * sin), (x * cos - z * sin) / along
    return change
