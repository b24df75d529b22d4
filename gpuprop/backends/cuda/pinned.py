"""Results that a GPU can write straight into, with no copy by the host.

Their memory is NumPy's own, and CUDA only pins it. So an array stays good whatever becomes of the pool, the context or
the process. Pinning is slow, so a block serves again once nothing refers to its last array.
"""

import contextlib
import math
import os
import threading
from typing import Any

import numpy as np

from gpuprop.backends.cuda.device import Card, import_cupy, using
from gpuprop.backends.lending import Block, padded, within_an_eighth
from gpuprop.errors import BackendError, log

SMALLEST = 1 << 18  # bytes: smaller arrays are quicker to copy together than to download one by one
PORTABLE = 1  # cudaHostRegisterPortable: pinned for every card


def is_pinned(array: np.ndarray) -> bool:
    """Whether a contiguous array is large, and pinned by the pool or by its owner. A card must be current."""
    if array.nbytes < SMALLEST:
        return False
    first, is_memory_pinned = array.ctypes.data, import_cupy().cuda.pinned_memory.is_memory_pinned
    return bool(is_memory_pinned(first) and is_memory_pinned(first + array.nbytes - 1))


class PinnedBlock(Block):
    def __init__(self, least: int, card: Card) -> None:
        super().__init__(least)
        self.card = card
        import_cupy().cuda.runtime.hostRegister(self.address, self.size, PORTABLE)

    def unpin(self) -> None:
        with contextlib.suppress(BackendError), using(self.card):  # a context that is gone has pinned nothing
            runtime = import_cupy().cuda.runtime
            runtime.deviceSynchronize()  # a copy may be under way
            runtime.hostUnregister(self.address)


class Pool:
    def __init__(self, limit: int) -> None:
        self.limit = limit  # bytes, lent and idle together
        self.lock = threading.RLock()  # hold it to queue a copy to or from a block, which then stays pinned
        self._blocks: list[PinnedBlock] = []  # the one that was lent last comes last

    def empty(self, shape: tuple[int, ...], dtype: Any, card: Card) -> np.ndarray:
        """As `np.empty`, and pinned if it is large and there is room. The card must be current."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size >= SMALLEST:
            with self.lock:
                if block := self._idle_block(size) or self._new_block(size, card):
                    self._blocks = [*(other for other in self._blocks if other is not block), block]
                    return block.lend(size).view(dtype).reshape(shape)
        return np.empty(shape, dtype)

    def _idle_block(self, size: int) -> PinnedBlock | None:
        fitting = [block for block in self._blocks if block.suits(size)]
        if fitting:  # CuPy's `set` queues a copy of a pinned array without keeping the array
            import_cupy().cuda.get_current_stream().synchronize()
        return min(fitting, key=lambda block: block.size, default=None)

    def _new_block(self, size: int, card: Card) -> PinnedBlock | None:
        idle = [block for block in self._blocks if block.is_idle]
        excess = sum(block.size for block in self._blocks) + padded(size) - self.limit
        if excess > sum(block.size for block in idle):
            return None
        while excess > 0:
            oldest = idle.pop(0)
            oldest.unpin()
            self._blocks = [block for block in self._blocks if block is not oldest]
            excess -= oldest.size
        try:
            return PinnedBlock(size, card)
        except import_cupy().cuda.runtime.CUDARuntimeError as error:
            log.debug(f"results go through a buffer, since {size:,} bytes cannot be pinned ({error})")
            return None

    def unpin_all(self) -> None:
        """Arrays that are still in use become ordinary ones."""

        def unpin() -> None:
            for block in self._blocks:
                block.unpin()
            self._blocks = []

        with self.lock:
            if self._blocks:  # on a thread of its own, since the caller's may have no card and must not gain one
                (thread := threading.Thread(target=unpin)).start()
                thread.join()


pool = Pool(within_an_eighth(4 << 30))


def _before_fork() -> None:
    """A child may lack pinned pages, or on older systems be left with those that the card writes to."""
    pool.lock.acquire()
    pool.unpin_all()


def _after_fork() -> None:
    pool.lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
