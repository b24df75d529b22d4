"""The hit that a true crossing leaves."""

import math
from typing import NamedTuple

from gpuprop.basics.algebra import Functions, Value
from gpuprop.formulae.measurement import Readout, measured_at, units_per_mm
from gpuprop.formulae.random_numbers import Draw, Stream, normal_pair, uniforms
from gpuprop.surfaces.frame import Kind


class SmearedHit(NamedTuple):
    l0: Value
    l1: Value
    chance: Value  # uniform: the hit is seen if this is below the efficiency


def smeared_hit(xp: Functions, stream: Stream, readout: Readout, l0: Value, l1: Value) -> SmearedHit:
    size, azimuth, chance, _ = uniforms(xp, stream, Draw.hit)
    exact, normal = measured_at(xp, readout, l0, l1), normal_pair(xp, size, azimuth)
    units = units_per_mm(xp, readout, exact[0], l0)
    errors = readout.width0 * units[0] * normal[0], readout.width1 * units[1] * normal[1]
    at_centre = (readout.kind == float(Kind.disc)) & (abs(errors[1]) > math.pi)  # where any angle will do
    second = xp.where(at_centre, math.tau * (azimuth - 0.5), exact[1] + errors[1])
    return SmearedHit(exact[0] + errors[0], second, chance)
