"""Columns that are arrays already: mappings, DataFrames, awkward arrays, npz and plain HDF5."""

import importlib
import numbers
import os
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import h5py
import numpy as np

from gpuprop.errors import InputError, unknown
from gpuprop.io.files import FilePath, as_input_error, format_of
from gpuprop.io.hdf5.reading import dataset, open_file, text_of
from gpuprop.io.tables.table import Block, Flattener, RawColumn, Table, text_column

ROWS = 50_000


def library_of(thing: object) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(thing).__mro__}


def _members(name: str, column: Any) -> Iterator[tuple[str, Any]]:
    """The column, or the members of its records as "record.member"."""
    parts: list[tuple[Any, Any]]
    if isinstance(column, Mapping):
        parts = list(column.items())
    elif "pandas" in library_of(column) and hasattr(column, "columns"):
        named = [level for level in column.index.names if level is not None and level not in column.columns]
        parts = [*((level, column.index.get_level_values(level)) for level in named), *column.items()]
    elif "awkward" in library_of(column) and column.fields:
        parts = [(field, column[field]) for field in column.fields]
    elif fields := getattr(getattr(column, "dtype", None), "names", None):
        parts = [
            (field, column.fields(field) if isinstance(column, h5py.Dataset) else column[field]) for field in fields
        ]
    else:
        yield name, column
        return
    for key, part in parts:
        own = ".".join(map(str, filter(None, key))) if isinstance(key, tuple) else str(key)
        yield from _members(f"{name}.{own}" if name else own, part)


def _flat(values: np.ndarray) -> np.ndarray:
    """Numbers with NaN for the missing ones, or else text."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.array(values.tolist(), object) if values.mask.any() else values.data
    if values.dtype.kind in "fiubU":
        return values
    cells = [None if type(cell).__name__ == "NAType" else text_of(cell) for cell in values.tolist()]
    present = [cell for cell in cells if cell is not None and cell == cell]
    if all(isinstance(cell, numbers.Number) for cell in present):
        if len(present) == len(cells) and all(isinstance(cell, int) and 0 <= cell < 2**64 for cell in cells):
            return np.array(cells, np.int64 if max(present, default=0) < 2**63 else np.uint64)
        if not any(isinstance(cell, int) and abs(cell) > 2**53 for cell in present):  # floats would round those
            return np.array([np.nan if cell is None else cell for cell in cells], float)
    return text_column(["" if cell is None or cell != cell else str(cell) for cell in cells])


def _convert(column: Any) -> RawColumn:
    """The values, and the lengths of the lists if a row holds one."""
    if "awkward" in library_of(column):
        awkward = importlib.import_module("awkward")
        if column.ndim > 2:
            return None
        if column.ndim == 1:
            return _flat(awkward.to_numpy(column)), None
        counts = awkward.to_numpy(awkward.fill_none(awkward.num(column), 0))
        return _flat(awkward.to_numpy(awkward.flatten(column))), counts
    if not isinstance(column, list | tuple | np.ndarray):
        nullable = "pandas" in library_of(column) and not isinstance(column.dtype, np.dtype)
        column = column.to_numpy(object) if nullable else np.asarray(column)
    if isinstance(column, np.ndarray) and column.dtype.kind != "O":
        if column.ndim == 2:
            return _flat(column.ravel()), np.full(len(column), column.shape[1])
        return (_flat(column), None) if column.ndim == 1 else None
    if any(isinstance(cell, list | tuple | np.ndarray) for cell in column):
        lists = [cell if isinstance(cell, list | tuple | np.ndarray) else [] for cell in column]
        inner = _convert([value for cell in lists for value in cell])
        return (inner[0], np.array(list(map(len, lists)))) if inner and inner[1] is None else None
    values = np.fromiter(column, object, len(column))
    if all(isinstance(cell, int | np.integer) and -(2**63) <= cell < 2**63 for cell in values):
        return values.astype(np.int64), None
    return _flat(values), None


def _length(column: Any) -> int | None:
    """None for one value that serves every row."""
    if isinstance(column, str | bytes) or getattr(column, "shape", None) == () or not hasattr(column, "__len__"):
        return None
    return len(column)


class ArrayTable(Table):
    def __init__(self, columns: Any, path: FilePath = "the table") -> None:
        members = list(_members("", columns))
        self.path, self._columns, self.names = path, dict(members), [name for name, _ in members]
        if repeated := [name for i, name in enumerate(self.names) if name in self.names[:i]]:
            raise InputError(f"{path}: two columns are named '{repeated[0]}'; rename one")

    def _rows(self, name: str, rows: slice, count: int) -> RawColumn:
        column = self._columns[name]
        if _length(column) is None:
            return _convert(np.repeat(np.asarray(column), len(range(count)[rows])))
        if len(column) != count:
            return None
        return _convert(column.iloc[rows] if hasattr(column, "iloc") else column[rows])

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        lengths = [size for name in numeric or others if (size := _length(self._columns[name])) is not None]
        flatten, count = Flattener(self, numeric), lengths[0] if lengths else 1
        for first in range(0, max(count, 1), ROWS):
            with as_input_error(f"{self.path}: a truncated or damaged file", OSError):
                columns = {name: self._rows(name, slice(first, first + ROWS), count) for name in (*numeric, *others)}
            yield flatten(columns)


def npz_table(path: FilePath) -> ArrayTable:
    errors = OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error
    damage = as_input_error(f"{path}: cannot be read as arrays of numbers or text", *errors)
    with damage, np.load(path, allow_pickle=False) as file:
        columns = dict(file)
    return ArrayTable(columns, path)


def hdf5_table(path: FilePath, group: str | None) -> ArrayTable:
    """A dataset is a column, and so is each member of a compound one. A column in a group is "group.column"."""
    columns: dict[str, h5py.Dataset] = {}
    with as_input_error(f"{path}: a truncated or damaged HDF5 file", OSError, KeyError):
        file = open_file(path)  # it closes with the last of its datasets
        if group is not None and group not in file:
            raise unknown("group", group, list(file))
        top = file[group or "/"]

        def add(name: str, item: h5py.HLObject) -> None:
            if "pandas_type" in item.attrs:
                raise InputError(f"{path}: this is pandas' own layout; save the frame with to_parquet instead")
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                columns[name.replace("/", ".")] = dataset(file, item.name, kinds=item.dtype.kind)

        add("", top)
        if isinstance(top, h5py.Group):
            top.visititems(add)
    return ArrayTable(columns, path)


def is_own_file(path: FilePath) -> bool:
    """Whether this is HDF5 in one of gpuprop's formats, or meant to be, and not plain columns."""
    if os.path.isdir(path) or format_of(path) != "hdf5":
        return False
    try:
        with open_file(path) as file:
            return str(text_of(file.attrs.get("format"))).startswith("gpuprop") or "parameters" in file
    except (OSError, KeyError, RuntimeError):
        return True  # the format's own reader says what is wrong
