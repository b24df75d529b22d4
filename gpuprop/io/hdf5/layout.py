"""Writes HDF5 files by plain offsets, so that any process can fill any rows, and a kill spoils nothing.

The HDF5 library only lays out the file's structure, in memory. The rows go to their places directly, and the
structure is written last: until then the file is not HDF5 at all.
"""

import dataclasses
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuprop.io.hdf5.rows import StoredColumn, storable, write_rows, write_spans


class _SparseFile(io.RawIOBase):
    """A file that keeps in memory only the bytes that were written."""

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


class Structure:
    def __init__(
        self,
        columns: Mapping[str, tuple[int, StoredColumn]],
        constants: Mapping[str, np.ndarray],
        attributes: Mapping[str, Mapping[str, Any]],
    ) -> None:
        """`columns` holds each dataset's row count and type. `attributes` is keyed by the path of their owner."""
        self._metadata, self.columns = _SparseFile(), {}
        with h5py.File(self._metadata, "w") as file:
            for name, value in constants.items():
                file.create_dataset(name, data=storable(value), track_times=False)
            for name, (rows, column) in columns.items():
                properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                stored = h5py.string_dtype("utf-8", column.dtype.itemsize) if column.dtype.kind == "S" else column.dtype
                made = file.create_dataset(
                    name, (rows, *column.row_shape), stored, dcpl=properties, fill_time="never", track_times=False
                )
                self.columns[name] = dataclasses.replace(column, offset=made.id.get_offset() if made.size else 0)
            for owner, values in attributes.items():
                if owner in file:
                    file[owner].attrs.update(values)

    def reserve(self, path: Path) -> None:
        """Give the file its full size, so that no writer of rows extends it."""
        with open(path, "r+b") as file:
            file.truncate(self._metadata.size)

    def complete(self, path: Path) -> None:
        self.reserve(path)
        write_spans(path, self._metadata.writes)

    def is_in(self, path: Path) -> bool:
        with open(path, "rb") as file:
            for offset, data in self._metadata.writes:
                file.seek(offset)
                self._metadata.seek(offset)
                if file.read(len(data)) != self._metadata.read(len(data)):
                    return False
            return file.seek(0, io.SEEK_END) == self._metadata.size


def write_whole(path: Path, arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Mapping[str, Any]]) -> None:
    stored = {name: storable(np.asarray(array)) for name, array in arrays.items()}
    rows = {name: array for name, array in stored.items() if array.ndim}
    constants = {name: array for name, array in stored.items() if not array.ndim}
    structure = Structure(
        {name: (len(a), StoredColumn(a.shape[1:], a.dtype)) for name, a in rows.items()}, constants, attributes
    )
    path.touch()
    write_rows(path, structure.columns, 0, rows)
    structure.complete(path)
