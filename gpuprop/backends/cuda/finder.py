"""The search for crossings on a GPU. Each chunk is searched twice: to count its legs, and to write them."""

import numpy as np

from gpuprop.backends.codegen import layout
from gpuprop.backends.codegen.search_layout import SEARCH, pack_search
from gpuprop.backends.codegen.source import search_source
from gpuprop.backends.cuda.device import Gpu, import_cupy
from gpuprop.backends.cuda.kernel import kernel_of
from gpuprop.backends.cuda.launcher import BATCH, TEXTURE
from gpuprop.backends.cuda.lifetime import release_queue
from gpuprop.backends.cuda.texture import DeviceField
from gpuprop.backends.found import END_WIDTH, LEG_WIDTH, SearchResult, first_legs_and_rows, from_records, joined
from gpuprop.backends.search import Search
from gpuprop.basics.arrays import Array

CHUNK = 1 << 17  # tracks
TRACKS_UNDER_WATCHDOG = 64  # for each multiprocessor: one block, since a track's search takes in all its legs
COUNT, ADDRESS = np.dtype(np.int64), np.dtype(np.uint64)


def find(search: Search, gpu: Gpu) -> SearchResult:
    """On the current stream of the GPU, which must be current. It waits for the device."""
    cupy, variant = import_cupy(), search.integration.variant
    types = [BATCH, SEARCH, COUNT, COUNT, TEXTURE, layout.options_dtype(variant.precision), ADDRESS, ADDRESS]
    kernel = kernel_of("find", search_source("cuda", variant, search.plan), types, gpu, variant)
    held: list[Array] = [cupy.asarray(array) for array in search.shared_tables.values()]
    shared = dict(zip(search.shared_tables, held, strict=True))

    def uploaded(array: np.ndarray) -> int:
        held.append(cupy.asarray(array.view(np.uint8)))
        return int(held[-1].data.ptr)

    words, field = pack_search(search, uploaded), DeviceField(search.integration, gpu)

    def launch(first: int, arrays: dict[str, Array], legs: Array, ends: Array) -> None:
        batch = layout.pack_batch({name: layout.table_at(a.data.ptr, a) for name, a in (shared | arrays).items()})
        options = layout.pack_options(search.integration)
        with release_queue(gpu).holding(cupy.cuda.get_current_stream(), field, held, arrays, legs, ends):
            kernel.launch(
                len(ends), ((batch,), words, first, len(ends), field.handle, options, legs.data.ptr, ends.data.ptr)
            )

    parts = []
    chunk = min(CHUNK, TRACKS_UNDER_WATCHDOG * gpu.multiprocessors) if gpu.has_watchdog else CHUNK
    for first in range(0, search.count, chunk):
        rows = slice(first, min(first + chunk, search.count))
        arrays = {name: cupy.asarray(a[rows] if len(a) > 1 else a) for name, a in search.track_tables.items()}
        legs, ends = cupy.empty((0, LEG_WIDTH)), cupy.empty((rows.stop - first, END_WIDTH))
        launch(first, arrays, legs, ends)
        counted = ends.get()
        first_leg = first_legs_and_rows(counted)[0]
        if first_leg[-1]:
            legs = cupy.empty((int(first_leg[-1]), LEG_WIDTH))
            launch(first, arrays | {"first_leg": cupy.asarray(first_leg)}, legs, ends)
        parts.append(from_records(legs.get(), counted))
    return joined(parts)
