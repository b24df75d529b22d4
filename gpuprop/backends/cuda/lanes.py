"""The way of NumPy arrays to a GPU and back, a chunk at a time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprop.backends.batch import LEG_INDICES, Batch
from gpuprop.backends.codegen.layout import Table, table_at
from gpuprop.backends.cuda.device import import_cupy
from gpuprop.backends.cuda.launcher import Launcher, Room
from gpuprop.backends.cuda.parcel import Parcel


class Cargo(NamedTuple):
    array: np.ndarray
    rows: str  # which of them a chunk needs: its "tracks", those and the "next", its "legs", their "rows", or "all"

    def most_rows(self, room: Room) -> int:
        wanted = {"tracks": room.tracks, "next": room.tracks + 1, "legs": room.legs, "all": len(self.array)}
        return min((wanted | {"rows": room.legs})[self.rows], len(self.array))

    def most_bytes(self, room: Room) -> int:
        return self.most_rows(room) * self.array[:1].nbytes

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


class Lane:
    """A stream with its own buffers. While it works, the host fills and empties the other lane's."""

    def __init__(self, stream: Any, batch: Batch, launch: Launcher, outputs: Mapping[str, Cargo], room: Room) -> None:
        self.stream, self._batch, self._launch, self._room = stream, batch, launch, room
        self._inputs, self._outputs = inputs_of(batch), outputs
        with stream:  # CuPy's pool keeps each stream's memory apart
            self._work = import_cupy().empty(launch.work_bytes(room), np.uint8)
            self._incoming, self._outgoing = self._parcel(self._inputs), self._parcel(outputs)
        self.chunk: range | None = None

    def _parcel(self, cargo: Mapping[str, Cargo]) -> Parcel:
        return Parcel(self.stream, [each.most_bytes(self._room) for each in cargo.values()])

    def _pack(self, parcel: Parcel, cargo: Mapping[str, Cargo], chunk: range) -> dict[str, Table]:
        batch = self._batch
        parts = {name: each.array[each.part(batch, chunk)] for name, each in cargo.items()}
        # The chunk's tracks, legs and rows count from 0. A leg without a row stays negative.
        for name, first in (
            ("first_leg", batch.first_leg_of(chunk.start)),
            ("row_of", batch.first_row_of(chunk.start)),
        ):
            if first and name in parts:
                parts[name] = parts[name] - first
        return {name: table_at(address, cargo[name].array) for name, address in parcel.pack(parts).items()}

    def send(self, chunk: range) -> None:
        self.chunk = chunk
        tables = self._pack(self._incoming, self._inputs, chunk) | self._pack(self._outgoing, self._outputs, chunk)
        with self.stream:
            self._incoming.upload()
            self._launch(chunk, 0, tables, self._work.data.ptr, self._room)
            self._outgoing.start_download()

    def collect(self) -> None:
        if self.chunk is not None:
            with self.stream:
                self._outgoing.finish_download()
            self.chunk = None
