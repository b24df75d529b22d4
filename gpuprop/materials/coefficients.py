"""A material as the formulae use it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import Value
from gpuprop.basics.constants import BETHE_K, ELECTRON_MASS
from gpuprop.materials.material import Material
from gpuprop.materials.properties import CHARGES, ELECTRONS, NUCLEUS, TSAI_SCALE, radiation_per_electron
from gpuprop.materials.radiation_table import ATOM, NUCLEON
from gpuprop.materials.table import MaterialTable, tabulate_materials

# Tsai's Z (L - f) + L', which the radiation length rests on.
RADIATION_LOGARITHM = TSAI_SCALE * radiation_per_electron(CHARGES)
LN10 = math.log(10)
LOSS_TERMS, SPREAD_TERMS = 7, 6
RADIATION_TERMS = LOSS_TERMS + SPREAD_TERMS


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


class Coefficients(NamedTuple):
    """A material as the formulae use it. The density effect is a function of ln(beta gamma), not log10."""

    strength: Value  # K rho Z / A of the Bethe formula, in GeV / mm
    log_excitation: Value  # ln(2 m_e / I)
    density_start: Value  # Sternheimer's x0, x1, k, a, delta0 and cbar, in this order
    density_end: Value
    density_power: Value
    density_scale: Value
    density_floor: Value
    density_offset: Value
    inverse_radiation_length: Value
    shell_square: Value
    shell_cube: Value
    inverse_z: Value
    nucleus_screening: Value
    electron_screening: Value
    electron_share: Value
    radiation_logarithm: Value
    # A muon's radiative series. They must come last: without radiation, tables and kernels leave them out.
    loss_0: Value = 0.0
    loss_1: Value = 0.0
    loss_2: Value = 0.0
    loss_3: Value = 0.0
    loss_4: Value = 0.0
    loss_5: Value = 0.0
    loss_6: Value = 0.0
    spread_0: Value = 0.0
    spread_1: Value = 0.0
    spread_2: Value = 0.0
    spread_3: Value = 0.0
    spread_4: Value = 0.0
    spread_5: Value = 0.0


def table_width(radiation: bool) -> int:
    """How many fields of Coefficients a table of materials holds."""
    return len(Coefficients._fields) - (0 if radiation else RADIATION_TERMS)


def coefficient_table(materials: MaterialTable) -> np.ndarray:
    """A row for each material, without the radiative series."""
    properties = materials.properties
    columns = Coefficients(
        strength=BETHE_K * properties.z_over_a * properties.density,
        log_excitation=np.log(2 * ELECTRON_MASS / (1e-9 * properties.excitation_energy)),
        density_start=properties.x0 * LN10,
        density_end=properties.x1 * LN10,
        density_power=properties.k,
        density_scale=properties.a / LN10**properties.k,
        density_floor=properties.delta0,
        density_offset=properties.cbar,
        inverse_radiation_length=1 / properties.radiation_length,
        **shells(materials)._asdict(),
        **screening(materials)._asdict(),
    )
    return np.column_stack(columns[: table_width(radiation=False)])


def coefficients(material: Material) -> Coefficients:
    return Coefficients(*coefficient_table(tabulate_materials([material]))[0].tolist())


def radiation_terms(materials: MaterialTable) -> np.ndarray:
    """The last fields of Coefficients, a row for each material."""
    z, a = materials.z, materials.a
    by_element = z * (z + 1) / a * _at_charge(ATOM, z) + _at_charge(NUCLEON, z)
    # The formulae multiply by the strength, which counts the electrons.
    return np.column_stack(materials.means(materials.share * z / a, list(by_element * a / z)))


def _at_charge(table: Sequence[Sequence[float]], z: np.ndarray) -> np.ndarray:
    charges, *columns = np.transpose(table)
    log_z = np.log(z)
    return np.array([np.interp(log_z, np.log(charges), column) for column in columns])
