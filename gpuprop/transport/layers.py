"""The layers at the ends of a batch's legs, as the warnings read them."""

from typing import Any

import numpy as np

from gpuprop.backends.targets import Targets
from gpuprop.basics.arrays import Array, rows_of, to_host
from gpuprop.materials.coefficients import Coefficients

INVERSE_RADIATION_LENGTH = Coefficients._fields.index("inverse_radiation_length")


def of_legs(column: Array, row_of_leg: np.ndarray | None, chosen: np.ndarray) -> np.ndarray:
    """The values that a column of ``Targets`` has for the chosen legs, on the host."""
    if column.size == 1:
        return np.broadcast_to(to_host(column).reshape(()), chosen.shape)
    return to_host(rows_of(column.reshape(-1), chosen if row_of_leg is None else to_host(row_of_leg)[chosen], 0))


def layers_of(legs: Targets, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row in the table of materials, and the thickness, of each chosen leg's layer."""
    slab_of = legs.surface_of if legs.slab_of is None else legs.slab_of
    return of_legs(legs.layer, slab_of, chosen).astype(np.intp), of_legs(legs.thickness, slab_of, chosen)


def layers_of_all(xp: Any, legs: Targets, count: int) -> tuple[Array, Array]:
    """The same for all `count` legs, in arrays of the module `xp`."""
    slab_of = legs.surface_of if legs.slab_of is None else legs.slab_of
    slabs = slice(None) if slab_of is None else xp.asarray(slab_of)
    columns = (xp.asarray(column)[:, 0] for column in (legs.layer, legs.thickness))
    layer, thickness = (xp.broadcast_to(column[slabs] if len(column) > 1 else column, count) for column in columns)
    return layer.astype(np.intp), thickness


def inverse_radiation_lengths(legs: Targets, rows: np.ndarray) -> np.ndarray:
    return np.asarray(legs.materials[rows.astype(np.intp), INVERSE_RADIATION_LENGTH])
