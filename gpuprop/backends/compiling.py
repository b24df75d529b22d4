"""Announces that kernels are being compiled, and keeps the time that it takes."""

import contextlib
import threading
import time
from collections.abc import Iterator

from gpuprop.errors import log


class Compiling:
    """Time in which several threads compile counts once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._lock = threading.Lock()
        self._running = 0
        self._began: float | None = None

    @contextlib.contextmanager
    def timed(self) -> Iterator[None]:
        with self._lock:
            if self._began is None:
                log.info("compiling kernels for these settings; later runs take them from the cache")
            if not self._running:
                self._began = time.perf_counter()
            self._running += 1
            began = self._began or 0.0
        try:
            yield
        finally:
            with self._lock:
                self._running -= 1
                if not self._running:
                    self.seconds += time.perf_counter() - began


compiling = Compiling()
