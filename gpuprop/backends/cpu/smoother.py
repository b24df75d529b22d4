"""The smoother, on threads."""

import ctypes
from collections.abc import Iterable

import numpy as np

from gpuprop.backends.codegen.smoother import pack_smoothing
from gpuprop.backends.codegen.source import smoother_source
from gpuprop.backends.cpu.libraries import compile_ahead, load_libraries
from gpuprop.backends.cpu.results import empty_on_huge_pages
from gpuprop.backends.cpu.running import address_of, chunks_of, share_out, usable_cores
from gpuprop.backends.smoothing import Smoothed, Smoothing

CHUNK = 512  # tracks
WHAT = "the CPU's fit"


def prepare_to_smooth(size: int, cones: bool, hits: int) -> None:
    if usable_cores() > 1:
        compile_ahead(smoother_source("cpu", size, cones), hits, WHAT)


def smooth(smoothing: Smoothing, threads: int) -> Smoothed:
    source = smoother_source("cpu", smoothing.size, smoothing.has_cones)
    (library,), _ = load_libraries([source], smoothing.hits, WHAT)
    library.work_doubles.argtypes, library.work_doubles.restype = [ctypes.c_int64], ctypes.c_int64
    library.smooth.argtypes, library.smooth.restype = [ctypes.c_uint64] * 4, None
    smoothed, tracks = smoothing.allocate(empty_on_huge_pages), smoothing.longest_first()
    words = pack_smoothing(smoothing, [address_of(array) for array in smoothed], address_of)

    def work(chunks: Iterable[range]) -> None:
        memory = np.empty(library.work_doubles(smoothing.counts[tracks[0]]))
        for chunk in chunks:
            library.smooth(address_of(words), address_of(tracks[chunk.start :]), len(chunk), address_of(memory))

    chunks = chunks_of(len(tracks), CHUNK)
    share_out(work, chunks, min(threads, len(chunks)))
    return smoothed
