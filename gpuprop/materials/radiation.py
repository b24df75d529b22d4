"""The series of a muon's radiative losses in any material, from a table over Z."""

from collections.abc import Sequence

import numpy as np

from gpuprop.materials.radiation_table import ATOM, NUCLEON
from gpuprop.materials.table import MaterialTable


def radiation_terms(material_table: MaterialTable) -> np.ndarray:
    """The last fields of Coefficients, a row for each material."""
    z, a = material_table.z, material_table.a
    by_element = z * (z + 1) / a * _at_charge(ATOM, z) + _at_charge(NUCLEON, z)
    # The formulae multiply by the strength, which counts the electrons.
    return np.column_stack(material_table.means(material_table.share * z / a, list(by_element * a / z)))


def _at_charge(table: Sequence[Sequence[float]], z: np.ndarray) -> np.ndarray:
    charges, *columns = np.transpose(table)
    log_z = np.log(z)
    return np.array([np.interp(log_z, np.log(charges), column) for column in columns])
