"""Writes rows to their offsets in a file, and reads them back for a checksum.

A client of a network file system writes whole pages from its own cache, and takes what lies beyond the end that it
knows of for zeros. So machines can share a file only if it has its full size, and each page has one writer.
"""

import contextlib
import dataclasses
import errno
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import xxhash

PAGE = 1 << 16  # the largest in use, on ARM and POWER
SECTOR = 1 << 12  # a read that bypasses the cache must be aligned to it
READ_BYTES = 1 << 21
ByteSpan = tuple[int, bytes | memoryview]  # an offset, and the bytes to write there


@dataclasses.dataclass(frozen=True)
class StoredColumn:
    """A dataset with one row per track or target."""

    row_shape: tuple[int, ...]
    dtype: np.dtype
    offset: int = 0

    @property
    def row_bytes(self) -> int:
        return math.prod(self.row_shape) * self.dtype.itemsize


def storable(array: np.ndarray) -> np.ndarray:
    """Text becomes UTF-8 of a fixed width."""
    if array.dtype.kind == "O":
        array = np.array([x.decode() if isinstance(x, bytes) else str(x) for x in array.flat], str).reshape(array.shape)
    return np.asarray(np.char.encode(array, "utf-8", "surrogateescape"), "S") if array.dtype.kind == "U" else array


def write_rows(path: Path, columns: Mapping[str, StoredColumn], first: int, arrays: Mapping[str, np.ndarray]) -> str:
    """Put each array in its column, from the row `first` on. Returns the checksum of what was written."""
    digest = xxhash.xxh3_64()
    write_spans(path, _spans(columns, first, arrays, digest))
    return digest.hexdigest()


def write_whole_pages(
    path: Path, columns: Mapping[str, StoredColumn], first: int, arrays: Mapping[str, np.ndarray]
) -> tuple[str, list[ByteSpan]]:
    """As write_rows, but what shares a page with other rows is returned, for one process to write."""
    digest = xxhash.xxh3_64()
    edges: list[ByteSpan] = []

    def middles() -> Iterator[ByteSpan]:
        for offset, data in _spans(columns, first, arrays, digest):
            start = min(-offset % PAGE, len(data))
            stop = start + (len(data) - start) // PAGE * PAGE
            edges.extend([(offset, bytes(data[:start])), (offset + stop, bytes(data[stop:]))])
            yield offset + start, data[start:stop]

    write_spans(path, middles())
    return digest.hexdigest(), edges


def _spans(
    columns: Mapping[str, StoredColumn], first: int, arrays: Mapping[str, np.ndarray], digest: xxhash.xxh3_64
) -> Iterator[ByteSpan]:
    for name, column in columns.items():
        array = storable(
            arrays[name].astype(str) if column.dtype.kind == "S" != arrays[name].dtype.kind else arrays[name]
        )
        data = np.ascontiguousarray(array, column.dtype).reshape(-1).view(np.uint8).data
        digest.update(data)
        yield column.offset + first * column.row_bytes, data


def write_spans(path: Path, spans: Iterable[ByteSpan]) -> None:
    # Not open for reading, or an NFS client would fetch the pages around a span and write them back.
    descriptor = os.open(path, os.O_WRONLY | getattr(os, "O_BINARY", 0))
    try:
        for offset, data in spans:
            done = 0
            while done < len(data):
                done += _write_at(descriptor, memoryview(data)[done:], offset + done)
            if done and hasattr(os, "posix_fadvise"):
                # This starts the disk now, so that the final fsync has little left to wait for, and it frees
                # the cached pages of the chunks just before, which are the cheapest to fill again.
                start = max(0, offset - 8 * done)
                with contextlib.suppress(OSError):
                    os.posix_fadvise(descriptor, start, offset + done - start, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(descriptor)


def _write_at(descriptor: int, data: memoryview, offset: int) -> int:
    if hasattr(os, "pwrite"):
        return os.pwrite(descriptor, data, offset)
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.write(descriptor, data)


def checksum_rows(path: Path, columns: Mapping[str, StoredColumn], first: int, count: int) -> str:
    """The checksum of the rows as stored. It bypasses this machine's cache where the system allows that."""
    ranges = [(column.offset + first * column.row_bytes, count * column.row_bytes) for column in columns.values()]
    try:
        return _checksum(path, ranges, getattr(os, "O_DIRECT", 0))
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        return _checksum(path, ranges, 0)


def _checksum(path: Path, ranges: list[tuple[int, int]], flags: int) -> str:
    # From the allocator, since freshly mapped pages would be faulted in again for each chunk.
    digest, memory = xxhash.xxh3_64(), np.empty(READ_BYTES + SECTOR, np.uint8)
    buffer = memory[-memory.ctypes.data % SECTOR :][:READ_BYTES].data
    with open(path, "rb", buffering=0, opener=lambda name, usual: os.open(name, usual | flags)) as file:
        for offset, left in ranges:
            while left:
                skipped = offset % SECTOR
                file.seek(offset - skipped)
                size = file.readinto(buffer[: math.ceil((skipped + left) / SECTOR) * SECTOR])
                data = buffer[skipped : min(size, skipped + left)]
                if not data:
                    break
                digest.update(data)
                offset, left = offset + len(data), left - len(data)
    return digest.hexdigest()
