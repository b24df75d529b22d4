"""Writes HDF5 files by plain offsets, so that any process can fill any rows, and a kill spoils nothing.

The HDF5 library only draws up the file's structure, in memory. The rows go to their places with pwrite, and the
structure is written last: until then the file is not HDF5 at all.
"""

import dataclasses
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xxhash


@dataclasses.dataclass(frozen=True)
class Column:
    """A dataset with one row a track or a target."""

    tail: tuple[int, ...]
    dtype: np.dtype
    offset: int = 0

    @property
    def row_bytes(self) -> int:
        return int(np.prod(self.tail, dtype=int)) * self.dtype.itemsize


class _Sketch(io.RawIOBase):
    """A file that remembers what was written, and takes no room for what was not."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.writes.append((self._position, bytes(data)))
        self.size = max(self.size, self.seek(len(data), 1))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        start, content = self._position, bytearray(len(buffer))
        for offset, data in self.writes:
            first, stop = max(offset, start), min(offset + len(data), start + len(content))
            if first < stop:
                content[first - start : stop - start] = data[first - offset : stop - offset]
        memoryview(buffer)[:] = content
        self.seek(len(content), 1)
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def storable(array: np.ndarray) -> np.ndarray:
    """Text becomes UTF-8 of a fixed width."""
    if array.dtype.kind == "O":
        array = np.array([x.decode() if isinstance(x, bytes) else str(x) for x in array.flat], str).reshape(array.shape)
    return np.asarray(np.char.encode(array, "utf-8", "surrogateescape"), "S") if array.dtype.kind == "U" else array


class Structure:
    def __init__(
        self,
        columns: Mapping[str, tuple[int, Column]],
        constants: Mapping[str, np.ndarray],
        attributes: Mapping[str, Mapping[str, Any]],
    ) -> None:
        """`columns` gives each its number of rows; `attributes` are by the path of their owner."""
        self._sketch, self.columns = _Sketch(), {}
        with h5py.File(self._sketch, "w") as file:
            for name, value in constants.items():
                file.create_dataset(name, data=storable(value), track_times=False)
            for name, (rows, column) in columns.items():
                plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                stored = h5py.string_dtype("utf-8", column.dtype.itemsize) if column.dtype.kind == "S" else column.dtype
                made = file.create_dataset(
                    name, (rows, *column.tail), stored, dcpl=plan, fill_time="never", track_times=False
                )
                self.columns[name] = dataclasses.replace(column, offset=made.id.get_offset() if made.size else 0)
            for owner, values in attributes.items():
                if owner in file:
                    file[owner].attrs.update(values)

    def complete(self, path: Path) -> None:
        with open(path, "r+b") as file:
            file.truncate(self._sketch.size)
            for offset, data in self._sketch.writes:
                file.seek(offset)
                file.write(data)


def write_rows(path: Path, columns: Mapping[str, Column], first: int, arrays: Mapping[str, np.ndarray]) -> str:
    """Put each array in its column, from the row `first` on. Returns the checksum of what was written."""
    digest, descriptor = xxhash.xxh3_64(), os.open(path, os.O_WRONLY)
    try:
        for name, column in columns.items():
            array = storable(
                arrays[name].astype(str) if column.dtype.kind == "S" != arrays[name].dtype.kind else arrays[name]
            )
            data = np.ascontiguousarray(array, column.dtype).reshape(-1).view(np.uint8).data
            digest.update(data)
            start = position = column.offset + first * column.row_bytes
            while len(data):
                written = os.pwrite(descriptor, data, position)
                data, position = data[written:], position + written
            if hasattr(os, "posix_fadvise") and position > start:
                # This starts the disk now, so that the final fsync has little left to wait for, and it frees
                # the cached pages of the pieces just before, which are the cheapest to fill again.
                start = max(column.offset, start - 8 * (position - start))
                os.posix_fadvise(descriptor, start, position - start, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(descriptor)
    return digest.hexdigest()


def checksum_rows(path: Path, columns: Mapping[str, Column], first: int, count: int) -> str:
    digest = xxhash.xxh3_64()
    with open(path, "rb") as file:
        for column in columns.values():
            file.seek(column.offset + first * column.row_bytes)
            digest.update(file.read(count * column.row_bytes))
    return digest.hexdigest()


def write_whole(path: Path, arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Mapping[str, Any]]) -> None:
    stored = {name: storable(np.asarray(array)) for name, array in arrays.items()}
    rows = {name: array for name, array in stored.items() if array.ndim}
    constants = {name: array for name, array in stored.items() if not array.ndim}
    structure = Structure(
        {name: (len(a), Column(a.shape[1:], a.dtype)) for name, a in rows.items()}, constants, attributes
    )
    path.touch()
    write_rows(path, structure.columns, 0, rows)
    structure.complete(path)
