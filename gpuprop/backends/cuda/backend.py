"""The kernels on a GPU, through CuPy."""

import collections
import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpuprop.backends.base import Backend, allocate
from gpuprop.backends.codegen.compiled import Program, Table, formula_arguments, round_up, table_at
from gpuprop.backends.codegen.layout import pack_options
from gpuprop.backends.codegen.source import BLOCK
from gpuprop.backends.cuda.device import Card, current_device, import_cupy, open_card, using
from gpuprop.backends.cuda.kernel import Kernel, kernel_of
from gpuprop.backends.cuda.lifetime import keeper_of
from gpuprop.backends.cuda.texture import texture_of
from gpuprop.backends.program import Integration
from gpuprop.basics.arrays import Array, on_device
from gpuprop.errors import BackendError, InputError
from gpuprop.fields import FieldMap
from gpuprop.formulae.plan import Leg

LARGEST_CHUNK = 1 << 17  # tracks: about 100 MB of pinned memory for each stream
STREAMS = 2
MEMORY_SHARE = 0.5  # of what is free on the device

_idle_streams: dict[int, list[Any]] = collections.defaultdict(list)


class Launcher:
    """Queues a leg's kernels for one chunk on the current stream. Nothing here waits for the device.

    It refers to the kernels and the map, so holding it keeps their modules and texture.
    """

    def __init__(self, leg: Leg, card: Card) -> None:
        self.program = Program(leg)
        self._steps: list[tuple[Any, Kernel, tuple]] = []
        for stage in self.program.stages:
            fixed: tuple = ()
            if isinstance(stage, Integration):
                texture = texture_of(stage.field, card) if isinstance(stage.field, FieldMap) else 0
                fixed = texture, pack_options(stage)
            self._steps.append((stage, kernel_of(stage, card), fixed))

    def __call__(
        self, first: int, count: int, inputs: Mapping[str, Table], work: Array, outputs: Mapping[str, Table]
    ) -> None:
        places = self.program.place_work(work.data.ptr, work.nbytes // self.program.work_bytes)
        for stage, kernel, fixed in self._steps:
            if isinstance(stage, Integration):
                kernel.launch(count, (places[stage.source], places[stage.sink], *fixed))
            else:
                kernel.launch(count, formula_arguments(stage, first, inputs, places, outputs))


class Parcel:
    """Several arrays' rows for one chunk, side by side in pinned and in device memory, so that one copy moves all."""

    def __init__(self, arrays: Mapping[str, np.ndarray], chunk: int) -> None:
        cupy = import_cupy()
        shapes = {name: (min(chunk, len(array)), *array.shape[1:]) for name, array in arrays.items()}
        sizes = [round_up(array[:chunk].nbytes, 256) for array in arrays.values()]
        self.device = cupy.empty(sum(sizes), np.uint8)
        self.pinned = np.frombuffer(cupy.cuda.alloc_pinned_memory(sum(sizes)), np.uint8, sum(sizes))
        self.views, self.tables = {}, {}
        for (name, array), offset in zip(arrays.items(), np.cumsum([0, *sizes]).tolist(), strict=False):
            self.views[name] = np.ndarray(shapes[name], array.dtype, self.pinned.data, offset)
            self.tables[name] = table_at(self.device.data.ptr + offset, array)


@dataclasses.dataclass
class Lane:
    """A stream with its own buffers. While it works, the host fills and empties the other lane's."""

    stream: Any
    work: Array
    incoming: Parcel
    outgoing: Parcel
    rows: slice | None = None

    def send(self, launch: Launcher, inputs: Mapping[str, np.ndarray], rows: slice) -> None:
        count, self.rows = rows.stop - rows.start, rows
        for name, array in inputs.items():
            self.incoming.views[name][:count] = array[rows] if len(array) > 1 else array
        with self.stream:
            self.incoming.device.data.copy_from_host_async(
                self.incoming.pinned.ctypes.data, self.incoming.pinned.nbytes
            )
            launch(0, count, self.incoming.tables, self.work, self.outgoing.tables)
            self.outgoing.device.data.copy_to_host_async(self.outgoing.pinned.ctypes.data, self.outgoing.pinned.nbytes)

    def collect(self, results: Mapping[str, np.ndarray]) -> None:
        if self.rows is not None:
            self.stream.synchronize()
            for name, array in results.items():
                array[self.rows] = self.outgoing.views[name][: self.rows.stop - self.rows.start]
            self.rows = None


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, device: int | None) -> None:
        self._cupy, self._device = import_cupy(), device
        self.card = open_card(current_device() if device is None else device)
        if device is not None:  # otherwise the arrays may yet choose another card
            self.claim()

    def claim(self) -> None:
        with using(self.card):
            pass

    def describe(self) -> str:
        return f"cuda, {self.card}"

    def run(self, leg: Leg) -> dict[str, Array]:
        homes = {array.device.id for array in leg.inputs.values() if on_device(array)}
        if len(homes | {self._device} - {None}) > 1:
            raise InputError(
                f"the arrays are on device {min(homes - {self._device})}; put them all on the one that runs"
            )
        card = open_card(min(homes)) if homes else self.card
        with using(card):
            keeper = keeper_of(card)
            keeper.release()
            try:
                with contextlib.suppress(MemoryError):
                    return self._run_on(card, leg, bool(homes))
                keeper.release(leave=0)  # earlier calls may still hold the memory
                return self._run_on(card, leg, bool(homes))
            except MemoryError as error:
                raise BackendError(f"{card} or the host is out of memory; free some, or pass fewer tracks") from error

    def _run_on(self, card: Card, leg: Leg, resident: bool) -> dict[str, Array]:
        results = allocate(self._cupy if resident else np, leg)
        if leg.count and resident:
            self._run_resident(card, leg, Launcher(leg, card), results)
        elif leg.count:
            with _borrowed_streams(card) as streams:
                self._run_streamed(card, leg, Launcher(leg, card), results, streams)
        return results

    def _fit(self, count: int, bytes_a_track: int, reserve: Any) -> tuple[int, Any]:
        """The largest chunk for which `reserve` gets its memory, and what it returned."""
        cupy = self._cupy
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        chunk = max(1, min(count, LARGEST_CHUNK, int(MEMORY_SHARE * free / bytes_a_track)))
        while True:
            try:
                return round_up(chunk, BLOCK), reserve(round_up(chunk, BLOCK))
            except (MemoryError, cupy.cuda.runtime.CUDARuntimeError) as error:
                if not isinstance(error, MemoryError) and "MemoryAllocation" not in str(error):
                    raise
                if chunk <= BLOCK:
                    raise MemoryError from error
            cupy.get_default_memory_pool().free_all_blocks()  # or the smaller buffers would pin the larger ones
            chunk //= 2

    def _run_resident(self, card: Card, leg: Leg, launch: Launcher, results: Mapping[str, Array]) -> None:
        """CuPy arrays in and out, in the order of the caller's stream. The kernels use them where they lie."""
        cupy, work_bytes = self._cupy, launch.program.work_bytes
        arrays = {name: cupy.asarray(leg.inputs[name]) for name in launch.program.inputs}
        inputs, outputs = ({name: table_at(a.data.ptr, a) for name, a in some.items()} for some in (arrays, results))
        chunk, work = self._fit(leg.count, work_bytes, lambda chunk: cupy.empty(chunk * work_bytes, np.uint8))
        with keeper_of(card).holding(cupy.cuda.get_current_stream(), launch, work, *arrays.values(), *results.values()):
            for first in range(0, leg.count, chunk):
                launch(first, min(chunk, leg.count - first), inputs, work, outputs)

    def _run_streamed(
        self, card: Card, leg: Leg, launch: Launcher, results: Mapping[str, np.ndarray], streams: list[Any]
    ) -> None:
        """NumPy arrays in and out: one copy up, the launches, and one copy down for each chunk."""
        cupy, work_bytes = self._cupy, launch.program.work_bytes
        inputs = {name: leg.inputs[name] for name in launch.program.inputs}

        def reserve(chunk: int) -> list[Lane]:
            lanes: list[Lane] = []
            for stream in streams[: -(-leg.count // chunk)]:
                with stream:  # CuPy's pool keeps each stream's memory apart
                    work = cupy.empty(chunk * work_bytes, np.uint8)
                    lanes.append(Lane(stream, work, Parcel(inputs, chunk), Parcel(results, chunk)))
            return lanes

        row_bytes = sum(array[:1].nbytes for array in (*inputs.values(), *results.values()))
        chunk, lanes = self._fit(leg.count, STREAMS * (work_bytes + row_bytes), reserve)
        with contextlib.ExitStack() as stack:
            for lane in lanes:  # an interrupt leaves their work queued
                stack.enter_context(keeper_of(card).holding(lane.stream, launch, lane))
            for turn, first in enumerate(range(0, leg.count, chunk)):
                lane = lanes[turn % len(lanes)]
                lane.collect(results)
                lane.send(launch, inputs, slice(first, min(first + chunk, leg.count)))
            for lane in lanes:
                lane.collect(results)


@contextlib.contextmanager
def _borrowed_streams(card: Card) -> Iterator[list[Any]]:
    """Streams outlive calls and threads, so that the next call finds their memory in CuPy's pool."""
    idle = _idle_streams[card.index]
    try:
        streams = idle.pop()
    except IndexError:
        streams = [import_cupy().cuda.Stream(non_blocking=True) for _ in range(STREAMS)]
    try:
        yield streams
    finally:
        idle.append(streams)
