"""Keeps a job's input open from one chunk to the next."""

import contextlib
import os
import threading
from collections.abc import Iterator

from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.reading import reading, reporting_damage
from gpuprop.io.tracks.hdf5 import FORMAT, TracksFile


class OpenInput:
    """Opening a file and finding its datasets takes as long as reading a chunk, and holds up Python's other threads."""

    def __init__(self, keep_open: bool = True) -> None:
        self._keep_open, self._lock, self._closing = keep_open, threading.Lock(), contextlib.ExitStack()
        self._open: dict[tuple, TracksFile] = {}  # the last one that was read

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        return OpenInput, (False,)  # nothing would close a worker's

    @contextlib.contextmanager
    def reading(self, path: FilePath) -> Iterator[TracksFile]:
        if not self._keep_open:
            with reading(path, FORMAT) as file:
                yield TracksFile(file)
            return
        with self._lock, reporting_damage(path):
            # A file that has changed is opened and checked again, since HDF5 reads zeros beyond a new end.
            status = os.stat(path)
            key = path, status.st_ino, status.st_size, status.st_mtime_ns
            if key not in self._open:
                self.close()
                self._open[key] = TracksFile(self._closing.enter_context(reading(path, FORMAT)))
            yield self._open[key]

    def close(self) -> None:
        self._open.clear()
        self._closing.close()
