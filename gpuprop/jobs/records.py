"""Scratch files of fixed records, which can be sorted in memory that does not grow with their number."""

import bisect
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

BLOCK_BYTES = 1 << 23  # of the records that are in memory at once
MOST_BUCKETS = 256


@dataclasses.dataclass(frozen=True)
class RecordFile:
    path: Path
    dtype: np.dtype

    def __len__(self) -> int:
        return self.path.stat().st_size // self.dtype.itemsize

    @property
    def block_rows(self) -> int:
        return max(BLOCK_BYTES // self.dtype.itemsize, 1)

    def beside(self, suffix: str) -> "RecordFile":
        return RecordFile(self.path.with_name(f"{self.path.name}-{suffix}"), self.dtype)

    def write(self, blocks: Iterable[np.ndarray], mode: str = "wb") -> None:
        with open(self.path, mode) as file:
            for block in blocks:
                file.write(block.view(np.uint8).data)

    def read(self, rows: range) -> np.ndarray:
        return np.fromfile(self.path, self.dtype, len(rows), offset=rows.start * self.dtype.itemsize)

    def blocks(self, rows: range | None = None) -> Iterator[np.ndarray]:
        rows = range(len(self)) if rows is None else rows
        for first in range(0, len(rows), self.block_rows):
            yield self.read(rows[first : first + self.block_rows])

    def rows_between(self, key: str, low: int, high: int) -> range:
        """The rows whose keys are from `low` to `high`, in a file that is sorted by that key."""

        def key_at(row: int) -> int:
            return int(self.read(range(row, row + 1))[key][0])

        rows = range(len(self))
        return rows[bisect.bisect_left(rows, low, key=key_at) : bisect.bisect_right(rows, high, key=key_at)]


def as_records(columns: Mapping[str, np.ndarray], dtype: np.dtype, count: int) -> np.ndarray:
    records = np.zeros(count, dtype)
    for name, column in columns.items():
        records[name] = column
    return records


def write_sorted(file: RecordFile, blocks: Iterable[np.ndarray], key: str) -> None:
    """Write the records by ascending key, and those of one key in their order."""
    last, moved = None, False

    def watched() -> Iterator[np.ndarray]:
        nonlocal last, moved
        for block in filter(len, blocks):
            keys = block[key]
            moved = moved or bool((keys[1:] < keys[:-1]).any() or (last is not None and keys[0] < last))
            last = keys[-1]
            yield block

    file.write(watched())
    if moved:
        unsorted = file.beside("unsorted")
        file.path.replace(unsorted.path)
        file.write(take_sorted(unsorted, key))


def take_sorted(file: RecordFile, key: str) -> Iterator[np.ndarray]:
    """The records in blocks, stably sorted by a key of integers. The file is deleted.

    A file that is too large for the memory is dealt into files for equal ranges of the key, which are taken in turn.
    """
    ends = [end for block in file.blocks() for end in (int(block[key].min()), int(block[key].max()))]
    low, high = min(ends, default=0), max(ends, default=0)
    if len(file) <= file.block_rows or low == high:
        for block in file.blocks():
            yield block[np.argsort(block[key], kind="stable")]
        file.path.unlink()
        return
    # The lowest and the highest key part, so the ranges shrink until the recursion ends.
    count = min(2 * len(file) // file.block_rows, MOST_BUCKETS)
    edges = np.array([low + (high - low) * i // count for i in range(1, count)], file.dtype[key])
    buckets = [file.beside(str(i)) for i in range(count)]
    for bucket in buckets:
        bucket.write([])
    for block in file.blocks():
        place = np.searchsorted(edges, block[key])
        parts = np.split(block[np.argsort(place, kind="stable")], np.cumsum(np.bincount(place))[:-1])
        for bucket, part in zip(buckets, parts, strict=False):
            if len(part):
                bucket.write([part], "ab")
    file.path.unlink()
    for bucket in buckets:
        yield from take_sorted(bucket, key)
