"""What a surface measures of a track's local position, and a hit's residual."""

import math
from typing import NamedTuple

from gpuprop.basics.algebra import ZERO, Flag, Functions, Matrix, Value, inner
from gpuprop.basics.records import branch
from gpuprop.surfaces.cone import circumference_by_z
from gpuprop.surfaces.frame import Kind, allows_cones


class Readout(NamedTuple):
    """A surface's measured directions, which are (cos0, sin0) and (-sin1, cos1) in its local axes."""

    cos0: Value
    sin0: Value
    cos1: Value
    sin1: Value
    width0: Value  # mm
    width1: Value
    kind: Value
    size: Value


class Measurement(NamedTuple):
    """A hit. A coordinate that is NaN was not measured, and a variance that is NaN comes from the readout."""

    l0: Value
    l1: Value
    t: Value
    var_l0: Value
    var_l1: Value
    cov_l0_l1: Value
    var_t: Value
    used: Value  # 1 or 0


class Residual(NamedTuple):
    """The hit minus the track, for the two measured coordinates."""

    value: list[Value]
    by_local: Matrix  # the derivatives of the track's two by its local position
    per_mm: list[Value]  # their units


def is_given(value: Value) -> Flag:
    return value == value


def period_by_l1(xp: Functions, kind: Value, size: Value, l1: Value) -> Value:
    """How the period of l0 grows with l1, as it does only on a cone."""
    if not allows_cones(xp):
        return ZERO
    return branch(xp, kind == float(Kind.cone), lambda: circumference_by_z(xp, size, l1), ZERO)


def periods(xp: Functions, kind: Value, size: Value, l1: Value) -> list[Value]:
    """Of the two local coordinates, or 0."""
    return [
        xp.where(kind == float(Kind.cylinder), math.tau * size, 0.0) + period_by_l1(xp, kind, size, l1) * l1,
        xp.where(kind == float(Kind.disc), math.tau, 0.0),
    ]


def whole_turns(xp: Functions, value: Value, period: Value) -> Value:
    return xp.floor(value / xp.where(period > 0.0, period, 1.0) + 0.5)


def wrapped(xp: Functions, value: Value, period: Value) -> Value:
    return value - period * whole_turns(xp, value, period)


def _directions(readout: Readout) -> Matrix:
    return [[readout.cos0, readout.sin0], [-readout.sin1, readout.cos1]]


def _turns_apart(xp: Functions, directions: Matrix, local: list[Value], hit: list[Value], period: list[Value]) -> Value:
    """The whole turns about the surface that bring the track nearest to the hit."""
    first, second = (xp.where(is_given(x), inner(row, period), 0.0) for row, x in zip(directions, hit, strict=True))
    misses = [x - inner(row, local) for row, x in zip(directions, hit, strict=True)]
    by_first = abs(first) > abs(second)
    step, whole = xp.where(by_first, first, second), period[0] + period[1]
    # A strip that runs nearly around the surface says little of the turn, so there it changes only at the seam.
    at_seam = abs(inner(local, period)) > 0.49 * whole * whole
    counts = abs(step) > xp.where(at_seam, 1e-3, 0.5) * whole
    return xp.where(counts, xp.floor(xp.where(by_first, *misses) / step + 0.5), 0.0)


def measured_at(xp: Functions, readout: Readout, l0: Value, l1: Value) -> list[Value]:
    """What a surface measures of a track at this local position."""
    on_disc = readout.kind == float(Kind.disc)
    local = [branch(xp, on_disc, lambda: xp.log(l0), l0), l1]
    first, second = (inner(row, local) for row in _directions(readout))
    return [branch(xp, on_disc, lambda: xp.exp(first), first), second]


def units_per_mm(xp: Functions, readout: Readout, first: Value, l0: Value) -> list[Value]:
    """Of the two measured coordinates, of which `first` is the track's. They differ from 1 only on a disc."""
    on_disc, inverse = readout.kind == float(Kind.disc), 1.0 / l0
    return [xp.where(on_disc, first * inverse, 1.0), xp.where(on_disc, inverse, 1.0)]


def residual_of(xp: Functions, readout: Readout, hit: Measurement, l0: Value, l1: Value) -> Residual:
    """On a disc the directions are turned in (log r, phi), so that a strip keeps its angle to the radius."""
    directions, measured = _directions(readout), [hit.l0, hit.l1]
    period = periods(xp, readout.kind, readout.size, l1)

    def predicted(local: list[Value], given: list[Value]) -> tuple[list[Value], Value]:
        turns = branch(xp, period[0] + period[1] > 0.0, lambda: _turns_apart(xp, directions, local, given, period), 0.0)
        nearest = [x + turns * each for x, each in zip(local, period, strict=True)]
        return [inner(row, nearest) for row in directions], turns

    def on_disc() -> Residual:
        (log_first, second), _ = predicted([xp.log(l0), l1], [xp.log(xp.maximum(hit.l0, 1e-9)) + 0.0 * hit.l0, hit.l1])
        first, inverse = xp.exp(log_first), 1.0 / l0
        by_local = [[first * inverse * readout.cos0, first * readout.sin0], [-inverse * readout.sin1, readout.cos1]]
        return Residual([hit.l0 - first, hit.l1 - second], by_local, units_per_mm(xp, readout, first, l0))

    expected, turns = predicted([l0, l1], measured)
    value = [x - each for x, each in zip(measured, expected, strict=True)]
    l0_by_l1 = period_by_l1(xp, readout.kind, readout.size, l1) * turns
    by_local = [[by_l0, by_l1 + l0_by_l1 * by_l0] for by_l0, by_l1 in directions]
    return branch(xp, readout.kind == float(Kind.disc), on_disc, Residual(value, by_local, [1.0, 1.0]))
