"""The properties of materials from what is known of them, for whole arrays at once. Nothing is checked here."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.materials.composition import Elements, element_excitation
from gpuprop.materials.oscillators import TWO_LN10, fitted_shape

TSAI_SCALE = 716.408  # 1 / (4 alpha r_e^2 N_A), in g/cm^2 for A = 1 g/mol
FINE_STRUCTURE = 1 / 137.035999
MM_PER_CM = 10.0
THOMAS_FERMI_RADIUS = 184.15  # Tsai's, times Z^(1/3), in the electron's Compton wavelengths
# Tsai's logarithms for the field of the nucleus and of the electrons. From Z = 5 on they follow a formula.
CHARGES = np.arange(1.0, 121.0)
NUCLEUS = np.concatenate([[5.31, 4.79, 4.74, 4.71], np.log(THOMAS_FERMI_RADIUS / np.cbrt(CHARGES[4:]))])
ELECTRONS = np.concatenate([[6.144, 5.621, 5.805, 5.924], np.log(1194 / np.cbrt(CHARGES[4:]) ** 2)])
DENSEST_GAS = 0.03  # g/cm^3
MOST_ABOVE_MEAN_Z = 3.0  # a larger ratio of effective to mean Z means that X0, Z and A disagree
PLASMA_ENERGY = 28.816  # eV, where the density times Z/A is 1 mol/cm^3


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


class Properties(NamedTuple):
    """The numbers of a Material, in its order and its units, as arrays of one shape."""

    z_over_a: np.ndarray
    density: np.ndarray
    excitation_energy: np.ndarray
    a: np.ndarray
    k: np.ndarray
    x0: np.ndarray
    x1: np.ndarray
    cbar: np.ndarray
    delta0: np.ndarray
    radiation_length: np.ndarray


def properties_of(
    z_over_a: ArrayLike,
    density: ArrayLike,
    excitation_energy: ArrayLike,
    radiation_length: ArrayLike,
    elements: Elements = (),
    by_rule: bool = False,
) -> Properties:
    """Adds the density effect, `by_rule` or from oscillators: those of `elements`, or of each effective element."""
    given = (np.asarray(each, float) for each in (z_over_a, density, excitation_energy, radiation_length))
    ratio, rho, energy, length = np.broadcast_arrays(*given)
    cbar = 1 + 2 * np.log(energy / (PLASMA_ENERGY * np.sqrt(rho * ratio)))
    if by_rule:
        shapes = _sternheimer_peierls(rho < DENSEST_GAS, energy < 100, cbar)
    elif elements:
        shapes = np.array(fitted_shape(elements, float(cbar)))
    else:
        shapes = _element_shapes(effective_charge(ratio, length, rho), cbar)
    start, width, k = np.moveaxis(shapes, -1, 0)
    x0, a = start + cbar / TWO_LN10, -TWO_LN10 * start / width**k
    return Properties(ratio, rho, energy, a, k, x0, x0 + width, cbar, np.zeros_like(cbar), length)


def _sternheimer_peierls(gas: np.ndarray, light: np.ndarray, cbar: np.ndarray) -> np.ndarray:
    """The rules of Phys. Rev. B 3 (1971) 3681. They hold at ordinary densities, and another only moves the curve."""
    usual = np.where(gas, np.clip(cbar, 9.5, 13.8), np.clip(cbar, 2.0, np.where(light, 4.5, 7.5)))
    gas_start = 1.6 + 0.1 * np.digitize(usual, [10.0, 10.5, 11.0, 11.5])
    x0 = np.where(gas, gas_start, np.maximum(0.2, 0.326 * usual - np.where(light, 1.0, 1.5)))
    x1 = np.where(gas, np.where(usual < 12.25, 4.0, 5.0), np.where(light, 2.0, 3.0))
    return np.stack([x0 - usual / TWO_LN10, x1 - x0, np.full_like(x0, 3.0)], axis=-1)


def _element_shapes(z: np.ndarray, cbar: np.ndarray) -> np.ndarray:
    """Materials of nearly the same Z and cbar share one fit. Beyond a cbar of 9 the shape no longer changes."""
    keys = np.rint(z) + 1j * np.rint(np.clip(cbar, 2, 9))
    distinct, which = np.unique(keys.ravel(), return_inverse=True)
    shapes = [fitted_shape(((key.real, 2 * key.real, 1.0),), key.imag) for key in distinct.tolist()]
    return np.reshape(shapes, (-1, 3))[which].reshape(*keys.shape, 3)


def properties_of_averages(
    radiation_length: ArrayLike | None,
    z: ArrayLike,
    a: ArrayLike,
    density: ArrayLike,
    excitation_energy: ArrayLike | None = None,
) -> Properties:
    """From X0 in mm, the mean Z and A, and g/cm^3. What is None is computed.

    I follows the Z that the mean electron sees. In a compound that is above the mean Z, and X0 tells by how much.
    """
    z, z_over_a = np.asarray(z, float), np.asarray(z, float) / np.asarray(a, float)
    if radiation_length is None:
        radiation_length = mass_radiation_length(z, a) / np.asarray(density, float)
    if excitation_energy is None:
        seen = effective_charge(z_over_a, radiation_length, density)
        excitation_energy = element_excitation(np.clip(seen, z, MOST_ABOVE_MEAN_Z * z))
    return properties_of(z_over_a, density, excitation_energy, radiation_length)


def scatterer_properties(radiation_length: ArrayLike) -> Properties:
    """No electrons and no mass. The other properties only keep the formulae finite."""
    others = (0.0, 0.0, 100.0, 0.1, 3.0, 0.2, 3.0, 4.0, 0.0)
    return Properties(*np.broadcast_arrays(*others, np.asarray(radiation_length, float)))
