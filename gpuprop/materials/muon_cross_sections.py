"""The cross sections of a muon's radiative losses, in cm^2 for each unit of v, the share of its energy that it loses.

Energies are in GeV, and `v` is a column.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuprop.basics.constants import ELECTRON_MASS, MUON_MASS

Numbers = Any  # a float or an array

ALPHA = 1 / 137.035999
AVOGADRO = 6.02214076e23
ELECTRON_RADIUS = 2.8179403e-13  # cm
HBAR_C = 1.97326980e-14  # GeV cm
NUCLEON_MASS, PION_MASS = 0.938919, 0.13957
ROOT_E = np.exp(0.5)
RATIO = MUON_MASS / ELECTRON_MASS

_gauss_legendre = functools.cache(np.polynomial.legendre.leggauss)


def gauss(low: Numbers, high: Numbers, count: int = 48) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights along the last axis."""
    nodes, weights = _gauss_legendre(count)
    return low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2


def screening_radius(z: float) -> float:
    """In the electron's Compton wavelengths."""
    return (202.4 if z == 1 else 182.7) / np.cbrt(z)


def bremsstrahlung(energy: float, v: np.ndarray, z: float, a: float) -> np.ndarray:
    """On an atom's nucleus and electrons: Kelner, Kokoulin and Petrukhin, Phys. Atom. Nucl. 60 (1997) 576."""
    least = MUON_MASS**2 * v / (2 * energy * (1 - v)) / ELECTRON_MASS  # the least transfer of momentum
    radius, size = screening_radius(z), 1.54 * a**0.27
    nuclear_size = np.log(size / (1 + least * (size * ROOT_E - 2) / RATIO))
    nucleus = np.log(RATIO * radius / (1 + least * ROOT_E * radius)) - nuclear_size * (1 if z == 1 else 1 - 1 / z)
    inelastic_radius = (446 if z == 1 else 1429) / np.cbrt(z) ** 2
    electrons = np.log(RATIO / least / (RATIO * least + ROOT_E)) - np.log1p(1 / (least * inelastic_radius * ROOT_E))
    logarithms = z * z * np.maximum(nucleus, 0) + z * np.maximum(electrons, 0)
    return ALPHA * (2 * ELECTRON_RADIUS / RATIO) ** 2 * (4 / 3 * (1 - v) + v * v) * logarithms / v


def pair_production(energy: float, v: np.ndarray, z: float) -> np.ndarray:
    """On an atom: Kokoulin and Petrukhin (1971), with Kelner's term for its electrons (1998)."""
    open_share = np.sqrt(np.maximum(1 - 4 * ELECTRON_MASS / (energy * v), 0))
    most_asymmetry = np.maximum(1 - 6 * MUON_MASS**2 / (energy**2 * (1 - v)), 0) * open_share
    log_gap, weights = gauss(np.log1p(-most_asymmetry), 0.0)
    r2 = np.expm1(log_gap) ** 2  # the square of the pair's asymmetry
    beta = v * v / (2 * (1 - v))
    xi = RATIO**2 * beta * (1 - r2) / 2

    electron = ((2 + r2) * (1 + beta) + xi * (3 + r2)) * np.log1p(1 / xi) + (1 - r2 - beta) / (1 + xi) - (3 + r2)
    muon = ((1 + r2) * (1 + 1.5 * beta) - (1 + 2 * beta) * (1 - r2) / xi) * np.log1p(xi)
    muon += xi * (1 - r2 - beta) / (1 + xi) + (1 + 2 * beta) * (1 - r2)
    y_electron = (5 - r2 + 4 * beta * (1 + r2)) / (2 * (1 + 3 * beta) * np.log(3 + 1 / xi) - r2 - 2 * beta * (2 - r2))
    y_muon = (4 + r2 + 3 * beta * (1 + r2)) / ((1 + r2) * (1.5 + 2 * beta) * np.log(3 + xi) + 1 - 1.5 * r2)

    radius, size = screening_radius(z), 1.5 * np.cbrt(z) / RATIO
    screening = 2 * ELECTRON_MASS * ROOT_E * radius * (1 + xi) / (energy * v * (1 - r2))
    recoil = (1 + xi) * (1 + y_electron)
    log_electron = np.log(radius * np.sqrt(recoil / (1 + size**2 * recoil)) / (1 + screening * (1 + y_electron)))
    log_muon = np.log(radius / size / (1 + screening * (1 + y_muon)))
    both = np.maximum(electron * log_electron, 0) + np.maximum(muon * log_muon, 0) / RATIO**2
    integral = (both * np.exp(log_gap) * weights).sum(axis=1, keepdims=True)
    charges = z * (z + _electrons_share(energy / MUON_MASS, z))
    return 4 / (3 * np.pi) * charges * (ALPHA * ELECTRON_RADIUS) ** 2 * (1 - v) / v * integral


def _electrons_share(gamma: float, z: float) -> float:
    first, second = (4.4e-5, 4.8e-5) if z == 1 else (1.95e-5, 5.3e-5)
    above = 0.073 * np.log(gamma / (1 + first * np.cbrt(z) ** 2 * gamma)) - 0.26
    return above / (0.058 * np.log(gamma / (1 + second * np.cbrt(z) * gamma)) - 0.14) if above > 0 else 0.0


