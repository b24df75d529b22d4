"""NumPy and CuPy arrays alike. CuPy is never imported here: whoever holds its arrays has done so."""

import sys
from typing import Any

import numpy as np

from gpuprop.errors import InputError

Array = Any  # numpy.ndarray or cupy.ndarray
FLOAT64 = np.dtype(np.float64)  # in this machine's byte order
SMALL = 100_000  # bytes: up to this, an object keeps a copy of the array that it is given
PLAIN_NUMBERS = {float, int}


def on_device(array: object) -> bool:
    return type(array) is not np.ndarray and isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def module_of(*arrays: object) -> Any:
    """CuPy if any of the arrays is on a device, else NumPy."""
    return sys.modules["cupy"] if "cupy" in sys.modules and any(map(on_device, arrays)) else np


def to_host(array: Array) -> Any:
    return array.get() if on_device(array) else array


def is_aligned(array: Array) -> bool:
    return bool(array.flags.aligned if isinstance(array, np.ndarray) else array.data.ptr % array.itemsize == 0)


def as_array(value: Any, name: str) -> Array:
    """An array of any type, wherever the value lives. Masked floats become NaN; other types have no such value."""
    try:
        if isinstance(value, list | tuple) and any(hasattr(part, "filled") for part in value):
            value = np.ma.stack(value)
        if not (hasattr(value, "filled") and hasattr(value, "mask")):
            return module_of(value).asarray(value)
        if value.dtype.kind == "f":
            return np.asarray(value.filled(np.nan))
        if not np.ma.is_masked(value):
            return np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array, with rows of one length ({error})") from None
    raise InputError(f"{name} has masked values; fill them, or leave out their rows")


def as_floats(value: Any, name: str) -> Array:
    """An aligned, C-ordered float64 array, wherever the value lives. Masked entries become NaN."""
    try:
        if type(value) in PLAIN_NUMBERS or (type(value) in (tuple, list) and set(map(type, value)) <= PLAIN_NUMBERS):
            return np.array(value, FLOAT64)
        if hasattr(value, "filled") and hasattr(value, "mask") and value.dtype.kind in "iubO":
            value = value.astype(float)
        array = as_array(value, name)
        if array.dtype.kind in "fiubO":
            array = module_of(array).asarray(array, dtype=np.float64, order="C")
            return array if is_aligned(array) else array.copy()
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be an array of real numbers")


def copy_if_small(array: Array) -> Array:
    return array.copy() if array.nbytes <= SMALL else array


def keep_floats(value: Any, name: str) -> Array:
    """As ``as_floats``, for an object to keep: later changes to a small array do not reach it."""
    if type(value) is np.ndarray and value.dtype is FLOAT64 and value.nbytes <= SMALL:
        return value.copy()
    return copy_if_small(as_floats(value, name))


def repeated(array: Array, count: int) -> Array:
    """One value for `count` rows, as a view."""
    return module_of(array).broadcast_to(array, (count, *array.shape))


def check_layout(array: Array, name: str, shape: tuple[int, ...], dtype: np.dtype | None = None) -> None:
    """An array's shape and type can be changed in place, after it was checked."""
    if dtype is not None and array.dtype != dtype:
        raise InputError(f"{name} must stay {dtype}, but is now {array.dtype}; assign a new array to convert it")
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")


def first_true(mask: Array) -> int | None:
    """Where a mask is first true. A device's mask is copied only if it is true somewhere."""
    return int(np.argmax(to_host(mask))) if mask.any() else None


def sums_by(index: Array, values: Array, count: int) -> Array:
    """The sum of the values at each index below `count`. CuPy's own bincount would wait for the device."""
    if not on_device(values):
        return np.bincount(index, values, count)
    xp = module_of(values)
    xp.add.at(sums := xp.zeros(count), index, values)
    return sums


def rows_of(array: Array, rows: Any, rank: int) -> Array:
    """Some rows of a quantity whose single value has `rank` axes. One value for all rows stays one."""
    if array is None or array.ndim == rank:
        return array
    if isinstance(rows, slice | int):
        return array[rows]
    return array[module_of(array).asarray(rows if on_device(array) else to_host(rows))]
