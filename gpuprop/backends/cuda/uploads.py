"""Host arrays in a GPU's memory: for one call, or for as long as they live. The GPU must be current."""

import functools
import threading
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuprop.backends.cuda.device import Gpu, import_cupy
from gpuprop.backends.cuda.lifetime import ReleaseQueue, release_queue
from gpuprop.basics.arrays import Array, on_device

if TYPE_CHECKING:
    from cupy.cuda import Stream

_kept: dict[tuple[int, int, Callable], Any] = {}  # by the array's id, the GPU's index and the way of uploading
_uploading = threading.Lock()


def uploaded(array: Array) -> Array:
    """For the current stream. CuPy would read a pinned array later, when its owner may have changed it."""
    if on_device(array):
        return array
    cupy = import_cupy()
    return cupy.asarray(array, blocking=bool(cupy.cuda.pinned_memory.is_memory_pinned(array.ctypes.data)))


def uploaded_for_all_streams(array: np.ndarray, gpu: Gpu) -> Array:
    """Records become bytes."""
    with _side_stream(gpu) as stream:
        copy = import_cupy().asarray(array.view(np.uint8) if array.dtype.names else array)
        stream.synchronize()  # other streams will not wait for the copy
    return copy


def kept_on(gpu: Gpu, array: np.ndarray, upload: Callable[[np.ndarray, Gpu], Any] = uploaded_for_all_streams) -> Any:
    """An array that never changes is uploaded once, and freed there when the host's is."""
    key = id(array), gpu.index, upload
    with _uploading:
        if key not in _kept:
            weakref.finalize(array, _forget, key, release_queue(gpu)).atexit = False
            _kept[key] = upload(array, gpu)
        return _kept[key]


def _forget(key: tuple[int, int, Callable], pending: ReleaseQueue) -> None:
    pending.discard([_kept.pop(key, None)])


@functools.cache
def _side_stream(gpu: Gpu) -> "Stream":
    """A stream for uploads, so that waiting for one does not wait for the caller's queued work."""
    return import_cupy().cuda.Stream(non_blocking=True)
