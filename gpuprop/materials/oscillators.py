"""The density effect by Sternheimer's method, in which each atomic subshell is one oscillator.

See Sternheimer, Berger and Seltzer, Atomic Data and Nuclear Data Tables 30 (1984) 261. Conduction electrons count as
bound. The levels are scaled to give the material's I, so rough binding energies will do.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gpuprop.materials.composition import Elements

TWO_LN10 = 2 * math.log(10)
# In the order of filling: how many electrons a subshell holds, and its rough binding energy in eV at some Z.
SUBSHELLS: dict[str, tuple[float, dict[int, float]]] = {
    "1s": (2, {1: 13.6, 2: 24.6, 3: 58, 4: 115, 6: 288, 10: 870, 18: 3200, 36: 14300, 54: 34600, 92: 116000}),
    "2s": (2, {3: 5.4, 4: 9.3, 6: 16.6, 10: 48, 14: 154, 18: 326, 26: 850, 36: 1920, 54: 5450, 92: 21800}),
    "2p": (6, {5: 8.3, 8: 13.6, 10: 21.6, 11: 34, 14: 104, 18: 249, 26: 717, 36: 1700, 54: 4900, 92: 18400}),
    "3s": (2, {11: 5.1, 14: 13.5, 18: 29, 26: 98, 36: 293, 54: 1150, 92: 5550}),
    "3p": (6, {13: 6, 18: 15.8, 20: 28, 26: 60, 36: 217, 54: 960, 92: 4600}),
    "4s": (2, {19: 4.3, 26: 7.9, 30: 9.4, 36: 27, 47: 101, 54: 213, 74: 595, 92: 1440}),
    "3d": (10, {21: 8, 26: 9, 30: 11.5, 32: 33, 36: 94, 47: 375, 54: 680, 74: 1840, 92: 3620}),
    "4p": (6, {31: 6, 36: 14, 47: 65, 54: 146, 74: 447, 92: 1120}),
    "5s": (2, {37: 4.2, 48: 9, 54: 23, 57: 36, 74: 80, 82: 153, 92: 322}),
    "4d": (10, {39: 6.4, 47: 10, 48: 13, 50: 29, 54: 68, 57: 105, 74: 250, 82: 426, 92: 750}),
    "5p": (6, {49: 5.8, 54: 12.5, 57: 20, 74: 44, 82: 96, 92: 215}),
    "6s": (2, {55: 3.9, 74: 8, 82: 10, 92: 48}),
    "4f": (14, {57: 6, 70: 8, 71: 12, 74: 36, 79: 89, 82: 143, 92: 385}),
    "5d": (10, {71: 6.6, 74: 9, 79: 12, 82: 25, 92: 100}),
    "6p": (6, {81: 6, 86: 11, 92: 24}),
    "beyond": (math.inf, {87: 4, 92: 6}),
}


class Shape(NamedTuple):
    """Sternheimer's curve in x - cbar / (2 ln 10), where it depends but little on the density."""

    start: float
    width: float
    power: float


def _oscillators(elements: Elements) -> tuple[np.ndarray, np.ndarray]:
    """The share of all electrons that each subshell has, and its binding energy."""
    rows = []
    for z, a, share in elements:
        left = z
        for room, known in SUBSHELLS.values():
            if left > 0:
                log_energy = np.interp(math.log(z), np.log([*known]), np.log([*known.values()]))
                rows.append((min(left, room) * share / a, math.exp(log_energy)))
            left -= room
    electrons, energies = np.transpose(rows)
    return electrons / electrons.sum(), energies


def exact_curve(elements: Elements, cbar: float) -> tuple[np.ndarray, np.ndarray]:
    """x = log10(beta gamma) from the threshold up, and delta there. Frequencies are in units of the plasma's."""
    strength, energy = _oscillators(elements)
    log_excitation = 0.5 * (cbar - 1)
    log_scales = log_excitation - strength @ np.log(energy) + np.linspace(-4, 0, 200)
    trials = 0.5 * np.log((np.exp(log_scales)[:, None] * energy) ** 2 + 2 / 3 * strength) @ strength
    bound2 = (np.exp(np.interp(log_excitation, trials, log_scales)) * energy) ** 2
    root2 = np.geomspace(0.01 * bound2.min(), 1e3 * bound2.max(), 60)
    beta_gamma2 = 1 / ((1 / (bound2 + root2[:, None])) @ strength)
    delta = np.log1p(root2[:, None] / (bound2 + 2 / 3 * strength)) @ strength - root2 / (1 + beta_gamma2)
    return 0.5 * np.log10(beta_gamma2), delta


@functools.lru_cache(maxsize=4096)
def fitted_shape(elements: Elements, cbar: float) -> Shape:
    """Of a grid of curves that rise from 0 without a jump, the one whose worst miss of the exact curve is least."""
    x, delta = exact_curve(elements, cbar)
    u = x - cbar / TWO_LN10
    starts = np.minimum(u[0] + np.linspace(-0.2, 0.3, 11), -0.1)
    axes = (starts, np.linspace(1.5, 4.5, 13), np.linspace(2.0, 6.0, 17))
    start, width, power = (axis[..., None] for axis in np.ix_(*axes))
    curves = TWO_LN10 * (np.maximum(u, start) - start * np.clip(1 - (u - start) / width, 0, 1) ** power)
    misses = abs(curves - delta).max(axis=-1)
    best = np.unravel_index(misses.argmin(), misses.shape)
    return Shape(*(float(axis[i]) for axis, i in zip(axes, best, strict=True)))
