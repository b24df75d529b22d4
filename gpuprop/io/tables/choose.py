"""Opens a table with the reader that its content calls for."""

from collections.abc import Callable, Sequence

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath, format_of
from gpuprop.io.tables.parquet import ParquetTable
from gpuprop.io.tables.root import RootTable
from gpuprop.io.tables.table import Table
from gpuprop.io.tables.text import TextTable


def open_table(
    path: FilePath, tree: str | None, suits: Callable[[Sequence[str]], bool], encoding: str | None = None
) -> Table:
    """`suits` picks among a ROOT file's trees by their columns, unless `tree` names one."""
    kind = format_of(path)
    if kind == "root":
        return RootTable(path, tree, suits)
    if kind == "parquet":
        return ParquetTable(path)
    if kind == "text":
        return TextTable(path, encoding)
    raise InputError(f"{path}: a table is needed here (text, Parquet or ROOT), not a file of type {kind}")
