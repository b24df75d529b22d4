"""NumPy and CuPy arrays alike. CuPy is never imported here: whoever holds its arrays has done so."""

import sys
from typing import Any

import numpy as np

from gpuprop.errors import InputError

Array = Any  # numpy.ndarray or cupy.ndarray


def on_device(array: object) -> bool:
    return type(array) is not np.ndarray and isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def module_of(*arrays: object) -> Any:
    """CuPy if any of the arrays is on a device, else NumPy."""
    return sys.modules["cupy"] if any(map(on_device, arrays)) else np


def to_host(array: Array) -> Any:
    return array.get() if on_device(array) else array


def as_floats(value: Any, name: str) -> Array:
    """A C-ordered float64 array, wherever the value lives. Masked entries become NaN."""
    xp = module_of(value)
    try:
        if hasattr(value, "filled") and hasattr(value, "mask"):
            value = value.astype(float).filled(np.nan)
        array = xp.asarray(value)
        if array.dtype.kind in "fiubO":
            return xp.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers")


def first_true(mask: Array) -> int | None:
    """Where a mask is first true. A device's mask is copied only if it is true somewhere."""
    return int(np.argmax(to_host(mask))) if mask.any() else None


def rows_of(array: Array, rows: Any, rank: int) -> Array:
    """Some rows of a quantity whose single value has `rank` axes. One value for all rows stays one."""
    if array is None or array.ndim == rank:
        return array
    return array[rows if isinstance(rows, slice | int) else module_of(array).asarray(rows)]
