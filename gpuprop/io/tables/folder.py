"""A folder of Parquet files as one table."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from gpuprop.errors import InputError, log
from gpuprop.io.files import FilePath, read_head
from gpuprop.io.tables.parquet import ParquetTable
from gpuprop.io.tables.table import Block, Table
from gpuprop.io.units import parse_number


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
