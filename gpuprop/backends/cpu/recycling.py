"""Results in the memory of earlier ones that were dropped.

The C library hands large arrays back to the system, which clears each page before it serves again. That takes an
eighth of a call's time.
"""

import math
import os
import threading
from typing import Any

import numpy as np

from gpuprop.backends.lending import Block, padded

SMALLEST = 1 << 20  # bytes: the C library keeps smaller arrays itself
LIMIT = 256 << 20  # bytes of all the blocks that are remembered, and so the most that can lie idle


class Recycler:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._blocks: list[Block] = []  # the one that was lent last comes last

    def empty(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """As `np.empty`."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size < SMALLEST or padded(size) > self._limit:
            return np.empty(shape, dtype)
        with self._lock:
            block = min((each for each in self._blocks if each.suits(size)), key=lambda each: each.size, default=None)
            block = block or Block(size)
            self._blocks = [*(other for other in self._blocks if other is not block), block]
            while sum(each.size for each in self._blocks) > self._limit:
                del self._blocks[0]  # its array keeps the memory for as long as it lives
            return block.lend(size).view(dtype).reshape(shape)


recycler = Recycler(LIMIT)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=recycler.forget)  # another thread may have held the lock
