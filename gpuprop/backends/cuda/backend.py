"""The kernels on a GPU, through CuPy."""

import collections
import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from gpuprop.backends.base import Backend, allocate
from gpuprop.backends.batch import Batch
from gpuprop.backends.codegen.layout import round_up, table_at
from gpuprop.backends.codegen.source import BLOCK
from gpuprop.backends.cuda.device import Card, current_device, import_cupy, open_card, using
from gpuprop.backends.cuda.finder import find
from gpuprop.backends.cuda.lanes import Cargo, Lane, inputs_of
from gpuprop.backends.cuda.launcher import Launcher, Room, room_for
from gpuprop.backends.cuda.lifetime import keeper_of
from gpuprop.backends.search import NOTHING_FOUND, Findings, Search
from gpuprop.basics.arrays import Array, on_device
from gpuprop.errors import BackendError, InputError

Outcome = TypeVar("Outcome")
Reserved = TypeVar("Reserved")

LARGEST_CHUNK = 1 << 20  # legs: about 2 GB of the card's memory for each stream
# Lanes are refilled only while tracks are left, so a chunk has 32 for each of the 256 threads that one of these holds.
LEGS_PER_MULTIPROCESSOR = 8192
# Under a watchdog each of those threads gets one leg, so a launch is about as long as its slowest tracks.
LEGS_UNDER_WATCHDOG = 256
STREAMS = 2
MEMORY_SHARE = 0.5  # of what is free on the device

_idle_streams: dict[int, list[Any]] = collections.defaultdict(list)


def largest_chunk(multiprocessors: int, has_watchdog: bool = False) -> int:
    return min((LEGS_UNDER_WATCHDOG if has_watchdog else LEGS_PER_MULTIPROCESSOR) * multiprocessors, LARGEST_CHUNK)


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

    def run(self, batch: Batch) -> dict[str, Array]:
        return self._on_card(batch.tables, lambda card, resident: self._run_on(card, batch, resident))

    def find(self, search: Search) -> Findings:
        return self._on_card(search.track_tables, lambda card, _: find(search, card)) if search.count else NOTHING_FOUND

    def _on_card(self, tables: Mapping[str, Array], work: Callable[[Card, bool], Outcome]) -> Outcome:
        """`work` gets the card that is to run, and whether some of the tables lie on it."""
        homes = {array.device.id for array in tables.values() if on_device(array)}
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
                    return work(card, bool(homes))
                keeper.release(leave=0)  # earlier calls may still hold the memory
                return work(card, bool(homes))
            except MemoryError as error:
                raise BackendError(f"{card} or the host is out of memory; free some, or pass fewer tracks") from error

    def _run_on(self, card: Card, batch: Batch, resident: bool) -> dict[str, Array]:
        results = allocate(self._cupy if resident else np, batch)
        outputs = {f"out_{name}": array for name, array in results.items()}
        if batch.legs and resident:
            self._run_resident(card, batch, Launcher(batch, card), outputs)
        elif batch.legs:
            with _borrowed_streams(card) as streams:
                self._run_streamed(card, batch, Launcher(batch, card), outputs, streams)
        return results

    def _fit(
        self, card: Card, batch: Batch, bytes_per_leg: float, reserve: Callable[[list[range], Room], Reserved]
    ) -> tuple[list[range], Room, Reserved]:
        """The largest chunks for which `reserve` gets its memory, and what it returned."""
        cupy = self._cupy
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        fitting = int(MEMORY_SHARE * free / bytes_per_leg)
        largest = largest_chunk(card.multiprocessors, card.has_watchdog)
        most = max(1, min(max(batch.count, batch.legs), largest, fitting))
        while True:
            chunks = batch.chunks(round_up(most, BLOCK))
            chunks = [chunk for chunk in chunks if batch.first_leg_of(chunk.start) < batch.first_leg_of(chunk.stop)]
            room = room_for(batch, chunks)
            try:
                return chunks, room, reserve(chunks, room)
            except (MemoryError, cupy.cuda.runtime.CUDARuntimeError) as error:
                if not isinstance(error, MemoryError) and "MemoryAllocation" not in str(error):
                    raise
                if most <= BLOCK:
                    raise MemoryError from error
            cupy.get_default_memory_pool().free_all_blocks()  # or the smaller buffers would pin the larger ones
            most //= 2

    def _run_resident(self, card: Card, batch: Batch, launch: Launcher, outputs: Mapping[str, Array]) -> None:
        """CuPy arrays in and out, in the order of the caller's stream. The kernels use them where they lie."""
        cupy = self._cupy
        arrays = {name: _on_device(cargo.array) for name, cargo in inputs_of(batch).items()} | dict(outputs)
        tables = {name: table_at(array.data.ptr, array) for name, array in arrays.items()}
        chunks, room, work = self._fit(
            card, batch, launch.work_bytes_per_leg, lambda _, room: cupy.empty(launch.work_bytes(room), np.uint8)
        )
        with keeper_of(card).holding(cupy.cuda.get_current_stream(), launch, work, *arrays.values()):
            for chunk in chunks:
                launch(chunk, chunk.start, tables, work.data.ptr, room)

    def _run_streamed(
        self, card: Card, batch: Batch, launch: Launcher, outputs: Mapping[str, np.ndarray], streams: list[Any]
    ) -> None:
        """NumPy arrays in and out: each chunk is copied up, run and copied down on one of the streams."""
        outgoing = {name: Cargo(array, "rows") for name, array in outputs.items()}

        def reserve(chunks: list[range], room: Room) -> list[Lane]:
            return [Lane(stream, batch, launch, outgoing, room) for stream in streams[: len(chunks)]]

        row_bytes = sum(each.array[:1].nbytes for each in (inputs_of(batch) | outgoing).values() if each.rows != "all")
        chunks, _, lanes = self._fit(card, batch, STREAMS * (launch.work_bytes_per_leg + row_bytes), reserve)
        with contextlib.ExitStack() as stack:
            for lane in lanes:  # an interrupt leaves their work queued
                stack.enter_context(keeper_of(card).holding(lane.stream, lane))
            for turn, chunk in enumerate(chunks):
                lane = lanes[turn % len(lanes)]
                lane.collect()
                lane.send(chunk)
            for lane in lanes:
                lane.collect()


def _on_device(array: Array) -> Array:
    """CuPy would read a pinned array after the call has returned, when its owner may have changed it."""
    if on_device(array):
        return array
    cupy = import_cupy()
    return cupy.asarray(array, blocking=bool(cupy.cuda.pinned_memory.is_memory_pinned(array.ctypes.data)))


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
