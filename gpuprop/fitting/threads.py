"""Chunks of tracks, side by side. One's work in NumPy then overlaps another's in the kernels."""

import copy
import math
from collections.abc import Callable, Iterable

import numpy as np

from gpuprop.backends import Backend
from gpuprop.backends.cpu.running import share_out
from gpuprop.basics.groups import Groups

HITS_IN_CHUNK = {"cpu": 1 << 16, "numpy": 1 << 16, "cuda": 1 << 20}  # for each thread; this bounds the memory
LEAST_HITS = 1 << 13  # of a chunk that is worth a thread of its own
MOST_AT_ONCE = 4  # More would wait for Python's lock, so further threads go to each chunk's kernels.


def in_chunks(work: Callable[[Backend, np.ndarray], None], hits: Groups, backend: Backend, in_order: bool) -> None:
    """`work` takes a backend with its share of the threads, and some tracks. No result depends on the chunks."""
    total = int(hits.counts.sum())
    at_once = 1 if in_order else max(min(backend.threads, MOST_AT_ONCE, total // LEAST_HITS), 1)
    if at_once > 1:
        threads, backend = backend.threads, copy.copy(backend)
        backend.threads = math.ceil(threads / at_once)
        at_once = threads // backend.threads
    count = at_once * math.ceil((total + 1) / (at_once * backend.threads * HITS_IN_CHUNK[backend.name]))
    chunks = [range(tracks[0], tracks[-1] + 1) for tracks in hits.chunks(total // count + 1)]

    def take(supply: Iterable[range]) -> None:
        for chunk in supply:
            work(backend, np.arange(chunk.start, chunk.stop))

    share_out(take, chunks, at_once)
