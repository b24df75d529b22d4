"""Columns that are copied from tracks to their result: ids and extras."""

import numbers
from typing import Any

import numpy as np

from gpuprop.basics.arrays import Array, as_array, copy_if_small, repeated
from gpuprop.errors import InputError


def spread(column: Array, count: int) -> Array:
    """Broadcast a scalar to all rows. Any other column stays as it is."""
    return repeated(column, count).copy() if column.ndim == 0 else column


def per_track(column: Array, count: int, name: str) -> Array:
    column = spread(column, count)
    if column.shape != (count,):
        raise InputError(f"{name} must have shape ({count},), one value for each row, not {column.shape}")
    return column


def plain_column(given: Any, name: str) -> Array:
    """Numbers, flags or text: what a file can hold."""
    column = as_array(given, name)
    if column.dtype.kind in "OT":
        column = _unboxed(column)
    if not _is_plain(column.dtype):
        raise InputError(
            f"{name} must hold either numbers or text, not {column.dtype} values; "
            "convert it, as with .astype(str), or .astype('int64') for dates"
        )
    return column


def keep_columns(given: Any, count: int) -> dict[str, Array]:
    """Extra columns, for an object to keep. Their lengths are left to ``check_columns``."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(f"extra must be a dict of columns by name, not {type(given).__name__}")
    return {name: spread(copy_if_small(_named(name, column)), count) for name, column in given.items()}


def check_columns(columns: dict[str, Any], count: int) -> None:
    """Check extra columns, and convert those that were put straight into the dict."""
    for name, column in columns.items():
        column = _named(name, column)
        columns[name] = column if column.shape[:1] == (count,) else per_track(column, count, f"extra['{name}']")


def _named(name: object, column: Any) -> Array:
    if not isinstance(name, str):
        raise InputError(f"the name of an extra column must be text, not {name!r}")
    return plain_column(column, f"extra['{name}']")


def _is_plain(dtype: np.dtype) -> bool:
    if dtype.names:
        return all(_is_plain(dtype[name].base) for name in dtype.names)
    return dtype.kind in "fiubcSUV"


def _unboxed(column: np.ndarray) -> np.ndarray:
    """Python objects that are all of one plain type, as in a pandas column of text, as an array of that type."""
    values = column.ravel().tolist()
    types = set(map(type, values))
    for family, kinds in ((str, "U"), (bytes, "S"), (numbers.Integral | np.bool_, "iub"), (numbers.Real, "f")):
        if all(issubclass(each, family) for each in types):
            plain = np.array(values, None if values else str).reshape(column.shape)
            return plain if plain.dtype.kind in kinds else column
    return column
