"""Many materials as arrays, so that a detector's thousands cost no Python each."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.materials.figures import Figures
from gpuprop.materials.material import BUILT_IN, Material
from gpuprop.materials.radiation_length import effective_charge

STAND_IN = next(material for material in BUILT_IN if material.name == "Si")  # keeps a vacuum's formulae finite


class Stock(NamedTuple):
    """The figures have a row for each material, and the rest a row for each of their elements."""

    figures: Figures
    owner: np.ndarray  # the element's material
    z: np.ndarray
    a: np.ndarray
    share: np.ndarray  # of the mass

    def means(self, weights: np.ndarray, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each material's weighted means over its elements."""
        count = len(self.figures.density)
        whole = np.bincount(self.owner, weights, count)
        return [np.bincount(self.owner, weights * value, count) / whole for value in values]


def stock_of_figures(figures: Figures, elements: Sequence[tuple[int, float, float, float]] = ()) -> Stock:
    """`elements` are rows of (material, Z, A, share). A material without any is taken as one effective element."""
    listed = np.reshape(np.array(elements, float), (-1, 4))
    bare = np.setdiff1d(np.arange(len(figures.density)), listed[:, 0])
    known = [
        np.where(figures.density[bare] > 0, getattr(figures, name)[bare], getattr(STAND_IN, name))
        for name in ("z_over_a", "radiation_length", "density")
    ]
    z = effective_charge(*known)
    owner, *rest = np.vstack([listed, np.column_stack([bare, z, z / known[0], np.ones(len(bare))])]).T
    return Stock(figures, owner.astype(np.intp), *rest)


def stock_of(materials: Sequence[Material | None]) -> Stock:
    """None is the vacuum."""
    filled = [material or STAND_IN for material in materials]
    columns = np.array(list(map(operator.attrgetter(*Figures._fields), filled)), float).reshape(
        -1, len(Figures._fields)
    )
    figures, empty = Figures(*columns.T.copy()), np.array([material is None for material in materials], bool)
    figures.density[empty], figures.radiation_length[empty] = 0.0, np.inf
    return stock_of_figures(figures, [(row, *element) for row, each in enumerate(filled) for element in each.elements])
