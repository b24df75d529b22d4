"""Copies NumPy arrays to a GPU and back, a chunk at a time."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from gpuprop.backends.batch import LEG_INDICES, Batch
from gpuprop.backends.codegen.layout import Table, table_at
from gpuprop.backends.cuda.device import import_cupy
from gpuprop.backends.cuda.launcher import Capacity, Launcher
from gpuprop.backends.cuda.staging import StagingBuffer

if TYPE_CHECKING:
    from cupy.cuda import Stream

# What an array has a row for. "offsets" has one for each track and one more; a chunk needs the whole of "all".
Rows = Literal["tracks", "offsets", "legs", "results", "all"]


class HostArray(NamedTuple):
    array: np.ndarray
    rows: Rows

    def most_bytes(self, capacity: Capacity) -> int:
        tracks, legs = capacity
        most = {"tracks": tracks, "offsets": tracks + 1, "legs": legs, "results": legs, "all": len(self.array)}
        return self.array[: most[self.rows]].nbytes

    def part(self, batch: Batch, chunk: range) -> slice:
        if self.rows == "results":
            return slice(batch.first_row_of(chunk.start), batch.first_row_of(chunk.stop))
        if self.rows == "legs":
            return slice(batch.first_leg_of(chunk.start), batch.first_leg_of(chunk.stop))
        return slice(None) if self.rows == "all" else slice(chunk.start, chunk.stop + (self.rows == "offsets"))


def inputs_of(batch: Batch) -> dict[str, HostArray]:
    by_surface: Rows = "legs" if batch.targets.surface_of is None else "all"
    by_slab: Rows = by_surface if batch.targets.slab_of is None else "all"
    by_owner: dict[str, Rows] = dict(track="tracks", leg="legs", surface=by_surface, slab=by_slab, material="all")
    arrays = {
        name: HostArray(array, by_owner[batch.forms[name].owner] if len(array) > 1 else "all")
        for name, array in batch.tables.items()
        if name not in batch.detector_tables
    }
    wanted: dict[str, Rows] = {"first_leg": "offsets", **dict.fromkeys(LEG_INDICES, "legs")}
    indices = {name: getattr(batch.targets, name) for name in wanted}
    return arrays | {name: HostArray(array, wanted[name]) for name, array in indices.items() if array is not None}


class BufferedStream:
    """A stream with its own buffers. While it works, the host fills and empties the other stream's."""

    def __init__(
        self, stream: "Stream", batch: Batch, launch: Launcher, outputs: Mapping[str, HostArray], capacity: Capacity
    ) -> None:
        self.stream, self._batch, self._launch, self._capacity = stream, batch, launch, capacity
        self._inputs, self._outputs = inputs_of(batch), outputs
        with stream:  # CuPy's pool keeps each stream's memory apart
            self._work = import_cupy().empty(launch.work_bytes(capacity), np.uint8)
            self._incoming, self._outgoing = self._staging_for(self._inputs), self._staging_for(outputs)
        self.chunk: range | None = None

    def _staging_for(self, arrays: Mapping[str, HostArray]) -> StagingBuffer:
        return StagingBuffer(self.stream, [each.most_bytes(self._capacity) for each in arrays.values()])

    def _pack(self, staging: StagingBuffer, arrays: Mapping[str, HostArray], chunk: range) -> dict[str, Table]:
        batch = self._batch
        parts = {name: each.array[each.part(batch, chunk)] for name, each in arrays.items()}
        # The chunk's tracks, legs and rows count from 0. A leg without a row stays negative.
        firsts = {"first_leg": batch.first_leg_of(chunk.start), "row_of": batch.first_row_of(chunk.start)}
        for name, first in firsts.items():
            if first and name in parts:
                parts[name] = parts[name] - first
        return {name: table_at(address, arrays[name].array) for name, address in staging.pack(parts).items()}

    def send(self, chunk: range) -> None:
        self.chunk = chunk
        tables = self._pack(self._incoming, self._inputs, chunk) | self._pack(self._outgoing, self._outputs, chunk)
        with self.stream:
            self._incoming.upload()
            self._launch(chunk, 0, tables, self._work.data.ptr, self._capacity)
            self._outgoing.start_download()

    def collect(self) -> None:
        if self.chunk is not None:
            with self.stream:
                self._outgoing.finish_download()
            self.chunk = None
