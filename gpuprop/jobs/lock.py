"""A lock on a file, which the system releases if the process is killed."""

import contextlib
import errno
import importlib
import os
from pathlib import Path
from typing import Any

from gpuprop.errors import log


def _system_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


class Lock:
    """Raises BlockingIOError if another process holds the lock, and NoLocks if the file system has no locks."""

    def __init__(self, path: Path) -> None:
        self._path, self._fcntl, self._msvcrt = path, _system_module("fcntl"), _system_module("msvcrt")
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        self.held = True
        try:
            self._take()
            # Its last holder may have deleted the file meanwhile. On NFS it then lives on under another name.
            if not os.path.samestat(os.fstat(self._descriptor), os.stat(path)):
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
        except BaseException:
            self.release()
            raise

    def _take(self) -> None:
        try:
            if self._fcntl:
                self._fcntl.flock(self._descriptor, self._fcntl.LOCK_EX | self._fcntl.LOCK_NB)
            elif self._msvcrt:
                self._msvcrt.locking(self._descriptor, self._msvcrt.LK_NBLCK, 1)
            else:
                log.info("this system has no file locks, so start no second run on the same output")
        except OSError as error:
            kind = BlockingIOError if error.errno in (errno.EAGAIN, errno.EACCES) else NoLocks
            raise kind(error.errno, error.strerror) from error

    def release(self) -> None:
        if self.held:
            self.held = False
            os.close(self._descriptor)

    def delete(self) -> None:
        """Release it, and leave no file."""
        if self._fcntl:
            self._path.unlink(missing_ok=True)  # first, or another run could lock a file that is about to go
            self.release()
        else:
            self.release()
            with contextlib.suppress(PermissionError):  # Windows keeps a file that another run has opened
                self._path.unlink(missing_ok=True)


class NoLocks(OSError):
    pass
