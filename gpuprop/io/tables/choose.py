"""Opens a table with the reader that its content calls for.

A folder of Parquet files is one table, and subfolders such as run=7 become columns. A file may be compressed with gzip,
bz2, xz or zst, or be the only one in a zip or tar archive. Except for gzipped text, it is unpacked into the temporary
folder.

Text may be UTF-8, UTF-16 or Western, with commas, semicolons, tabs, bars or spaces between the cells. It may have
decimal commas, Fortran exponents, titles, repeated headers, and comments that start with ``#``, ``%``, ``!`` or ``//``.
A comment such as ``# units: cm, GeV`` gives the units. A cell that is not a number is an error, and so is ``1,200``
where the comma could mark decimals or thousands. The io extra makes large text files many times faster to read.

So that a damaged file cannot fill the memory, a line may have 1,048,576 characters, and any million characters may be
99% blank. A compressed file may unpack to 100 MB plus 1,000 times its size.
"""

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
