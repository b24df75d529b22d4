"""Keeps the C library from handing each chunk's arrays back to the system, only to fault them in again."""

import ctypes
import sys

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # glibc's


def keep_freed_memory() -> None:
    """It affects the whole process, so it is only for the gpuprop command and for the workers that a job starts."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(MMAP_THRESHOLD, 32 << 20)
        mallopt(TRIM_THRESHOLD, 128 << 20)
