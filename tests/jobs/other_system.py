"""python other_system.py SYSTEM WORDS... runs the command line on Linux as far as it resembles another system."""

import ctypes
import errno
import fcntl
import os
import signal
import sys
import types

# Libraries choose their own calls when they are imported.
import h5py  # noqa: F401
import particle  # noqa: F401
import tqdm.std  # noqa: F401

NOT_ON_MACOS = "O_DIRECT posix_fadvise posix_fallocate fdatasync sched_getaffinity"
NOT_ON_WINDOWS = "pread pwrite O_DIRECTORY O_NOFOLLOW geteuid getuid fchmod fork sysconf statvfs link"


def remove(module, names):
    for name in names.split():
        delattr(module, name)


def refusing_open_files(function):
    def call(*paths, **options):
        in_use = {os.path.realpath(f"/proc/self/fd/{number}") for number in os.listdir("/proc/self/fd")}
        if in_use & set(map(os.path.realpath, paths)):
            raise PermissionError(errno.EACCES, "the file is in use")
        return function(*paths, **options)

    return call


def fsync(descriptor, real=os.fsync):
    if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))
    real(descriptor)


def locking(descriptor, mode, size):
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES)) from None


def load_library(name, *arguments, real=ctypes.CDLL, **options):
    return real(os.fspath(name), *arguments, **options)  # None is a TypeError


system = sys.argv[1]
remove(os, NOT_ON_MACOS)
if system != "darwin":
    remove(os, NOT_ON_WINDOWS)
    remove(signal, "SIGPIPE SIGKILL SIGHUP SIGALRM pthread_sigmask")
    sys.modules.update(fcntl=None, resource=None, pwd=None)
    os.unlink, os.replace, os.fsync = refusing_open_files(os.unlink), refusing_open_files(os.replace), fsync
if system == "win32":
    sys.modules["msvcrt"] = types.SimpleNamespace(locking=locking, LK_NBLCK=2)
    ctypes.CDLL = load_library

from gpuprop.cli import main  # noqa: E402
from gpuprop.jobs import allocator  # noqa: E402

allocator.sys = types.SimpleNamespace(platform=system)
del sys.argv[1]
sys.exit(main())
