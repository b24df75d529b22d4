"""Memory that is lent to a result, and serves again once nothing refers to it."""

import mmap
import os
import weakref
from collections.abc import Callable

import numpy as np

from gpuprop.backends.codegen.layout import round_up


class Block:
    """Whole pages, since CUDA pins no page twice."""

    def __init__(self, least: int) -> None:
        self.size = padded(least)
        spacious = np.empty(self.size + mmap.PAGESIZE, np.uint8)
        self._memory = spacious[-spacious.ctypes.data % mmap.PAGESIZE :][: self.size]
        self.address = self._memory.ctypes.data
        self._lent: weakref.ref | None = None

    @property
    def is_idle(self) -> bool:
        return self._lent is None or self._lent() is None

    def suits(self, size: int) -> bool:
        return size <= self.size <= 2 * padded(size) and self.is_idle

    def lend(self, size: int, on_return: Callable[[weakref.ref], None] | None = None) -> np.ndarray:
        # NumPy does not look behind a memoryview, so every view of this array keeps the array itself alive.
        array = np.frombuffer(self._memory.data, np.uint8, size)
        self._lent = weakref.ref(array, on_return)
        return array


def padded(size: int) -> int:
    """Up to an eighth more, so that calls of nearly the same size share blocks."""
    return round_up(size, max(mmap.PAGESIZE, (1 << size.bit_length()) // 16))


def within_an_eighth(limit: int) -> int:
    """So many bytes, or an eighth of the machine's memory if that is less."""
    installed = mmap.PAGESIZE * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 16 << 30
    return min(limit, installed // 8)
