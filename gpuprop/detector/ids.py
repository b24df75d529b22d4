"""The ids of surfaces."""

from typing import Any

import numpy as np

from gpuprop.errors import InputError


def as_ids(values: Any, what: str = "geometry_id") -> np.ndarray:
    """Identifiers as uint64. A float of that size has lost its last digits, so it is refused."""
    ids = np.asarray(values)
    if ids.dtype.kind == "f" and not isinstance(values, np.ndarray):
        ids = np.array(values, object)  # NumPy reads a list of large and small integers as floats
    if ids.dtype.kind == "O" and all(isinstance(x, int | np.integer) and 0 <= x < 2**64 for x in ids.flat):
        ids = ids.astype(np.uint64)
    if ids.size and (ids.dtype.kind not in "iu" or ids.min() < 0):
        raise InputError(f"every {what} must be a whole number written in full; a spreadsheet rounds them")
    return ids.astype(np.uint64)
