"""Arrow tables, and Parquet files or folders of them, flat or with one row per event."""

import contextlib
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from gpuprop.errors import InputError, log, require
from gpuprop.io.files import FilePath, as_input_error, read_head
from gpuprop.io.tables.table import SETTINGS, Block, Flattener, RawColumn, Table, text_column
from gpuprop.io.units import parse_number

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


def parquet_files(folder: FilePath) -> list[Path]:
    """In natural order, so that part-2 comes before part-10. Names that start with "." or "_" hold no rows."""
    files = [
        path
        for path in Path(folder).rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
        and (path.suffix.lower() == ".parquet" or read_head(path, 4) == b"PAR1")
    ]
    if not files:
        raise InputError(f"{folder}: not a regular file, and as a folder it holds no Parquet files; name a file")
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


class FolderTable(Table):
    """A folder named like "run=7" gives its rows that column."""

    def __init__(self, path: FilePath) -> None:
        self.path, self._files = path, parquet_files(path)
        self.names = self._names(ParquetTable(self._files[0]))
        log.info(f"{path}: reading its {len(self._files)} Parquet files")

    def _keys(self, part: ParquetTable) -> dict[str, str]:
        pairs = (name.split("=", 1) for name in Path(part.path).relative_to(self.path).parts[:-1] if "=" in name)
        return {key: unquote(value) for key, value in pairs if key not in part.names}

    def _names(self, part: ParquetTable) -> list[str]:
        return [*part.names, *self._keys(part)]

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        entries = 0
        for part in map(ParquetTable, self._files):
            if odd := set(self._names(part)) ^ set(self.names):
                raise InputError(f"only one of {self._files[0]} and {part.path} has '{min(odd)}'; read them apart")
            part.collection, keys = self.collection, self._keys(part)
            for block in part.blocks(*([name for name in some if name not in keys] for some in (numeric, others))):
                count = len(next(iter(block.values())))
                if "entry" in block and "entry" not in self.names:
                    block["entry"] = block["entry"] + entries
                for key in keys.keys() & {*numeric, *others}:
                    block[key] = np.full(count, _value(keys[key], key in numeric))
                yield block
            entries += part.entries


def _value(text: str, numeric: bool) -> float | str:
    if not numeric:
        return int(text) if re.fullmatch(r"-?\d{1,18}", text) else text
    return np.nan if (number := parse_number(text)) is None else number
