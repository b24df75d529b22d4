"""A staging buffer: arrays packed side by side in a GPU's memory, and the copies to and from it.

The host copies them through two pinned buffers from CuPy's pool, a piece at a time and on several threads, while the
GPU moves the piece in the other buffer. So the pinned memory does not grow with a call, and holds no result.
"""

import functools
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np

from gpuprop.backends.codegen.layout import round_up
from gpuprop.backends.cpu.running import usable_cores
from gpuprop.backends.cuda.device import import_cupy

if TYPE_CHECKING:
    from cupy.cuda import Stream

ALIGNMENT = 256
PINNED_BYTES = 1 << 25  # in each pinned buffer
BYTES_PER_TASK = 1 << 21  # that a thread copies at a time
COPYING_THREADS = min(usable_cores(), 8)

Copy = tuple[np.ndarray, np.ndarray]  # bytes: to, from


@functools.cache
def _thread_pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(COPYING_THREADS, "gpuprop-copy")


def copy_on_host(copies: list[Copy]) -> None:
    if COPYING_THREADS == 1 or sum(len(sink) for sink, _ in copies) < 2 * BYTES_PER_TASK:
        for sink, source in copies:
            sink[:] = source
        return
    tasks = [
        (sink[first : first + BYTES_PER_TASK], source[first : first + BYTES_PER_TASK])
        for sink, source in copies
        for first in range(0, len(sink), BYTES_PER_TASK)
    ]
    list(_thread_pool().map(lambda task: np.copyto(*task), tasks))


class StagingBuffer:
    """Make it, and use it, with its stream current."""

    def __init__(self, stream: "Stream", most_bytes: Iterable[int]) -> None:
        """It has room for arrays of these sizes."""
        cupy, self._stream = import_cupy(), stream
        total = sum(round_up(size, ALIGNMENT) for size in most_bytes)
        self._device = cupy.empty(total, np.uint8)
        self._pinned = [
            np.frombuffer(cupy.cuda.alloc_pinned_memory(size), np.uint8, size)
            for size in (min(total, PINNED_BYTES), min(total - PINNED_BYTES, PINNED_BYTES))
            if size > 0
        ]
        self._parts: dict[str, tuple[int, np.ndarray]] = {}  # each one's offset and bytes
        self._pieces: list[range] = []  # of the bytes, each of which fits a pinned buffer

    def pack(self, parts: Mapping[str, np.ndarray]) -> dict[str, int]:
        """Lay out some contiguous rows of each array. Returns their addresses on the GPU."""
        end = 0
        for name, part in parts.items():
            self._parts[name] = end, part.reshape(-1).view(np.uint8)
            end += round_up(part.nbytes, ALIGNMENT)
        self._pieces = [range(first, min(first + PINNED_BYTES, end)) for first in range(0, end, PINNED_BYTES)]
        return {name: self._device.data.ptr + offset for name, (offset, _) in self._parts.items()}

    def upload(self) -> None:
        """The last upload must have finished."""
        for index, piece in enumerate(self._pieces):
            copy_on_host(self._host_copies(index))
            if 0 < index < len(self._pieces) - 1:
                self._stream.synchronize()  # the next piece reuses the buffer of the one before this
            (self._device.data + piece.start).copy_from_host_async(self._pinned[index % 2].ctypes.data, len(piece))

    def start_download(self) -> None:
        self._fetch(0)

    def finish_download(self) -> None:
        self._stream.synchronize()
        for index in range(len(self._pieces)):
            if index:
                self._stream.synchronize()
            self._fetch(index + 1)
            copy_on_host([(part, pinned) for pinned, part in self._host_copies(index)])

    def _fetch(self, index: int) -> None:
        for piece in self._pieces[index : index + 1]:
            (self._device.data + piece.start).copy_to_host_async(self._pinned[index % 2].ctypes.data, len(piece))

    def _host_copies(self, index: int) -> list[Copy]:
        """For each array with bytes in a piece: their place in its pinned buffer, and the bytes themselves."""
        piece, pinned, copies = self._pieces[index], self._pinned[index % 2], []
        for offset, part in self._parts.values():
            first, stop = max(offset, piece.start), min(offset + len(part), piece.stop)
            if first < stop:
                copies.append((pinned[first - piece.start : stop - piece.start], part[first - offset : stop - offset]))
        return copies
