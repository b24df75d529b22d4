"""Results in the memory of earlier ones that were dropped.

The C library hands large arrays back to the system, which clears each page before it serves again. That takes an
eighth of a call's time, and in a virtual machine up to a third.
"""

import ctypes
import functools
import math
import mmap
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuprop.backends.lending import Block, padded, within_an_eighth

SMALLEST = 1 << 20  # bytes: the C library keeps smaller arrays itself
CAN_OFFER = sys.platform == "linux" and hasattr(mmap, "MADV_FREE")
# Bytes of all the blocks that are remembered, and so the most that can lie idle.
LIMIT = within_an_eighth(2 << 30 if CAN_OFFER else 256 << 20)


@functools.cache
def _madvise() -> Callable[[int, int, int], int]:
    madvise = ctypes.CDLL(None).madvise
    madvise.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int]
    return madvise


class OfferedBlock(Block):
    """While it is idle, the system may take its pages back if it needs them. Writing to a page withdraws the offer."""

    def __init__(self, least: int) -> None:
        super().__init__(least)
        self._offered = threading.Event()

    @property
    def is_idle(self) -> bool:
        return self._offered.is_set()  # not before, or the offer could include what the next result has written

    def empty(self, size: int) -> np.ndarray:
        # `offer` needs neither the block, which is so freed once it is forgotten, nor a module, which is gone at exit.
        offered = self._offered
        advise = functools.partial(_madvise(), self.address, self.size, mmap.MADV_FREE) if CAN_OFFER else None

        def offer(_: object) -> None:
            if advise:
                advise()
            offered.set()

        offered.clear()
        return self.lend(size, offer)


class Recycler:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._blocks: list[OfferedBlock] = []  # the one that was lent last comes last

    def empty(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """As `np.empty`."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size < SMALLEST or padded(size) > self._limit:
            return np.empty(shape, dtype)
        with self._lock:
            block = min((each for each in self._blocks if each.suits(size)), key=lambda each: each.size, default=None)
            block = block or OfferedBlock(size)
            self._blocks = [*(other for other in self._blocks if other is not block), block]
            while sum(each.size for each in self._blocks) > self._limit:
                del self._blocks[0]  # its array keeps the memory for as long as it lives
            return block.empty(size).view(dtype).reshape(shape)


recycler = Recycler(LIMIT)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=recycler.forget)  # another thread may have held the lock