def knock_on_radiation(energy: float, v: np.ndarray, z: float) -> np.ndarray:
    """What the struck electron's radiation adds to collisions: Kelner, Kokoulin and Petrukhin again."""
    largest = largest_transfer(energy) / energy
    collisions = 2 * np.pi * ELECTRON_RADIUS**2 * z * ELECTRON_MASS / (energy * v * v) * (1 - v / largest + v * v / 2)
    recoil = np.log1p(2 * v * energy / ELECTRON_MASS)
    return collisions * ALPHA / (2 * np.pi) * recoil * (np.log(4 * (1 - v) * (energy / MUON_MASS) ** 2) - recoil)


def largest_transfer(energy: Numbers) -> Numbers:
    return (
        2 * ELECTRON_MASS * (energy**2 - MUON_MASS**2) / (MUON_MASS**2 + ELECTRON_MASS * (2 * energy + ELECTRON_MASS))
    )


def proton_structure(x: np.ndarray, q2: np.ndarray) -> np.ndarray:
    """F2 of Abramowicz, Levin, Levy and Maor (1997)."""
    t = np.log(np.log((q2 + 0.52544) / 0.06527) / np.log(0.52544 / 0.06527))

    def rising(start: float, slope: float, power: float) -> np.ndarray:
        return start + slope * t**power

    def falling(start: float, end: float, power: float) -> np.ndarray:
        return end + (start - end) / (1 + t**power)

    def exchange(mass2: float, c: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return c * ((q2 + mass2) / (q2 / x + mass2)) ** a * (1 - x) ** b

    pomeron = falling(0.28067, 0.22291, 2.1979), falling(-0.0808, -0.44812, 1.1709), rising(0.36292, 1.8917, 1.8439)
    reggeon = rising(0.80107, 0.97307, 3.4942), rising(0.584, 0.37888, 2.6063), rising(0.01147, 3.7582, 0.49338)
    return q2 / (q2 + 0.31985) * (exchange(49.457, *pomeron) + exchange(0.15052, *reggeon))


def photonuclear(energy: float, v: np.ndarray, z: float, a: float) -> np.ndarray:
    """On one nucleon, in the shadow of the others: Dutta, Reno, Sarcevic and Seckel, Phys. Rev. D 63 (2001) 094020."""
    least = (MUON_MASS * v) ** 2 / (1 - v)
    most = np.maximum(2 * NUCLEON_MASS * energy * v - PION_MASS * (2 * NUCLEON_MASS + PION_MASS), least)
    log_q2, weights = gauss(np.log(least), np.log(most))
    q2 = np.exp(log_q2)
    x = np.minimum(q2 / (2 * NUCLEON_MASS * energy * v), 1)
    shadow = a ** np.clip(0.069 * np.log10(x) + 0.097, -0.1, 0)
    neutron = 1 - 1.85 * x + 2.45 * x**2 - 2.35 * x**3 + x**4
    structure = shadow * (z + (a - z) * neutron) / a * proton_structure(x, q2)
    transverse = (1 - 2 * MUON_MASS**2 / q2) * v * v * (1 + 4 * (NUCLEON_MASS * x) ** 2 / q2) / 2
    flux = np.maximum(1 - v - NUCLEON_MASS * x * v / (2 * energy) + transverse, 0)
    return 4 * np.pi * (ALPHA * HBAR_C) ** 2 / v * (structure * flux / q2 * weights).sum(axis=1, keepdims=True)


def largest_atomic_share(energy: float, z: float) -> float:
    return float(1 - 0.75 * ROOT_E * np.cbrt(z) * MUON_MASS / energy)


def least_nuclear_share(energy: float) -> float:
    return PION_MASS * (1 + PION_MASS / (2 * NUCLEON_MASS)) / energy


def moments(cross_section: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
    """The integrals of v and of v^2, in cm^2 / mol. The nodes crowd towards both ends."""
    if low >= high:
        return np.zeros(2)
    logit, weights = gauss(np.log(low / (1 - low)), np.log(high / (1 - high)), 96)
    v = 1 / (1 + np.exp(-logit))
    rates = AVOGADRO * cross_section(v[:, None])[:, 0] * v * (1 - v) * weights
    return np.array([rates @ v, rates @ v**2])


def atomic_moments(energy: float, z: float, a: float) -> tuple[np.ndarray, ...]:
    """Bremsstrahlung, pairs, and the spread from knock-on radiation, whose mean has a closed form in the kernel."""
    high = largest_atomic_share(energy, z)
    return (
        moments(lambda v: bremsstrahlung(energy, v, z, a), 1e-7, high),
        moments(lambda v: pair_production(energy, v, z), 4 * ELECTRON_MASS / energy, high),
        moments(lambda v: knock_on_radiation(energy, v, z), 1e-9, largest_transfer(energy) / energy) * [0, 1],
    )


def nuclear_moments(energy: float, z: float, a: float) -> np.ndarray:
    return moments(lambda v: photonuclear(energy, v, z, a), least_nuclear_share(energy), 1 - MUON_MASS / energy)
