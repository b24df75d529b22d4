"""Results that a GPU can write straight into, with no copy by the host.

Their memory is NumPy's own, and CUDA only pins it. So an array stays good whatever becomes of the pool, the context or
the process. Pinning is slow, so a block serves again once nothing refers to its last array.
"""

import contextlib
import dataclasses
import math
import mmap
import os
import threading
import weakref
from typing import Any

import numpy as np

from gpuprop.backends.codegen.layout import round_up
from gpuprop.backends.cuda.device import Card, import_cupy, using
from gpuprop.errors import BackendError, log

SMALLEST = 1 << 18  # bytes: smaller arrays are quicker to copy together than to download one by one
PORTABLE = 1  # cudaHostRegisterPortable: pinned for every card


def is_pinned(array: np.ndarray) -> bool:
    """Whether a contiguous array is large, and pinned by the pool or by its owner. A card must be current."""
    if array.nbytes < SMALLEST:
        return False
    first, is_memory_pinned = array.ctypes.data, import_cupy().cuda.pinned_memory.is_memory_pinned
    return bool(is_memory_pinned(first) and is_memory_pinned(first + array.nbytes - 1))


def _limit() -> int:
    """4 GiB, or an eighth of the machine's memory."""
    installed = mmap.PAGESIZE * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 16 << 30
    return min(4 << 30, installed // 8)


@dataclasses.dataclass(eq=False)
class Block:
    """Whole pages, since CUDA pins no page twice."""

    memory: np.ndarray
    card: Card
    _lent: weakref.ref | None = None

    @classmethod
    def pinned(cls, size: int, card: Card) -> "Block":
        spacious = np.empty(size + mmap.PAGESIZE, np.uint8)
        memory = spacious[-spacious.ctypes.data % mmap.PAGESIZE :][:size]
        import_cupy().cuda.runtime.hostRegister(memory.ctypes.data, size, PORTABLE)
        return cls(memory, card)

    def __post_init__(self) -> None:
        self.size, self.address = self.memory.nbytes, self.memory.ctypes.data

    @property
    def is_idle(self) -> bool:
        return self._lent is None or self._lent() is None

    def lend(self, size: int) -> np.ndarray:
        # NumPy does not look behind a memoryview, so every view of this array keeps the array itself alive.
        array = np.frombuffer(self.memory.data, np.uint8, size)
        self._lent = weakref.ref(array)
        return array

    def unpin(self) -> None:
        with contextlib.suppress(BackendError), using(self.card):  # a context that is gone has pinned nothing
            runtime = import_cupy().cuda.runtime
            runtime.deviceSynchronize()  # a copy may be under way
            runtime.hostUnregister(self.address)


class Pool:
    def __init__(self, limit: int) -> None:
        self.limit = limit  # bytes, lent and idle together
        self.lock = threading.RLock()  # hold it to queue a copy to or from a block, which then stays pinned
        self._blocks: list[Block] = []  # the one that was lent last comes last

    def empty(self, shape: tuple[int, ...], dtype: Any, card: Card) -> np.ndarray:
        """As `np.empty`, and pinned if it is large and there is room. The card must be current."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size >= SMALLEST:
            with self.lock:
                if block := self._idle_block(size) or self._new_block(size, card):
                    self._blocks = [*(other for other in self._blocks if other is not block), block]
                    return block.lend(size).view(dtype).reshape(shape)
        return np.empty(shape, dtype)

    def _idle_block(self, size: int) -> Block | None:
        fitting = [block for block in self._blocks if size <= block.size <= 2 * _padded(size) and block.is_idle]
        if fitting:  # CuPy's `set` queues a copy of a pinned array without keeping the array
            import_cupy().cuda.get_current_stream().synchronize()
        return min(fitting, key=lambda block: block.size, default=None)

    def _new_block(self, size: int, card: Card) -> Block | None:
        size, idle = _padded(size), [block for block in self._blocks if block.is_idle]
        excess = sum(block.size for block in self._blocks) + size - self.limit
        if excess > sum(block.size for block in idle):
            return None
        while excess > 0:
            oldest = idle.pop(0)
            oldest.unpin()
            self._blocks = [block for block in self._blocks if block is not oldest]
            excess -= oldest.size
        try:
            return Block.pinned(size, card)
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


def _padded(size: int) -> int:
    """Up to an eighth more, so that calls of nearly the same size share blocks."""
    return round_up(size, max(mmap.PAGESIZE, (1 << size.bit_length()) // 16))


pool = Pool(_limit())


def _before_fork() -> None:
    """A child may lack pinned pages, or on older systems be left with those that the card writes to."""
    pool.lock.acquire()
    pool.unpin_all()


def _after_fork() -> None:
    pool.lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
