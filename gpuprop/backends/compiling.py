"""Says that kernels are being compiled, and keeps the time that it takes."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator


def announce(what: str) -> None:
    """On standard error, since Python's logging hides notes unless it is set up."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):  # a closed stream must not stop the run
            print(f"note: gpuprop is compiling {what}; later runs take it from the cache", file=sys.stderr, flush=True)


class CompileTimer:
    """Time in which several threads compile counts once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._lock = threading.Lock()
        self._running = 0
        self._began = 0.0

    @contextlib.contextmanager
    def timed(self) -> Iterator[None]:
        with self._lock:
            if not self._running:
                self._began = time.perf_counter()
            self._running += 1
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1
                if not self._running:
                    self.seconds += time.perf_counter() - self._began


compiling = CompileTimer()
