"""Writes blocks of flat columns as CSV, Parquet or ROOT, holding one block at a time."""

import csv
import filecmp
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.errors import require
from gpuprop.flat_table import Columns
from gpuprop.io.files import FilePath
from gpuprop.io.tables.table import SETTINGS
from gpuprop.io.tables.text_cells import escaped

FORMATS = {".csv": "csv", ".parquet": "parquet", ".root": "root"}
TREE = "tracks"


def table_format(path: FilePath) -> str | None:
    """The format that an output's name asks for, or None for HDF5. Raises if its library is missing."""
    kind = FORMATS.get(Path(path).suffix.lower())
    if kind == "parquet":
        require("pyarrow.parquet", "io", "writing Parquet")
    if kind == "root":
        require("uproot", "io", "writing ROOT")
    return kind


def sibling_table(path: FilePath, name: str) -> Path:
    """The file of a further table, as fit.hits.csv is beside fit.csv."""
    return Path(path).with_suffix(f".{name}{Path(path).suffix}")


def write_table(path: Path, kind: str, blocks: Iterator[Columns], settings: Mapping[str, Any]) -> None:
    """There must be a first block, even if it has no rows."""
    if kind == "csv":
        _write_csv(path, blocks)
    else:
        write = _write_parquet if kind == "parquet" else _write_root
        write(path, blocks, json.dumps(settings, default=str, sort_keys=True))


def same_table(new: Path, old: Path, kind: str) -> bool:
    if kind != "root":
        return filecmp.cmp(new, old, shallow=False)
    # A ROOT file holds the time of its writing, so it is known by the run's checksum among its settings.
    uproot = require("uproot", "io", "writing ROOT")
    try:
        with open(new, "rb") as first, open(old, "rb") as second, uproot.open(first) as a, uproot.open(second) as b:
            same = str(a[SETTINGS]) == str(b[SETTINGS]) and a[TREE].keys() == b[TREE].keys()
            return bool(same and new.stat().st_size == old.stat().st_size)
    except (OSError, ValueError, KeyError, uproot.DeserializationError):
        return False


def _valid(text: str) -> str:
    """Bytes that were not UTF-8 in the input are spelled out, as in \\xb5."""
    return text if text.isascii() else text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def _cell(text: str) -> str:
    return _valid(escaped(text))


def _write_csv(path: Path, blocks: Iterator[Columns]) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for number, block in enumerate(blocks):
            if not number:
                writer.writerow(map(_cell, block))
            cells = [map(_cell, c.tolist()) if c.dtype.kind == "U" else c.tolist() for c in block.values()]
            writer.writerows(zip(*cells, strict=True))


def _numbers(column: np.ndarray) -> np.ndarray:
    return column.astype(float) if column.dtype.kind == "f" and column.itemsize not in (4, 8) else column


def _write_parquet(path: Path, blocks: Iterator[Columns], settings: str) -> None:
    arrow, parquet = (require(name, "io", "writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))

    def array(column: np.ndarray) -> Any:
        if column.dtype.kind == "U":
            return arrow.array(map(_valid, column.tolist()), arrow.string())
        return arrow.array(_numbers(column))

    tables = (arrow.table({_valid(k): array(c) for k, c in b.items()}, metadata={SETTINGS: settings}) for b in blocks)
    first = next(tables)
    with open(path, "wb") as file, parquet.ParquetWriter(file, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def _branch_names(block: Columns) -> list[str]:
    """ROOT gives a meaning to brackets, colons and slashes in a branch's name."""
    names: list[str] = []
    for given in block:
        name = re.sub(r"[^\w.]", "_", given, flags=re.ASCII) or "unnamed"
        while name != given and (name in block or name in names):
            name += "_"
        names.append(name)
    return names


def _write_root(path: Path, blocks: Iterator[Columns], settings: str) -> None:
    uproot, awkward = (require(name, "io", "writing ROOT") for name in ("uproot", "awkward"))

    def array(column: np.ndarray) -> Any:
        return awkward.Array(list(map(_valid, column.tolist()))) if column.dtype.kind == "U" else _numbers(column)

    first = next(blocks)
    names = _branch_names(first)
    types = ["string" if column.dtype.kind == "U" else _numbers(column).dtype for column in first.values()]
    with open(path, "w+b") as stream, uproot.recreate(stream) as file:
        file[SETTINGS] = settings
        tree = file.mktree(TREE, dict(zip(names, types, strict=True)))
        for block in itertools.chain([first], blocks):
            if len(next(iter(block.values()))):
                tree.extend(dict(zip(names, map(array, block.values()), strict=True)))
