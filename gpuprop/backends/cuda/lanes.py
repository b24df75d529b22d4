"""The way of NumPy arrays to a GPU and back: one copy up and one copy down for each chunk."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprop.backends.batch import LEG_INDICES, Batch
from gpuprop.backends.codegen.layout import round_up, table_at
from gpuprop.backends.cuda.device import import_cupy
from gpuprop.backends.cuda.launcher import Launcher, Room


class Cargo(NamedTuple):
    array: np.ndarray
    rows: str  # which of them a chunk needs: its "tracks", those and the "next", its "legs", their "rows", or "all"

    def most_rows(self, room: Room) -> int:
        wanted = {"tracks": room.tracks, "next": room.tracks + 1, "legs": room.legs, "all": len(self.array)}
        return min((wanted | {"rows": room.legs})[self.rows], len(self.array))

    def most_bytes(self, room: Room) -> int:
        return round_up(self.most_rows(room) * self.array[:1].nbytes, 256)

    def part(self, batch: Batch, chunk: range) -> slice:
        if self.rows == "rows":
            return slice(batch.first_row_of(chunk.start), batch.first_row_of(chunk.stop))
        if self.rows == "legs":
            return slice(batch.first_leg_of(chunk.start), batch.first_leg_of(chunk.stop))
        return (
            slice(0, len(self.array)) if self.rows == "all" else slice(chunk.start, chunk.stop + (self.rows == "next"))
        )


def inputs_of(batch: Batch) -> dict[str, Cargo]:
    by_surface = "legs" if batch.targets.surface_of is None else "all"
    by_slab = by_surface if batch.targets.slab_of is None else "all"
    by_owner = {"track": "tracks", "leg": "legs", "surface": by_surface, "slab": by_slab, "material": "all"}
    cargo = {
        name: Cargo(array, by_owner[batch.forms[name].owner] if len(array) > 1 else "all")
        for name, array in batch.tables.items()
    }
    wanted = {"first_leg": "next"} | dict.fromkeys(LEG_INDICES, "legs")
    indices = {name: getattr(batch.targets, name) for name in wanted}
    return cargo | {name: Cargo(array, wanted[name]) for name, array in indices.items() if array is not None}


class Parcel:
    """Several arrays' rows for one chunk, side by side in pinned and in device memory, so that one copy moves all."""

    def __init__(self, cargo: Mapping[str, Cargo], room: Room) -> None:
        cupy, self.cargo = import_cupy(), cargo
        sizes = [each.most_bytes(room) for each in cargo.values()]
        self.device = cupy.empty(sum(sizes), np.uint8)
        self.pinned = np.frombuffer(cupy.cuda.alloc_pinned_memory(sum(sizes)), np.uint8, sum(sizes))
        self._offsets = dict(zip(cargo, np.cumsum([0, *sizes]).tolist(), strict=False))
        self.tables = {
            name: table_at(self.device.data.ptr + self._offsets[name], each.array) for name, each in cargo.items()
        }

    def pairs(self, batch: Batch, chunk: range) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """The chunk's rows of each array, and their place in the pinned memory."""
        for name, each in self.cargo.items():
            rows = each.array[each.part(batch, chunk)]
            yield name, rows, np.ndarray(rows.shape, rows.dtype, self.pinned.data, self._offsets[name])


class Lane:
    """A stream with its own buffers. While it works, the host fills and empties the other lane's."""

    def __init__(self, stream: Any, batch: Batch, launch: Launcher, outputs: Mapping[str, Cargo], room: Room) -> None:
        self.stream, self._batch, self._launch, self._room = stream, batch, launch, room
        with stream:  # CuPy's pool keeps each stream's memory apart
            self._work = import_cupy().empty(launch.work_bytes(room), np.uint8)
            self._incoming, self._outgoing = Parcel(inputs_of(batch), room), Parcel(outputs, room)
        self.chunk: range | None = None

    def send(self, chunk: range) -> None:
        batch, incoming, outgoing, self.chunk = self._batch, self._incoming, self._outgoing, chunk
        # The chunk's tracks, legs and rows count from 0. A leg without a row stays negative.
        firsts = {"first_leg": batch.first_leg_of(chunk.start), "row_of": batch.first_row_of(chunk.start)}
        for name, rows, pinned in incoming.pairs(batch, chunk):
            pinned[...] = rows - firsts[name] if name in firsts else rows
        with self.stream:
            incoming.device.data.copy_from_host_async(incoming.pinned.ctypes.data, incoming.pinned.nbytes)
            self._launch(chunk, 0, incoming.tables | outgoing.tables, self._work.data.ptr, self._room)
            outgoing.device.data.copy_to_host_async(outgoing.pinned.ctypes.data, outgoing.pinned.nbytes)

    def collect(self) -> None:
        if self.chunk is not None:
            self.stream.synchronize()
            for _, rows, pinned in self._outgoing.pairs(self._batch, self.chunk):
                rows[...] = pinned
            self.chunk = None
