"""The kernels on a GPU, through CuPy."""

import collections
import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from gpuprop.backends.base import Backend, allocate
from gpuprop.backends.batch import Batch
from gpuprop.backends.codegen.layout import round_up, table_at
from gpuprop.backends.codegen.source import BLOCK
from gpuprop.backends.cuda.device import Gpu, current_device, free_bytes, import_cupy, query_gpu, using
from gpuprop.backends.cuda.finder import find
from gpuprop.backends.cuda.launcher import Capacity, Launcher, capacity_for
from gpuprop.backends.cuda.lifetime import release_queue
from gpuprop.backends.cuda.smoother import smooth
from gpuprop.backends.cuda.streams import BufferedStream, HostArray, inputs_of
from gpuprop.backends.cuda.uploads import kept_on, uploaded
from gpuprop.backends.found import SearchResult, nothing_found
from gpuprop.backends.search import Search
from gpuprop.backends.smoothing import Smoothed, Smoothing
from gpuprop.basics.arrays import Array, on_device
from gpuprop.errors import BackendError, InputError

if TYPE_CHECKING:
    from cupy.cuda import Stream

Outcome = TypeVar("Outcome")
Reserved = TypeVar("Reserved")

LARGEST_CHUNK = 1 << 20  # legs: about 2 GB of the GPU's memory for each stream
# A warp's lanes are refilled only while tracks are left, so a chunk has 32 legs for each of the 256 resident threads.
LEGS_PER_MULTIPROCESSOR = 8192
# Under a watchdog each of those threads gets one leg, so a launch is about as long as its slowest tracks.
LEGS_UNDER_WATCHDOG = 256
STREAMS = 2
MEMORY_FRACTION = 0.5  # of what is free on the device

_idle_streams: dict[int, list["Stream"]] = collections.defaultdict(list)


