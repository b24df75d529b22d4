"""A material's averages for the shell correction, and for the screening of an electron's bremsstrahlung."""

from typing import NamedTuple

import numpy as np

from gpuprop.materials.radiation_length import CHARGES, ELECTRONS, NUCLEUS, TSAI_SCALE, radiation_per_electron
from gpuprop.materials.table import MaterialTable

# Tsai's Z (L - f) + L', which the radiation length rests on.
RADIATION_LOGARITHM = TSAI_SCALE * radiation_per_electron(CHARGES)


class Shells(NamedTuple):
    """Means over the material's electrons, with I in eV."""

    shell_square: np.ndarray  # of I^2 / Z
    shell_cube: np.ndarray  # of I^3 / Z
    inverse_z: np.ndarray


class Screening(NamedTuple):
    """Means over the material's atoms, each weighted by Z (Z + 1)."""

    nucleus_screening: np.ndarray  # the gamma below which screening is far from complete
    electron_screening: np.ndarray
    electron_share: np.ndarray  # of the atoms' electrons, as scatterers
    radiation_logarithm: np.ndarray  # with the Coulomb correction


def _atomic_excitation(z: np.ndarray) -> np.ndarray:
    """Sternheimer's rule for I, in eV."""
    return np.where(z < 13, 12.0 * z + 7.0, 9.76 * z + 58.8 * z**-0.19)


def shells(materials: MaterialTable) -> Shells:
    """The elements' excitation energies are scaled so that Bragg's rule gives the material's."""
    z, i = materials.z, _atomic_excitation(materials.z)
    electrons = materials.share * z / materials.a
    log, square, cube, inverse_z = materials.means(electrons, [np.log(i), i**2 / z, i**3 / z, 1 / z])
    scale = materials.properties.excitation_energy / np.exp(log)
    return Shells(square * scale**2, cube * scale**3, inverse_z)


def screening(materials: MaterialTable) -> Screening:
    z = materials.z
    nucleus, electrons, whole = (np.interp(z, CHARGES, table) for table in (NUCLEUS, ELECTRONS, RADIATION_LOGARITHM))
    terms = [z * nucleus / (z + 1), electrons / (z + 1), 1 / (z + 1), whole / (z + 1)]
    nucleus, electrons, share, whole = materials.means(materials.share * z * (z + 1) / materials.a, terms)
    onsets = (0.5 * np.exp(0.5 + logarithm) for logarithm in (nucleus / (1 - share), electrons / share))
    return Screening._make((*onsets, share, whole))
