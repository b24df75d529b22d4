"""Keeps the C library from handing each piece's arrays back to the system, only to fault them in again."""

import ctypes
import functools
import sys

import numpy as np

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # glibc's


def expect_large_arrays() -> None:
    """glibc keeps up to twice the largest block that it has seen freed, if that was under 32 MB.

    Any program that frees such an array has this effect, so it is fit for a user's process.
    """
    np.empty(31 << 20, np.uint8)


@functools.cache
def keep_freed_memory() -> None:
    """It affects the whole process, so it is for those that gpuprop owns."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(MMAP_THRESHOLD, 32 << 20)
        mallopt(TRIM_THRESHOLD, 128 << 20)