def largest_chunk(multiprocessors: int, has_watchdog: bool = False) -> int:
    return min((LEGS_UNDER_WATCHDOG if has_watchdog else LEGS_PER_MULTIPROCESSOR) * multiprocessors, LARGEST_CHUNK)


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, device: int | None) -> None:
        self._cupy, self._device = import_cupy(), device
        self.gpu = query_gpu(current_device() if device is None else device)
        if device is not None:  # otherwise the arrays may yet choose another GPU
            self.claim()

    def claim(self) -> None:
        with using(self.gpu):
            pass

    def describe(self) -> str:
        return f"cuda, {self.gpu}"

    def run(self, batch: Batch) -> dict[str, Array]:
        return self._on_gpu(batch.tables, lambda gpu, resident: self._run_on(gpu, batch, resident))

    def find(self, search: Search) -> SearchResult:
        if not search.count:
            return nothing_found()
        return self._on_gpu(search.track_tables, lambda gpu, resident: find(search, gpu, resident))

    def take(self, column: np.ndarray, rows: Array) -> Array:
        def take_on(gpu: Gpu, _: bool) -> Array:
            with release_queue(gpu).holding(self._cupy.cuda.get_current_stream(), kept := kept_on(gpu, column)):
                return kept[self._cupy.minimum(rows, len(column) - 1)]

        return self._on_gpu({"rows": rows}, take_on) if on_device(rows) else super().take(column, rows)

    def smooth(self, smoothing: Smoothing) -> Smoothed:
        return self._on_gpu({}, lambda gpu, _: smooth(smoothing, gpu))

    def _on_gpu(self, tables: Mapping[str, Array], work: Callable[[Gpu, bool], Outcome]) -> Outcome:
        """`work` gets the GPU that is to run, and whether some of the tables are already in its memory."""
        devices = {array.device.id for array in tables.values() if on_device(array)}
        if len(devices | {self._device} - {None}) > 1:
            raise InputError(
                f"the arrays are on device {min(devices - {self._device})}; put them all on the one that runs"
            )
        gpu = query_gpu(min(devices)) if devices else self.gpu
        with using(gpu):
            pending = release_queue(gpu)
            pending.release()
            try:
                with contextlib.suppress(MemoryError):
                    return work(gpu, bool(devices))
                pending.release(leave=0)  # earlier calls may still hold the memory
                return work(gpu, bool(devices))
            except MemoryError as error:
                raise BackendError(f"{gpu} or the host is out of memory; free some, or pass fewer tracks") from error

    def _run_on(self, gpu: Gpu, batch: Batch, resident: bool) -> dict[str, Array]:
        results = allocate(self._cupy if resident else np, batch.plan, batch.rows)
        outputs = {f"out_{name}": array for name, array in results.items()}
        if batch.legs and resident:
            self._run_resident(gpu, batch, Launcher(batch, gpu), outputs)
        elif batch.legs:
            with _borrowed_streams(gpu) as streams:
                self._run_streamed(gpu, batch, Launcher(batch, gpu), outputs, streams)
        return results

    def _plan_chunks(
        self, gpu: Gpu, batch: Batch, bytes_per_leg: float, reserve: Callable[[list[range], Capacity], Reserved]
    ) -> tuple[list[range], Capacity, Reserved]:
        """The largest chunks for which `reserve` gets its memory, and what it returned."""
        cupy = self._cupy
        fitting = int(MEMORY_FRACTION * free_bytes() / bytes_per_leg)
        largest = largest_chunk(gpu.multiprocessors, gpu.has_watchdog)
        most = max(1, min(max(batch.count, batch.legs), largest, fitting))
        while True:
            chunks = batch.chunks(round_up(most, BLOCK))
            chunks = [chunk for chunk in chunks if batch.first_leg_of(chunk.start) < batch.first_leg_of(chunk.stop)]
            capacity = capacity_for(batch, chunks)
            try:
                return chunks, capacity, reserve(chunks, capacity)
            except (MemoryError, cupy.cuda.runtime.CUDARuntimeError) as error:
                if not isinstance(error, MemoryError) and "MemoryAllocation" not in str(error):
                    raise
                if most <= BLOCK:
                    raise MemoryError from error
            cupy.get_default_memory_pool().free_all_blocks()  # or the smaller buffers would pin the larger ones
            most //= 2

    def _run_resident(self, gpu: Gpu, batch: Batch, launch: Launcher, outputs: Mapping[str, Array]) -> None:
        """CuPy arrays in and out, queued on the caller's stream. The kernels use them in place."""
        cupy = self._cupy
        arrays = {name: uploaded(each.array) for name, each in inputs_of(batch).items()} | dict(outputs)
        tables = {name: table_at(array.data.ptr, array) for name, array in arrays.items()}
        chunks, capacity, work = self._plan_chunks(
            gpu, batch, launch.work_bytes_per_leg, lambda _, capacity: cupy.empty(launch.work_bytes(capacity), np.uint8)
        )
        with release_queue(gpu).holding(cupy.cuda.get_current_stream(), launch, work, *arrays.values()):
            for chunk in chunks:
                launch(chunk, chunk.start, tables, work.data.ptr, capacity)

    def _run_streamed(
        self, gpu: Gpu, batch: Batch, launch: Launcher, outputs: Mapping[str, np.ndarray], streams: list["Stream"]
    ) -> None:
        """NumPy arrays in and out: each chunk is copied up, run and copied down on one of the streams."""
        outgoing = {name: HostArray(array, "results") for name, array in outputs.items()}

        def reserve(chunks: list[range], capacity: Capacity) -> list[BufferedStream]:
            return [BufferedStream(stream, batch, launch, outgoing, capacity) for stream in streams[: len(chunks)]]

        row_bytes = sum(each.array[:1].nbytes for each in (inputs_of(batch) | outgoing).values() if each.rows != "all")
        chunks, _, buffered = self._plan_chunks(gpu, batch, STREAMS * (launch.work_bytes_per_leg + row_bytes), reserve)
        with contextlib.ExitStack() as stack:
            for stream in buffered:  # an interrupt leaves their work queued
                stack.enter_context(release_queue(gpu).holding(stream.stream, stream))
            for chunk, stream in zip(chunks, itertools.cycle(buffered)):
                stream.collect()
                stream.send(chunk)
            for stream in buffered:
                stream.collect()


@contextlib.contextmanager
def _borrowed_streams(gpu: Gpu) -> Iterator[list["Stream"]]:
    """Streams outlive calls and threads, so that the next call finds their memory in CuPy's pool."""
    idle = _idle_streams[gpu.index]
    try:
        streams = idle.pop()
    except IndexError:
        streams = [import_cupy().cuda.Stream(non_blocking=True) for _ in range(STREAMS)]
    try:
        yield streams
    finally:
        idle.append(streams)
