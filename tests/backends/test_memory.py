"""A call leaves the memory of its caller's process as it found it."""

import gc
import tracemalloc

import gpuprop as gp
from tests.helpers import at_x, spray


def test_a_dropped_result_s_memory_is_free(backend):
    count = 1500 if backend == "cuda" else 20_000  # the mock GPU is slow
    tracks = spray(count)
    gp.propagate(tracks[:200], at_x(1), field="2T", backend=backend)  # compiles the kernels
    tracemalloc.start()
    try:
        result = gp.propagate(tracks, at_x(1), field="2T", backend=backend)
        size = result.jacobian.nbytes
        assert tracemalloc.get_traced_memory()[0] > 2 * size
        del result
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < size / 2
    finally:
        tracemalloc.stop()
