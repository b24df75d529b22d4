"""Arrays side by side in a card's memory, and their way there and back.

An array in pinned memory is copied by the card alone. The others are staged: the host copies them through a pinned
window, a piece at a time and on several threads, while the card moves the piece in the other window.
"""

import functools
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gpuprop.backends.codegen.layout import round_up
from gpuprop.backends.cpu.running import usable_cores
from gpuprop.backends.cuda import pinned
from gpuprop.backends.cuda.device import import_cupy

ALIGNMENT = 256
WINDOW = 1 << 25  # bytes
SHARE = 1 << 21  # bytes that a thread copies at a time
COPYING_THREADS = min(usable_cores(), 8)

Copy = tuple[np.ndarray, np.ndarray]  # bytes: to, from


@functools.cache
def _copiers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(COPYING_THREADS, "gpuprop-copy")


def copy_on_host(copies: list[Copy]) -> None:
    if COPYING_THREADS == 1 or sum(len(sink) for sink, _ in copies) < 2 * SHARE:
        for sink, source in copies:
            sink[:] = source
        return
    shares = [
        (sink[first : first + SHARE], source[first : first + SHARE])
        for sink, source in copies
        for first in range(0, len(sink), SHARE)
    ]
    list(_copiers().map(lambda share: np.copyto(*share), shares))


class Parcel:
    """Make it, and use it, with its stream current."""

    def __init__(self, stream: Any, arrays: Mapping[str, np.ndarray], most_bytes: Mapping[str, int]) -> None:
        """It has room for `most_bytes` of each array."""
        cupy, self._stream = import_cupy(), stream
        self._direct = [name for name, array in arrays.items() if pinned.is_pinned(array)]
        self._staged = [name for name in arrays if name not in self._direct]
        sizes = {name: round_up(size, ALIGNMENT) for name, size in most_bytes.items()}
        self._device = cupy.empty(sum(sizes.values()), np.uint8)
        staged = sum(sizes[name] for name in self._staged)
        self._windows = [
            np.frombuffer(cupy.cuda.alloc_pinned_memory(size), np.uint8, size)
            for size in (min(staged, WINDOW), min(staged - WINDOW, WINDOW))
            if size > 0
        ]
        self._parts: dict[str, tuple[int, np.ndarray]] = {}  # each one's offset and bytes
        self._pieces: list[range] = []  # of the staged bytes, which come first

    def pack(self, parts: Mapping[str, np.ndarray]) -> dict[str, int]:
        """Take on some contiguous rows of each array. Returns their addresses on the card."""
        end = staged = 0
        for name in self._staged + self._direct:
            self._parts[name] = end, parts[name].reshape(-1).view(np.uint8)
            end += round_up(parts[name].nbytes, ALIGNMENT)
            staged = staged if name in self._direct else end
        self._pieces = [range(first, min(first + WINDOW, staged)) for first in range(0, staged, WINDOW)]
        return {name: self._device.data.ptr + offset for name, (offset, _) in self._parts.items()}

    def upload(self) -> None:
        """The stream must have passed the last upload."""
        with pinned.pool.lock:
            for there, part in self._direct_parts():
                there.copy_from_host_async(part.ctypes.data, len(part))
        for turn, piece in enumerate(self._pieces):
            copy_on_host(self._in_window(turn))
            if 0 < turn < len(self._pieces) - 1:
                self._stream.synchronize()  # the next piece takes the window of the one before this
            (self._device.data + piece.start).copy_from_host_async(self._windows[turn % 2].ctypes.data, len(piece))

    def start_download(self) -> None:
        with pinned.pool.lock:
            for there, part in self._direct_parts():
                there.copy_to_host_async(part.ctypes.data, len(part))
        self._fetch(0)

    def finish_download(self) -> None:
        self._stream.synchronize()
        for turn in range(len(self._pieces)):
            if turn:
                self._stream.synchronize()
            self._fetch(turn + 1)
            copy_on_host([(part, window) for window, part in self._in_window(turn)])

    def _fetch(self, turn: int) -> None:
        for piece in self._pieces[turn : turn + 1]:
            (self._device.data + piece.start).copy_to_host_async(self._windows[turn % 2].ctypes.data, len(piece))

    def _direct_parts(self) -> Iterator[tuple[Any, np.ndarray]]:
        for offset, part in (self._parts[name] for name in self._direct):
            yield self._device.data + offset, part

    def _in_window(self, turn: int) -> list[Copy]:
        """For each array with bytes in a piece: their place in its window, and the bytes themselves."""
        piece, window, copies = self._pieces[turn], self._windows[turn % 2], []
        for offset, part in (self._parts[name] for name in self._staged):
            first, stop = max(offset, piece.start), min(offset + len(part), piece.stop)
            if first < stop:
                copies.append((window[first - piece.start : stop - piece.start], part[first - offset : stop - offset]))
        return copies
