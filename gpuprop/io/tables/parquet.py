"""Arrow tables and Parquet, flat or with one row per event."""

import contextlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from gpuprop.errors import InputError, require
from gpuprop.io.files import FilePath, as_input_error
from gpuprop.io.tables.table import SETTINGS, Block, Flattener, RawColumn, Table, text_column

VALUES = 50_000  # roughly, per column in one block


class ArrowTable(Table):
    def __init__(self, table: Any, path: FilePath = "the table") -> None:
        self.path, self._arrow = path, require("pyarrow", "io", "reading an Arrow table")
        self._table = self._arrow.table(table)
        if len(set(self._table.column_names)) < self._table.num_columns:
            raise InputError(f"{path}: two columns have the same name; rename one")
        self.names = list(self._columns(self._table.slice(0, 0)))
        self.settings = (self._table.schema.metadata or {}).get(SETTINGS.encode(), b"").decode(errors="replace")

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        columns = self._columns(self._table)
        yield Flattener(self, numeric)({name: self._convert(columns[name]) for name in (*numeric, *others)})

    def _columns(self, table: Any) -> dict[str, Any]:
        """Each column, with the members of records, and of lists of records, as "record.member"."""
        arrow, found = self._arrow, {}
        waiting = [(name, table[name].combine_chunks()) for name in table.column_names]
        for name, array in waiting:
            if arrow.types.is_struct(array.type):
                waiting += [(f"{name}.{f.name}", part) for f, part in zip(array.type, array.flatten(), strict=True)]
            elif self._is_list(array) and arrow.types.is_struct(array.type.value_type):
                offsets = np.concatenate([[0], np.cumsum(self._lengths(array))])
                members = zip(array.type.value_type, array.flatten().flatten(), strict=True)
                waiting += [
                    (f"{name}.{f.name}", arrow.LargeListArray.from_arrays(offsets, part)) for f, part in members
                ]
            else:
                found[name] = array
        return found

    def _is_list(self, array: Any) -> bool:
        types = self._arrow.types
        return any(test(array.type) for test in (types.is_list, types.is_large_list, types.is_fixed_size_list))

    def _lengths(self, array: Any) -> np.ndarray:
        compute = require("pyarrow.compute", "io", "reading Parquet")
        return np.asarray(compute.list_value_length(array).fill_null(0), int)

    def _convert(self, array: Any) -> RawColumn:
        types, counts = self._arrow.types, None
        if self._is_list(array):
            array, counts = array.flatten(), self._lengths(array)
        if types.is_dictionary(array.type):
            array = array.dictionary_decode()
        if types.is_nested(array.type) or types.is_binary(array.type):
            return None
        if types.is_decimal(array.type) or (types.is_boolean(array.type) and array.null_count):
            array = array.cast("float64")
        if types.is_integer(array.type) or types.is_floating(array.type) or types.is_boolean(array.type):
            values = array.to_numpy(zero_copy_only=False)
            # Integers with missing values arrive as floats, which would round the large ones.
            if not (types.is_integer(array.type) and array.null_count and (np.abs(values) >= 2**53).any()):
                return values, counts
        return text_column(array.cast("string").fill_null("").to_pylist()), counts


class ParquetTable(ArrowTable):
    def __init__(self, path: FilePath) -> None:
        self.path = path
        self._arrow, parquet = (require(name, "io", "reading Parquet") for name in ("pyarrow", "pyarrow.parquet"))
        with self._reading(ValueError):
            self._file = parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)
            self._empty = self._file.schema_arrow.empty_table()
        super().__init__(self._empty, path)
        self.entries: int = self._file.metadata.num_rows

    def _reading(self, *others: type[Exception]) -> contextlib.AbstractContextManager[None]:
        errors = self._arrow.ArrowException, OSError, *others
        return as_input_error(f"{self.path}: a truncated or damaged Parquet file", *errors)

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        flatten, wanted, metadata = Flattener(self, numeric), [*numeric, *others], self._file.metadata
        top = [name for name in self._empty.column_names if any(w == name or w.startswith(f"{name}.") for w in wanted)]
        with self._reading():
            rows = VALUES
            if metadata.num_rows:
                group = metadata.row_group(0)
                longest = max(group.column(i).num_values for i in range(group.num_columns))
                rows = max(1, VALUES * group.num_rows // max(longest, 1))
            batches = self._file.iter_batches(rows, columns=top, use_threads=False)
            for table in map(self._arrow.table, batches) if metadata.num_rows else [self._empty]:
                columns = self._columns(table)
                yield flatten({name: self._convert(columns[name]) for name in wanted})
