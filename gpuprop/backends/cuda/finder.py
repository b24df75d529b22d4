"""The search for crossings on a GPU. It logs the legs, and the host waits only for their counts."""

import functools

import numpy as np

from gpuprop.backends.base import allocate
from gpuprop.backends.codegen import layout
from gpuprop.backends.codegen.headers import join
from gpuprop.backends.codegen.search_layout import FOUND, SEARCH, lasting_tables, pack_found, pack_search
from gpuprop.backends.codegen.source import found_rows_source, search_source
from gpuprop.backends.cuda.device import Gpu, free_bytes, import_cupy
from gpuprop.backends.cuda.kernel import WARP, kernel_of
from gpuprop.backends.cuda.launcher import ADDRESS, BATCH, COUNT, MOST_THREADS, QUEUE, TEXTURE, enqueue, queue_bytes
from gpuprop.backends.cuda.lifetime import release_queue
from gpuprop.backends.cuda.texture import DeviceField
from gpuprop.backends.cuda.uploads import kept_on, uploaded
from gpuprop.backends.found import (
    END_WIDTH,
    ENTRY_WIDTH,
    RowColumns,
    SearchResult,
    empty_result,
    joined,
    on_host,
)
from gpuprop.backends.search import Search
from gpuprop.backends.targets import LegCounts
from gpuprop.basics.arrays import Array
from gpuprop.formulae.found_row import row_plan

CHUNK = 1 << 17  # tracks whose legs are on the GPU at once, if they are to go to the host
LARGEST_LAUNCH = 1 << 20  # tracks
TRACKS_UNDER_WATCHDOG = 64  # in a launch, for each multiprocessor: two warps, since a track takes in all its legs
LEGS_EACH, SPARE_LEGS = 64, 1 << 14  # that the log has room for at first
LOG_FRACTION = 0.25  # of the free memory, which the log takes at first at the most
LEAST_GROUP, MOST_GROUPS = 64, 1024  # of tracks, whose legs are counted together
LOG = np.dtype([("words", np.uint64, (6,))])  # the struct Log of kernels/cuda/log.h


@functools.cache
def sorting_source(name: str) -> str:
    """`name` is "number" or "place"."""
    entry = f'#define GP_INLINE __device__ inline\n#include "cuda/{name}.cu"'
    return join("generated/entry.cu", "cuda", {"entry.cu": entry})


def find(search: Search, gpu: Gpu, resident: bool) -> SearchResult:
    """On the current stream of the GPU, which must be current. The result stays there if the tracks are `resident`,
    unless the detector has volumes.
    """
    finder = Finder(search, gpu)
    with release_queue(gpu).holding(import_cupy().cuda.get_current_stream(), finder):
        if resident and not search.volume_width:
            return finder.find(range(search.count))
        chunks = [range(first, min(first + CHUNK, search.count)) for first in range(0, search.count, CHUNK)]
        return joined([on_host(finder.find(chunk)) for chunk in chunks])


def _address(array: Array) -> int:
    return int(array.data.ptr)


