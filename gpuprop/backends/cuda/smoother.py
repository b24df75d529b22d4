"""The smoother on a GPU."""

import numpy as np

from gpuprop.backends.codegen.layout import TILE, round_up
from gpuprop.backends.codegen.smoother import WORDS, pack_smoothing, traced_smoother
from gpuprop.backends.codegen.source import BLOCK, smoother_source
from gpuprop.backends.cuda.device import Gpu, import_cupy
from gpuprop.backends.cuda.kernel import kernel_of
from gpuprop.backends.cuda.lifetime import release_queue
from gpuprop.backends.smoothing import Smoothed, Smoothing
from gpuprop.basics.arrays import Array

SMOOTHING = np.dtype([("words", np.uint64, (WORDS,))])
COUNT, ADDRESS = np.dtype(np.int64), np.dtype(np.uint64)


def smooth(smoothing: Smoothing, gpu: Gpu) -> Smoothed:
    """On the current stream of the GPU, which must be current. It waits for the device."""
    cupy, traced = import_cupy(), traced_smoother(smoothing.size, smoothing.has_cones, "cuda")
    types = [SMOOTHING, ADDRESS, COUNT, ADDRESS, COUNT]
    kernel = kernel_of("smooth", smoother_source("cuda", smoothing.size, smoothing.has_cones), types, gpu)
    first_gain = round_up(smoothing.count, BLOCK) * traced.carried_height
    work = cupy.empty(first_gain + round_up(smoothing.hits, TILE) * traced.gain_height)
    smoothed = smoothing.allocate(cupy.empty, on_host=False)
    held: list[Array] = [work, *smoothed]

    def uploaded(array: np.ndarray) -> int:
        held.append(cupy.asarray(array))
        return int(held[-1].data.ptr)

    words = pack_smoothing(smoothing, [array.data.ptr for array in held[1:]], uploaded)
    tracks = uploaded(smoothing.longest_first())
    with release_queue(gpu).holding(cupy.cuda.get_current_stream(), held):
        kernel.launch(smoothing.count, ((words,), tracks, smoothing.count, work.data.ptr, first_gain))
    return Smoothed(*map(cupy.asnumpy, smoothed))
