"""Opens a table with the reader that its content calls for."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath, format_of
from gpuprop.io.tables.arrays import ArrayTable, hdf5_table, is_own_file, library_of, npz_table
from gpuprop.io.tables.compressed import unpacked, zipped_format
from gpuprop.io.tables.parquet import ArrowTable, FolderTable, ParquetTable
from gpuprop.io.tables.root import RootTable
from gpuprop.io.tables.table import Table
from gpuprop.io.tables.text import TextTable
from gpuprop.io.tables.workbook import workbook_table


def table_in_memory(table: Any) -> Table:
    named = getattr(getattr(table, "dtype", None), "names", None) or getattr(table, "fields", None)
    is_frame = "pandas" in library_of(table) and hasattr(table, "columns")
    if isinstance(table, Mapping) or named or is_frame:
        return ArrayTable(table)
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "schema"):
        return ArrowTable(table)
    raise InputError(f"a file's path or a table with named columns is needed, not this {type(table).__name__}")


def open_table(
    path: FilePath, tree: str | None, suits: Callable[[Sequence[str]], bool], encoding: str | None = None
) -> Table:
    """`suits` picks among trees or sheets by their columns, unless `tree` names one, or an HDF5 group."""
    path = unpacked(path)
    if os.path.isdir(path):
        return FolderTable(path)
    kind = zipped_format(path) or format_of(path)
    if kind == "npz":
        return npz_table(path)
    if kind == "xlsx":
        return workbook_table(path, tree, suits)
    if kind == "hdf5" and not is_own_file(path):
        return hdf5_table(path, tree)
    if kind == "root":
        return RootTable(path, tree, suits)
    if kind == "parquet":
        return ParquetTable(path)
    if kind == "text":
        return TextTable(path, encoding)
    raise InputError(f"{path}: a table is needed here (such as text, Parquet or ROOT), not this file of type {kind}")
