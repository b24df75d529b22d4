"""The series of a muon's radiative losses in any material, from a table over Z."""

from collections.abc import Sequence

import numpy as np

from gpuprop.materials.coefficients import RADIATION_TERMS, coefficients
from gpuprop.materials.material import Material
from gpuprop.materials.radiation_length import effective_charge
from gpuprop.materials.radiation_table import ATOM, NUCLEON


def radiation_terms(materials: Sequence[Material | None]) -> np.ndarray:
    """The last fields of Coefficients, a row for each material. They are 0 where nothing is lost."""
    losing = {row: each for row, each in enumerate(materials) if each and coefficients(each).strength > 0}
    rows, z, a, share = _elements(losing).T
    rows, count = rows.astype(np.intp), len(materials)
    by_element = z * (z + 1) / a * _at_charge(ATOM, z) + _at_charge(NUCLEON, z)
    # The formulae multiply by the strength, which counts the electrons.
    electrons = np.bincount(rows, share * z / a, count)
    terms = np.zeros((count, RADIATION_TERMS))
    np.add.at(terms, rows, (by_element * share / electrons[rows]).T)
    return terms


def _elements(materials: dict[int, Material]) -> np.ndarray:
    """Rows of (material, Z, A, mass fraction): what `elements_of` gives, for many materials at once."""
    listed = [(row, *element) for row, each in materials.items() for element in each.elements]
    bare = [(row, m.z_over_a, m.radiation_length, m.density) for row, m in materials.items() if not m.elements]
    rows, z_over_a, radiation_length, density = np.reshape(bare, (-1, 4)).T
    z = effective_charge(z_over_a, radiation_length, density)
    return np.vstack([np.reshape(listed, (-1, 4)), np.column_stack([rows, z, z / z_over_a, np.ones(len(rows))])])


def _at_charge(table: Sequence[Sequence[float]], z: np.ndarray) -> np.ndarray:
    charges, *columns = np.transpose(table)
    log_z = np.log(z)
    return np.array([np.interp(log_z, np.log(charges), column) for column in columns])
