"""Arrays side by side in a card's memory, and their way there and back.

The host copies them through two pinned windows from CuPy's pool, a piece at a time and on several threads, while the
card moves the piece in the other window. So the pinned memory does not grow with a call, and no result lies in it.
"""

import functools
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gpuprop.backends.codegen.layout import round_up
from gpuprop.backends.cpu.running import usable_cores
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

    def __init__(self, stream: Any, most_bytes: Iterable[int]) -> None:
        """It has room for arrays of these sizes."""
        cupy, self._stream = import_cupy(), stream
        total = sum(round_up(size, ALIGNMENT) for size in most_bytes)
        self._device = cupy.empty(total, np.uint8)
        self._windows = [
            np.frombuffer(cupy.cuda.alloc_pinned_memory(size), np.uint8, size)
            for size in (min(total, WINDOW), min(total - WINDOW, WINDOW))
            if size > 0
        ]
        self._parts: dict[str, tuple[int, np.ndarray]] = {}  # each one's offset and bytes
        self._pieces: list[range] = []  # of the bytes, each of which fits a window

    def pack(self, parts: Mapping[str, np.ndarray]) -> dict[str, int]:
        """Take on some contiguous rows of each array. Returns their addresses on the card."""
        end = 0
        for name, part in parts.items():
            self._parts[name] = end, part.reshape(-1).view(np.uint8)
            end += round_up(part.nbytes, ALIGNMENT)
        self._pieces = [range(first, min(first + WINDOW, end)) for first in range(0, end, WINDOW)]
        return {name: self._device.data.ptr + offset for name, (offset, _) in self._parts.items()}

    def upload(self) -> None:
        """The stream must have passed the last upload."""
        for turn, piece in enumerate(self._pieces):
            copy_on_host(self._in_window(turn))
            if 0 < turn < len(self._pieces) - 1:
                self._stream.synchronize()  # the next piece takes the window of the one before this
            (self._device.data + piece.start).copy_from_host_async(self._windows[turn % 2].ctypes.data, len(piece))

    def start_download(self) -> None:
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

    def _in_window(self, turn: int) -> list[Copy]:
        """For each array with bytes in a piece: their place in its window, and the bytes themselves."""
        piece, window, copies = self._pieces[turn], self._windows[turn % 2], []
        for offset, part in self._parts.values():
            first, stop = max(offset, piece.start), min(offset + len(part), piece.stop)
            if first < stop:
                copies.append((window[first - piece.start : stop - piece.start], part[first - offset : stop - offset]))
        return copies
