"""Corrections to the loss of slow heavy particles and of soft electrons. None of this is in the paper."""

import math
from typing import NamedTuple

from numpy.polynomial.legendre import leggauss

from gpuprop.basics.algebra import Functions, Value, total
from gpuprop.formulae.kinematics import Kinematics, is_electron
from gpuprop.materials.coefficients import Coefficients
from gpuprop.materials.properties import FINE_STRUCTURE

SHELL_SQUARE = (0.422377e-6, 0.0304043e-6, -0.00038106e-6)
SHELL_CUBE = (3.858019e-9, -0.1667989e-9, 0.00157955e-9)
SHELL_LIMIT = 0.13  # the least beta gamma of Barkas and Berger's formula
ATOMIC_MASS_KEV = 931494.1
BLOCH_TAIL = math.exp(11 / 3 - 2 * 0.5772156649)  # exp(2 psi(4)), which makes the sum exact for a large charge
SLOW_LOGARITHM = 4.0 / 3.0  # Heitler's radiative cross section of a slow electron, as a radiation logarithm
# Gauss and Legendre's rule over Bethe and Heitler's spectrum: v / (1 - v) and the weight, for a photon's share v.
_NODES = [(float(0.5 + 0.5 * x), float(0.5 * w)) for x, w in zip(*leggauss(4), strict=True)]
SPECTRUM = [(v / (1.0 - v), w * (4.0 / 3.0 * (1.0 - v) + v * v)) for v, w in _NODES]


class Correction(NamedTuple):
    value: Value
    by_log: Value  # the derivative by ln|q/p|


def shell(xp: Functions, k: Kinematics, c: Coefficients) -> Correction:
    """Barkas and Berger's C / Z. Their polynomial in 1 / (beta gamma)^2 levels off smoothly where its range ends."""
    u = k.slowness * k.slowness
    excess = xp.minimum(u * SHELL_LIMIT**2, 1e3)
    for _ in range(3):
        excess = excess * excess
    free = 1.0 / (1.0 + excess)
    u = xp.minimum(u, 1e3 / SHELL_LIMIT**2) * xp.sqrt(xp.sqrt(xp.sqrt(free)))
    a1, a2, a3 = (s * c.shell_square + t * c.shell_cube for s, t in zip(SHELL_SQUARE, SHELL_CUBE, strict=True))
    return Correction(u * (a1 + u * (a2 + u * a3)), 2.0 * free * u * (a1 + u * (2.0 * a2 + 3.0 * u * a3)))


def barkas(xp: Functions, k: Kinematics, c: Coefficients) -> Correction:
    """L1 for a unit charge, by Ziegler's formula (1999) in the kinetic energy in keV per atomic mass unit."""
    energy = ATOMIC_MASS_KEV * k.beta_gamma * k.beta_gamma / (k.gamma + 1.0)
    power = xp.exp(-0.4 * xp.log(energy))
    outer, inner = 1.5 * power, 45000.0 * c.inverse_z * (power * power) * (power * power)
    low, high = 0.001 * energy, outer + inner
    share = low / (low + high)
    by_log_energy = share * ((1.0 - share) * high - share * (0.4 * outer + 1.6 * inner))
    return Correction(share * high, -by_log_energy * (1.0 + 1.0 / k.gamma))


def bloch(xp: Functions, k: Kinematics, charge: Value) -> Correction:
    """psi(1) - Re psi(1 + i z alpha / beta): three terms of its series, and a logarithm for the rest."""
    y2 = FINE_STRUCTURE**2 * charge * charge * k.inverse_beta2
    first, second, third = 1.0 / (1.0 + y2), 1.0 / (4.0 + y2), 1.0 / (9.0 + y2)
    by_y2 = first * first + 2.0 * second * second + 3.0 * third * third + 0.5 / (BLOCH_TAIL + y2)
    value = y2 * (first + 0.5 * second + (1 / 3) * third) + 0.5 * xp.log(1.0 + y2 * (1.0 / BLOCH_TAIL))
    return Correction(-value, -2.0 * (1.0 - k.beta2) * y2 * by_y2)


def bracket_correction(xp: Functions, k: Kinematics, c: Coefficients) -> Correction:
    """What is added to Bethe's bracket. An electron takes none.

    Barkas and Berger drew their shell correction from measured protons, so it holds a proton's Barkas and Bloch terms
    already. Only the difference from a proton's is added.
    """
    beyond_proton = xp.where(k.qop > 0.0, k.charge, -k.charge) - 1.0
    terms = zip(shell(xp, k, c), barkas(xp, k, c), bloch(xp, k, k.charge), bloch(xp, k, 1.0), strict=True)
    sums = (beyond_proton * odd + (even - protons) - bound for bound, odd, even, protons in terms)
    return Correction(*(xp.where(is_electron(k.mass), 0.0, each) for each in sums))


def radiated_share(xp: Functions, k: Kinematics, c: Coefficients) -> Correction:
    """An electron's loss to bremsstrahlung over E / X0.

    It is Bethe and Heitler's spectrum with Petrukhin and Shestakov's form of the screening, for the nucleus and for the
    atom's electrons. It goes over smoothly into Heitler's limit for a slow electron.
    """
    values, slopes, inverse_gamma = [], [], 1.0 / k.gamma
    for share, onset in ((1.0 - c.electron_share, c.nucleus_screening), (c.electron_share, c.electron_screening)):
        bare = [(1.0 + odds * onset * inverse_gamma, weight) for odds, weight in SPECTRUM]
        values.append(share * total(weight * xp.log(x) for x, weight in bare))
        slopes.append(share * total(weight - weight / x for x, weight in bare))
    fast = xp.maximum(c.radiation_logarithm + 1.0 / 18.0 - total(values), 0.0)
    cube = fast * fast * fast
    fourth = cube * fast + SLOW_LOGARITHM**4
    value = xp.sqrt(xp.sqrt(fourth)) / c.radiation_logarithm
    return Correction(value, -value * cube / fourth * k.beta2 * total(slopes))
