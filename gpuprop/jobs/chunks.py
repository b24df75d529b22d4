"""A job's unit of work: some rows of one input, carried to their targets and written to their place."""

import bisect
import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.errors import InputError
from gpuprop.fields import Field
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.hdf5.reading import reading
from gpuprop.io.hdf5.rows import ByteSpan, StoredColumn, write_rows, write_whole_pages
from gpuprop.io.tracks.hdf5 import (
    FORMAT,
    Arrays,
    TracksFile,
    count_backward,
    end_arrays,
    extra_arrays,
    surface_arrays,
    track_arrays,
)
from gpuprop.jobs.datasets import Datasets
from gpuprop.jobs.executors import worker_device
from gpuprop.jobs.inputs import OpenInput
from gpuprop.jobs.stored import Stored
from gpuprop.result import Result, count_statuses
from gpuprop.sequences import Sequences, Target, extra_beside
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.surface import RANKS
from gpuprop.tracks import Tracks, fill_particle_columns
from gpuprop.transport.propagate import set_up

_loading = threading.Lock()
_stepping = threading.Lock()


class StoredMap(Stored[Field]):
    """A map, or a sum of maps, that travels to the workers as a file."""

    @functools.lru_cache(maxsize=1)  # noqa: B019
    def load(self) -> Field:
        return self._read("the workers' copy of the field changed")


@dataclasses.dataclass(frozen=True)
class Chunk:
    path: FilePath  # of a gpuprop.tracks file
    shown: FilePath  # the input that it comes from
    rows: slice
    target_rows: slice
    count: int  # of its rows in the output
    first: int = 0  # its first row there
    first_track: int = 0
    input_number: int | None = None  # where there are several
    needs_particle_columns: bool = False  # the job's inputs are of different particles

    @property
    def tracks(self) -> int:
        return int(self.rows.stop - self.rows.start)


@dataclasses.dataclass(frozen=True)
class Written:
    """What a finished piece reports."""

    checksum: str
    counts: list[int]  # of each status, and then of the legs that went backward
    edges: list[ByteSpan]  # its bytes in pages that it shares with others, which the job's own process writes


@dataclasses.dataclass(frozen=True)
class Task:
    """What every piece of a job shares. It is small, and is sent with each."""

    field: Field | StoredMap
    options: Mapping[str, Any]  # the keywords of propagate
    start: Surface | None
    targets: list[Surface]
    take_turns: bool  # one piece has all the cores, while others read and write
    own_workers: bool  # the job started a local cluster, whose workers take one GPU each
    datasets: Datasets
    inputs: OpenInput

    def _target(self, source: TracksFile, piece: Chunk) -> Any:
        if self.targets:
            return self.targets[0] if len(self.targets) == 1 else self.targets
        return source.target(piece.rows, piece.target_rows)

    def _set_up(self, field: Field, options: Mapping[str, Any]) -> Callable[[Tracks, Any], Result]:
        return set_up(field, **options)

    def read(self, piece: Chunk) -> tuple[Tracks, Target | None]:
        with self.inputs.reading(piece.path) as source:
            start = self.start if piece.path == piece.shown else None
            tracks = source.tracks(piece.rows, start, covariance=self.datasets.keeps("covariance"))
            target = self._target(source, piece)
        if piece.needs_particle_columns:
            fill_particle_columns(tracks)
        if piece.input_number is not None:
            name = "input_file" if "input_file" not in tracks.extra else "input_file_again"
            tracks.extra[name] = np.full(len(tracks), piece.input_number, np.int32)
        return tracks, target

    def compute(self, piece: Chunk) -> tuple[Arrays, dict[str, Any]]:
        """The piece's rows of each dataset, perhaps with some that are not written, and the settings that gave them."""
        tracks, target = self.read(piece)
        with _loading:
            field = self.field.load() if isinstance(self.field, StoredMap) else self.field
        options = dict(self.options)
        if self.own_workers and options["backend"] == "cuda" and options.get("device") is None:
            options["device"] = worker_device()
        carry = self._set_up(field, options)
        with blaming(piece.shown), _stepping if self.take_turns else contextlib.nullcontext():
            result = carry(tracks, target)
        arrays = track_arrays(result) | end_arrays(result)
        if result.track is not None:
            arrays["track"] = result.track + piece.first_track
        if self.datasets.keeps("surface"):
            surface = surface_arrays(result.surface, "surface") | {"surface/radius": result.surface.size}
            for name, array in surface.items():
                tail = (3,) * RANKS.get(name.partition("/")[2], 0)
                arrays[name] = np.broadcast_to(array, (len(result), *tail))
        return arrays, result.settings

    def run(self, piece: Chunk, data: Path, columns: Mapping[str, StoredColumn], shared: bool) -> Written:
        """`shared` says that other machines may be writing to the file too."""
        arrays, _ = self.compute(piece)
        if len(arrays["status"]) != piece.count:
            raise InputError(f"{piece.shown}: the file changed during the run")
        checksum, edges = write_piece(data, columns, piece.first, arrays, shared)
        counts = [*count_statuses(arrays["status"]).tolist(), count_backward(arrays["path_length"])]
        return Written(checksum, counts, edges)

    def carried(self, piece: Chunk) -> Arrays:
        """The columns that pass through, each reduced to the values that decide its type."""
        tracks, target = self.read(piece)
        extra = tracks.extra | (extra_beside(target, tracks) if isinstance(target, Sequences) else {})
        columns = extra_arrays(extra, "extra") | ({} if tracks.id is None else {"id": tracks.id})
        return {name: _extremes(column.ravel()) for name, column in columns.items()}

    def divide(self, path: FilePath, shown: FilePath, chunk: int) -> tuple[list[Chunk], bool]:
        """Cut a file into one or more pieces of about `chunk` output rows. Also says if any target is a cylinder."""
        with reading(path, FORMAT) as file:
            source = TracksFile(file)
            if not self.targets and not source.has_target:
                raise InputError(f"{shown}: the tracks have no target; give one with --to, as in --to cylinder:r=1000")
            owners, legs = None if self.targets else source.owners, max(len(self.targets), 1)
            pieces: list[Chunk] = []
            first = first_target = 0
            while first < source.count or not pieces:
                stop = min(first + max(chunk // legs, 1), source.count)
                count = (stop - first) * legs
                if owners is not None:
                    if first_target + chunk < len(owners):
                        stop = min(stop, max(int(owners[first_target + chunk]), first + 1))
                    last = len(owners) if stop == source.count else bisect.bisect_left(owners, stop, first_target)
                    count = last - first_target
                pieces.append(Chunk(path, shown, slice(first, stop), slice(first_target, first_target + count), count))
                first, first_target = stop, first_target + count
            if self.targets:
                return pieces, any((target.kind == Kind.cylinder).any() for target in self.targets)
            return pieces, "target/radius" in file


def write_piece(
    data: Path, columns: Mapping[str, StoredColumn], first: int, arrays: Arrays, shared: bool
) -> tuple[str, list[ByteSpan]]:
    """Returns the checksum, and what is left for the job's own process to write."""
    if shared:
        return write_whole_pages(data, columns, first, arrays)
    return write_rows(data, columns, first, arrays), []


def _extremes(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind in "iu" and len(column):
        return np.array([column.min(), column.max()], column.dtype)
    if column.dtype.kind == "U" and len(column):
        return column[[np.argmax(np.char.str_len(np.char.encode(column, "utf-8", "surrogateescape")))]]
    return column[:1].copy()
