"""The four launches that take a chunk of tracks through all their legs."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.backends.batch import Batch
from gpuprop.backends.codegen import layout
from gpuprop.backends.codegen.headers import join
from gpuprop.backends.codegen.layout import Table, round_up
from gpuprop.backends.codegen.source import BLOCK, integration_source, stage_source
from gpuprop.backends.codegen.stages import traced_stages
from gpuprop.backends.cuda.device import Gpu, import_cupy
from gpuprop.backends.cuda.kernel import WARP, kernel_of
from gpuprop.backends.cuda.texture import DeviceField
from gpuprop.backends.cuda.uploads import kept_on
from gpuprop.basics.arrays import on_device

# The structs Batch, Chunk (kernels/cuda/chunk.h) and Queue (kernels/cuda/queue.h).
BATCH, CHUNK, QUEUE = (np.dtype([("words", np.uint64, (count,))]) for count in (layout.BATCH_WORDS, 14, 3))
TEXTURE = ADDRESS = np.dtype(np.uint64)
COUNT = np.dtype(np.int64)
BANDS = 16  # of the queue
COUNTER_BYTES = 256  # for the queue's counters; this many keep what follows aligned
QOP = 4  # its place among a track's parameters
# For each multiprocessor: more than it holds at once. Those that start late find no track left, and end.
MOST_THREADS = 1024

_integration_source, _stage_source = functools.cache(integration_source), functools.cache(stage_source)


@functools.cache
def enqueue_source() -> str:
    check = f'#include "cuda/enqueue.cu"\nstatic_assert(kBands == {BANDS} && 4 * (kBands + 1) <= {COUNTER_BYTES});'
    return join("generated/entry.cu", "cuda", {"entry.cu": check})


def queue_bytes(tracks: int) -> int:
    return COUNTER_BYTES + 4 * BANDS * tracks


def enqueue(gpu: Gpu, parameters: Table, first: int, count: int, memory: int) -> list[int]:
    """Queues so many tracks, from the table's row `first`, at an address. Returns the words of the struct Queue."""
    cuda, queue, (address, stride) = import_cupy().cuda, [memory, memory + COUNTER_BYTES, count], parameters
    cuda.runtime.memsetAsync(memory, 0, COUNTER_BYTES, cuda.get_current_stream().ptr)
    kernel = kernel_of("enqueue", enqueue_source(), [QUEUE, ADDRESS, COUNT], gpu)
    kernel.launch(count, ((queue,), address + 8 * (first * stride + QOP), stride))
    return queue


class Capacity(NamedTuple):
    """The most tracks and legs in any of a run's chunks."""

    tracks: int
    legs: int


def capacity_for(batch: Batch, chunks: Sequence[range]) -> Capacity:
    legs = max(batch.first_leg_of(chunk.stop) - batch.first_leg_of(chunk.start) for chunk in chunks)
    return Capacity(round_up(max(map(len, chunks)), BLOCK), round_up(legs, BLOCK))


class Launcher:
    """Queues the kernels on the current stream. Nothing here waits for the device.

    It refers to the kernels, the map and a detector's tables, so holding it keeps them.
    """

    def __init__(self, batch: Batch, gpu: Gpu) -> None:
        self._batch, self._gpu, variant = batch, gpu, batch.integration.variant
        self._depart, self._arrive = (
            kernel_of(f"{stage}_all", _stage_source("cuda", stage, batch.plan), [BATCH, CHUNK], gpu)
            for stage in ("depart", "arrive")
        )
        types = [BATCH, CHUNK, TEXTURE, layout.options_dtype(variant.precision)]
        self._integrate = kernel_of("integrate", _integration_source("cuda", variant), types, gpu, variant)
        self._detector = {name: kept_on(gpu, batch.tables[name]) for name in batch.detector_tables}
        self._most_threads = MOST_THREADS * gpu.multiprocessors
        self._field = DeviceField(batch.integration, gpu)
        self._fixed = self._field.handle, layout.pack_options(batch.integration)
        bound = traced_stages(batch.plan).bound_height
        self._heights = layout.START_HEIGHT, bound, bound * batch.plan.chained, layout.end_rows(variant)["height"]

    def _work_sizes(self, capacity: Capacity) -> list[int]:
        slots = [capacity.tracks] * 3 + [capacity.legs]
        return [8 * height * count for height, count in zip(self._heights, slots, strict=True)]

    def work_bytes(self, capacity: Capacity) -> int:
        return sum(self._work_sizes(capacity)) + queue_bytes(capacity.tracks)

    @property
    def work_bytes_per_leg(self) -> int:
        return self.work_bytes(Capacity(1, 1)) - COUNTER_BYTES

    def _legs_each(self, chunk: range) -> int:
        if on_device(first_leg := self._batch.targets.first_leg):
            return 0
        legs = np.ones(1) if first_leg is None else np.diff(first_leg[chunk.start : chunk.stop + 1])
        return int(legs[0]) if legs.min() == legs.max() else 0

    def __call__(self, chunk: range, first: int, tables: Mapping[str, Table], work: int, capacity: Capacity) -> None:
        """The chunk, which must have a leg, starts at the tables' track `first`. `work` is an address."""
        words = [first, len(chunk), self._legs_each(chunk)]
        for height, size in zip(self._heights, self._work_sizes(capacity), strict=True):
            words += [work, height]
            work += size
        queue = enqueue(self._gpu, tables["parameters"], first, len(chunk), work)
        detector = {name: layout.table_at(array.data.ptr, array) for name, array in self._detector.items()}
        shared = (layout.pack_batch({**tables, **detector}),), (words + queue,)
        self._depart.launch(len(chunk), shared)
        self._integrate.launch(min(len(chunk), self._most_threads), (*shared, *self._fixed), WARP)
        self._arrive.launch(len(chunk), shared)
