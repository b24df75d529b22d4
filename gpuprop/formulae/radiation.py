"""A muon's radiative losses: bremsstrahlung, pairs, nuclear interactions, and the correction to its ionisation.

The first two moments of the share of its energy that it loses per mm are each strength u^2 P(2u - 1), with u from
`energy_scale` and a material's own polynomial P. They vanish at rest, and keep their last value above 1 PeV.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gpuprop.basics.algebra import Functions, Value
from gpuprop.formulae.kinematics import Kinematics, is_muon
from gpuprop.materials.coefficients import LOSS_TERMS, RADIATION_TERMS, SPREAD_TERMS, Coefficients

MIDDLE = 12.0  # the ln(gamma) at which u is a half
HIGHEST = 16.06  # the ln(gamma) of 1 PeV, where the series end
KNOCK_ON = 1 / (4 * math.pi * 137.035999)


class Radiated(NamedTuple):
    """What radiation adds to the fields of a Loss."""

    relative: Value
    slope: Value


def energy_scale(xp: Functions, log_gamma: Value) -> Value:
    held = xp.minimum(log_gamma, HIGHEST)
    return held / (held + MIDDLE)


def _series(u: Value, terms: Sequence[Value]) -> tuple[Value, Value]:
    """u^2 P(2u - 1), and its derivative by u."""
    x = 2.0 * u - 1.0
    value, slope = terms[-1] * x + terms[-2], terms[-1]
    for term in reversed(terms[:-2]):
        value, slope = value * x + term, slope * x + value
    return u * u * value, 2.0 * u * (value + u * slope)


def _knock_on(xp: Functions, k: Kinematics, log_gamma: Value) -> tuple[Value, Value]:
    """The struck electrons' radiation, after Groom, Mokhov and Striganov, and its derivative by ln|q/p|.

    Their ln(2 W_max / m) has a 1 added to its argument here, so that the term fades for a slow muon.
    """
    transfer = 4.0 * k.beta_gamma * k.beta_gamma / k.recoil
    log = xp.log(1.0 + transfer)
    log_slope = 2.0 * (k.mass_ratio * k.gamma * k.beta2 / k.recoil - 1.0) * transfer / (1.0 + transfer)
    outer = log_gamma + math.log(2)
    return (
        KNOCK_ON * log * log * (outer - (1.0 / 3.0) * log),
        KNOCK_ON * log * (log_slope * (2.0 * outer - log) - k.beta2 * log),
    )


def radiative_loss(xp: Functions, k: Kinematics, c: Coefficients) -> Radiated:
    log_gamma = xp.log(k.gamma)
    u = energy_scale(xp, log_gamma)
    u_by_log_gamma = xp.where(log_gamma < HIGHEST, (1.0 - u) * (1.0 - u) * (1.0 / MIDDLE), 0.0)
    share, share_by_u = _series(u, c[-RADIATION_TERMS:][:LOSS_TERMS])
    knock_on, knock_on_by_log = _knock_on(xp, k, log_gamma)
    relative = share * k.inverse_beta2 + knock_on * k.log_momentum_by_energy
    by_log = knock_on_by_log * k.log_momentum_by_energy - share - share_by_u * u_by_log_gamma
    slope = relative * (3.0 - k.beta2) + by_log
    return Radiated(*(xp.where(is_muon(k.mass, k.charge), c.strength * part, 0.0) for part in (relative, slope)))


def radiative_variance(xp: Functions, k: Kinematics, c: Coefficients) -> Value:
    """The variance of q/p per mm."""
    share, _ = _series(energy_scale(xp, xp.log(k.gamma)), c[-SPREAD_TERMS:])
    whole = k.qop * k.inverse_beta2
    return xp.where(is_muon(k.mass, k.charge), c.strength * xp.maximum(share, 0.0) * whole * whole, 0.0)