class Finder:
    """It refers to all that its queued kernels use."""

    def __init__(self, search: Search, gpu: Gpu) -> None:
        self._search, self._gpu, variant = search, gpu, search.integration.variant
        types = [BATCH, SEARCH, QUEUE, COUNT, TEXTURE, layout.options_dtype(variant.precision), LOG, ADDRESS]
        source = search_source("cuda", variant, search.plan, search.effects, bool(search.volume_width))
        self._find = kernel_of("find", source, types, gpu, variant)
        self._number = kernel_of("number", sorting_source("number"), [LOG, FOUND, ADDRESS, COUNT, COUNT], gpu)
        self._place = kernel_of("place", sorting_source("place"), [LOG, FOUND], gpu)
        self._width = ENTRY_WIDTH + search.volume_width + search.state_width
        self._field = DeviceField(search.integration, gpu)
        fixed = search.shared_tables | lasting_tables(search)
        self._arrays = {name: kept_on(gpu, array) for name, array in fixed.items()}

    def find(self, tracks: range) -> SearchResult:
        cupy, search, arrays, count = import_cupy(), self._search, self._arrays, len(tracks)
        for name, array in (search.track_tables | {"track_options": search.track_options}).items():
            arrays[name] = uploaded(array[tracks.start : tracks.stop] if len(array) > 1 else array)
        ends = arrays["ends"] = cupy.empty((count, END_WIDTH))
        capacity = min(LEGS_EACH * count + SPARE_LEGS, int(LOG_FRACTION * free_bytes()) // (8 * self._width))
        group = max(LEAST_GROUP, -(-count // MOST_GROUPS))
        while True:  # twice at the most, since a search that is repeated logs the same
            log, counts = self._fill_log(count, capacity, group)
            if (logged := int(counts[0])) <= capacity:
                break
            capacity = logged
            del arrays["entries"]

        first_legs = np.append(0, np.cumsum(counts[1::2]))
        first_leg, first_row = (cupy.empty(count + 1, np.int64) for _ in range(2))
        totals = LegCounts(group, first_legs, int(counts[2::2].sum()))
        found = empty_result(cupy, first_leg, ends, totals, search.has_required)
        states = cupy.empty((totals.rows, search.state_width))
        volumes = [cupy.empty((int(first_legs[-1]), width)) for width in search.volume_widths]
        self._filled = found, first_row, volumes, states
        columns = pack_found(found, first_row, volumes, states, _address)
        counted = _address(ends) + 8 * (END_WIDTH - 2)  # a TrackEnd ends with its legs and its rows
        self._number.launch(len(first_legs) - 1, ((log,), columns, counted, END_WIDTH, count))
        if logged:
            self._place.launch(logged, ((log,), columns))
        return search.completed(found, volumes, states, lambda: self._rows(found.rows, states))

    def _rows(self, rows: RowColumns, states: Array) -> dict[str, Array]:
        plan, count = row_plan(self._search.plan), len(states)
        results = allocate(import_cupy(), plan, count)
        self._arrays |= {f"out_{name}": array for name, array in results.items()}
        if count:
            types = [BATCH, *[ADDRESS] * 4, COUNT]
            kernel = kernel_of("found_rows", found_rows_source("cuda", plan), types, self._gpu)
            inputs = map(_address, (self._arrays["modules"], states, rows.track, rows.surface))
            kernel.launch(count, ((layout.pack_batch(self._tables()),), *inputs, count))
        return results

    def _tables(self) -> dict[str, layout.Table]:
        return {name: layout.table_at(_address(array), array) for name, array in self._arrays.items()}

    def _fill_log(self, count: int, capacity: int, group: int) -> tuple[list[int], np.ndarray]:
        """Searches the tracks, and waits for that. Returns the words of the Log, and its counts."""
        cupy, search, gpu, arrays = import_cupy(), self._search, self._gpu, self._arrays
        most = TRACKS_UNDER_WATCHDOG * gpu.multiprocessors if gpu.has_watchdog else LARGEST_LAUNCH
        arrays["entries"], arrays["first_entry"] = cupy.empty((capacity, self._width)), cupy.empty(count, np.int64)
        arrays["required"] = uploaded(search.required)  # afresh, since a search changes it
        arrays["counts"] = cupy.zeros(1 + 2 * -(-count // group), np.int64)
        arrays["queue"] = cupy.empty(queue_bytes(min(most, count)), np.uint8)
        tables = self._tables()
        log = [tables["entries"][0], self._width, capacity, tables["counts"][0], group, tables["first_entry"][0]]
        shared = (layout.pack_batch(tables),), pack_search(search, tables)
        rest = self._field.handle, layout.pack_options(search.integration), (log,), tables["ends"][0]
        for first in range(0, count, most):
            some = min(most, count - first)
            queue = enqueue(gpu, tables["parameters"], first, some, tables["queue"][0])
            self._find.launch(min(some, MOST_THREADS * gpu.multiprocessors), (*shared, (queue,), first, *rest), WARP)
        return log, arrays["counts"].get()
