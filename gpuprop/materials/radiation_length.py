"""Tsai's radiation length of an element, and the element that has a given one."""

import numpy as np
from numpy.typing import ArrayLike

TSAI_SCALE = 716.408  # 1 / (4 alpha r_e^2 N_A), in g/cm^2 for A = 1 g/mol
FINE_STRUCTURE = 1 / 137.035999
MM_PER_CM = 10.0
# Tsai's logarithms for the field of the nucleus and of the electrons. From Z = 5 on they follow a formula.
CHARGES = np.arange(1.0, 121.0)
NUCLEUS = np.concatenate([[5.31, 4.79, 4.74, 4.71], np.log(184.15 / np.cbrt(CHARGES[4:]))])
ELECTRONS = np.concatenate([[6.144, 5.621, 5.805, 5.924], np.log(1194 / np.cbrt(CHARGES[4:]) ** 2)])


def radiation_per_electron(z: ArrayLike) -> np.ndarray:
    """A / (Z X0) in cm^2/mol. Z need not be whole."""
    z = np.asarray(z, float)
    a2 = (FINE_STRUCTURE * z) ** 2
    coulomb = a2 * (1 / (1 + a2) + 0.20206 - 0.0369 * a2 + 0.0083 * a2**2 - 0.002 * a2**3)
    return (z * (np.interp(z, CHARGES, NUCLEUS) - coulomb) + np.interp(z, CHARGES, ELECTRONS)) / TSAI_SCALE


def effective_charge(z_over_a: ArrayLike, radiation_length: ArrayLike, density: ArrayLike) -> np.ndarray:
    """The Z, from 1 to 120, of the one element that would have this radiation length in mm."""
    wanted = MM_PER_CM / (
        np.asarray(z_over_a, float) * np.asarray(radiation_length, float) * np.asarray(density, float)
    )
    return np.asarray(np.interp(wanted, radiation_per_electron(CHARGES), CHARGES))


def mass_radiation_length(z: ArrayLike, a: ArrayLike) -> np.ndarray:
    """An element's radiation length in mm, at a density of 1 g/cm^3."""
    return MM_PER_CM * np.asarray(a, float) / (np.asarray(z, float) * radiation_per_electron(z))
