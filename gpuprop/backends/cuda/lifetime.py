"""Keeps objects alive until a stream has finished with them, and frees them on their own GPU.

A launch returns before it has run, and knows its arguments only as addresses and handles. So whatever it uses is named
in a `holding` block around it. Freeing is a CUDA call too, which on a thread with no GPU would open GPU 0. So each
GPU has a thread of its own that frees its objects.
"""

import atexit
import contextlib
import queue
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from gpuprop.backends.cuda.device import Gpu, import_cupy, using
from gpuprop.errors import BackendError, log

if TYPE_CHECKING:
    from cupy.cuda import Event, Stream

POLL_SECONDS = 0.01
MOST_HELD = 16  # blocks: a host that runs further ahead of the GPU waits, or it would fill the GPU's memory

_queues: dict[int, "ReleaseQueue"] = {}
_starting = threading.Lock()


class InFlight(NamedTuple):
    finished: "Event"  # recorded after the work
    objects: tuple[object, ...]


class ReleaseQueue:
    """Call its methods with its GPU current, except `discard`."""

    def __init__(self, gpu: Gpu) -> None:
        self._card, self._held, self._lock = gpu, list[InFlight](), threading.Lock()
        self._inbox: queue.SimpleQueue[list[object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=f"gpuprop-device-{gpu.index}", daemon=True)
        self._thread.start()
        atexit.register(self._close)

    @contextlib.contextmanager
    def holding(self, stream: "Stream", *objects: object) -> Iterator[None]:
        """The objects outlive all that the block queues on the stream."""
        try:
            yield
        finally:  # after an error or an interrupt too, since some work may be queued
            if not stream.done:
                finished = import_cupy().cuda.Event(block=True, disable_timing=True)
                finished.record(stream)
                with self._lock:
                    self._held.append(InFlight(finished, objects))
                self._inbox.put([])

    def release(self, leave: int = MOST_HELD) -> None:
        """Drop the objects whose work has finished, after waiting for all but the latest `leave` blocks."""
        with self._lock:
            overdue = self._held[: max(len(self._held) - leave, 0)]
        for held in overdue:
            held.finished.synchronize()
        self._release_finished()

    def discard(self, objects: list[object]) -> None:
        """Empty the list on the GPU's thread. It takes no lock, so a finaliser may call it on any thread."""
        self._inbox.put(objects)

    def _release_finished(self) -> None:
        with self._lock:
            self._held = [held for held in self._held if not held.finished.done]

    def _serve(self) -> None:
        try:
            with using(self._card):
                while True:
                    with contextlib.suppress(queue.Empty):
                        if (objects := self._inbox.get(timeout=POLL_SECONDS if self._held else None)) is None:
                            return
                        objects.clear()
                    self._release_finished()
        except BackendError as error:  # the GPU has failed, which its next call reports
            log.debug(str(error))

    def _close(self) -> None:
        """Let queued work end before the interpreter frees what it uses, and give the thread that does so a GPU."""
        self._inbox.put(None)
        self._thread.join()
        with contextlib.suppress(BackendError), using(self._card):
            self.release(leave=0)


def release_queue(gpu: Gpu) -> ReleaseQueue:
    with _starting:
        if gpu.index not in _queues:
            _queues[gpu.index] = ReleaseQueue(gpu)
        return _queues[gpu.index]
