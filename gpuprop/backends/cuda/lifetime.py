"""Keeps objects alive until a stream has passed them, and frees them on their own card.

A launch returns before it has run, and knows its arguments only as addresses and handles. So whatever it uses is named
in a `holding` block around it. Freeing is a CUDA call too, which on a thread with no card would open card 0. So each
card has a thread of its own that lets go.
"""

import atexit
import contextlib
import queue
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from gpuprop.backends.cuda.device import Card, import_cupy, using
from gpuprop.errors import BackendError, log

POLL_SECONDS = 0.01
MOST_HELD = 16  # blocks: a host that runs further ahead of the card waits, or it would fill the card's memory

_keepers: dict[int, "Keeper"] = {}
_starting = threading.Lock()


class Held(NamedTuple):
    passed: Any  # the event that follows the work
    objects: tuple[Any, ...]


class Keeper:
    """Call its methods with its card current, except `discard`."""

    def __init__(self, card: Card) -> None:
        self._card, self._held, self._lock = card, list[Held](), threading.Lock()
        self._inbox: queue.SimpleQueue[list[Any] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name=f"gpuprop-device-{card.index}", daemon=True)
        self._thread.start()
        atexit.register(self._close)

    @contextlib.contextmanager
    def holding(self, stream: Any, *objects: Any) -> Iterator[None]:
        """The objects outlive all that the block queues on the stream."""
        try:
            yield
        finally:  # after an error or an interrupt too, since some work may be queued
            if not stream.done:
                passed = import_cupy().cuda.Event(block=True, disable_timing=True)
                passed.record(stream)
                with self._lock:
                    self._held.append(Held(passed, objects))
                self._inbox.put([])

    def release(self, leave: int = MOST_HELD) -> None:
        """Let go of what has been passed, after waiting for all but the latest `leave` blocks."""
        with self._lock:
            overdue = self._held[: max(len(self._held) - leave, 0)]
        for held in overdue:
            held.passed.synchronize()
        self._release_passed()

    def discard(self, objects: list[Any]) -> None:
        """Empty the list on the card's thread. It takes no lock, so a finaliser may call it on any thread."""
        self._inbox.put(objects)

    def _release_passed(self) -> None:
        with self._lock:
            self._held = [held for held in self._held if not held.passed.done]

    def _serve(self) -> None:
        try:
            with using(self._card):
                while True:
                    with contextlib.suppress(queue.Empty):
                        if (objects := self._inbox.get(timeout=POLL_SECONDS if self._held else None)) is None:
                            return
                        objects.clear()
                    self._release_passed()
        except BackendError as error:  # the card has failed, which its next call reports
            log.debug(str(error))

    def _close(self) -> None:
        """Let queued work end before the interpreter frees what it uses, and give the thread that does so a card."""
        self._inbox.put(None)
        self._thread.join()
        with contextlib.suppress(BackendError), using(self._card):
            self.release(leave=0)


def keeper_of(card: Card) -> Keeper:
    with _starting:
        if card.index not in _keepers:
            _keepers[card.index] = Keeper(card)
        return _keepers[card.index]
