"""Many materials as arrays, so that a detector's thousands need no Python loop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.materials.material import BUILT_IN, Material
from gpuprop.materials.properties import Properties, effective_charge

STAND_IN = next(material for material in BUILT_IN if material.name == "Si")  # keeps a vacuum's formulae finite


class MaterialTable(NamedTuple):
    """The properties have a row for each material, and the rest a row for each of their elements."""

    properties: Properties
    owner: np.ndarray  # the row of the element's material
    z: np.ndarray
    a: np.ndarray
    share: np.ndarray  # the mass fraction

    def means(self, weights: np.ndarray, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each material's weighted means over its elements."""
        count = len(self.properties.density)
        whole = np.bincount(self.owner, weights, count)
        return [np.bincount(self.owner, weights * value, count) / whole for value in values]


def tabulate_properties(
    properties: Properties, elements: Sequence[tuple[int, float, float, float]] = ()
) -> MaterialTable:
    """`elements` are rows of (material, Z, A, share). A material without any is taken as one effective element."""
    listed = np.reshape(np.array(elements, float), (-1, 4))
    bare = np.setdiff1d(np.arange(len(properties.density)), listed[:, 0])
    known = [
        np.where(properties.density[bare] > 0, getattr(properties, name)[bare], getattr(STAND_IN, name))
        for name in ("z_over_a", "radiation_length", "density")
    ]
    z = effective_charge(*known)
    owner, *rest = np.vstack([listed, np.column_stack([bare, z, z / known[0], np.ones(len(bare))])]).T
    return MaterialTable(properties, owner.astype(np.intp), *rest)


def tabulate_materials(materials: Sequence[Material | None]) -> MaterialTable:
    """None is the vacuum."""
    filled = [material or STAND_IN for material in materials]
    properties = Properties(*(np.array([getattr(each, name) for each in filled], float) for name in Properties._fields))
    empty = np.array([material is None for material in materials], bool)
    properties.density[empty], properties.radiation_length[empty] = 0.0, np.inf
    elements = [(row, *element) for row, each in enumerate(filled) for element in each.elements]
    return tabulate_properties(properties, elements)
