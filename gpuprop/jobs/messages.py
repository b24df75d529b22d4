"""Collects the notes and warnings of a Dask worker, so that the job's own process can show them."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from gpuprop.errors import GpupropWarning, log, warn


class Message(NamedTuple):
    is_warning: bool
    text: str

    def show(self) -> None:
        (warn if self.is_warning else log.info)(self.text)


class Collector:
    """Gives each thread its own messages.

    Python's warning filters belong to the whole process, and a worker may run several threads. So the first thread to
    collect diverts the messages, and the last one to finish restores what was there.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_thread: dict[int, list[Message]] = {}
        self._restore = contextlib.ExitStack()

    @contextlib.contextmanager
    def collecting(self) -> Iterator[list[Message]]:
        messages: list[Message] = []
        with self._lock:
            if not self._by_thread:
                self._divert()
            self._by_thread[threading.get_ident()] = messages
        try:
            yield messages
        finally:
            with self._lock:
                del self._by_thread[threading.get_ident()]
                if not self._by_thread:
                    self._restore.close()

    def _take(self, message: Message) -> bool:
        """Returns False on a thread that is not collecting."""
        messages = self._by_thread.get(threading.get_ident())
        if messages is not None:
            messages.append(message)
        return messages is not None

    def _divert(self) -> None:
        show_as_usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if category is not GpupropWarning or not self._take(Message(True, str(message))):
                show_as_usual(message, category, *place, **more)

        def let_through(record: logging.LogRecord) -> bool:
            return not self._take(Message(False, record.getMessage()))

        self._restore.enter_context(warnings.catch_warnings(action="always", category=GpupropWarning))
        warnings.showwarning = show
        self._restore.callback(log.setLevel, log.level)
        self._restore.callback(log.removeFilter, let_through)
        log.setLevel(logging.INFO)
        log.addFilter(let_through)


_collector = Collector()


def with_messages(function: Callable[[Any], Any], item: Any) -> tuple[Any, list[Message]]:
    """Call the function, and return its result with the notes and warnings that it gave."""
    with _collector.collecting() as messages:
        return function(item), messages
