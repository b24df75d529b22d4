"""What a command adds to a file job: how its input is cut into chunks, and what it computes for each."""

import abc
import contextlib
import dataclasses
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import h5py
import numpy as np

from gpuprop.fields import Field
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tracks import hdf5
from gpuprop.io.tracks.hdf5 import Arrays, TracksFile
from gpuprop.jobs.chunks import Chunk, Counts
from gpuprop.jobs.datasets import Datasets
from gpuprop.jobs.executors import worker_device
from gpuprop.jobs.inputs import OpenInput
from gpuprop.jobs.source import TrackSource
from gpuprop.result import Result
from gpuprop.sequences import Sequences, extra_beside
from gpuprop.status import Status
from gpuprop.surfaces.surface import RANKS
from gpuprop.tracks import Tracks, fill_particle_columns

Report = TypeVar("Report")

_cores = threading.Lock()


@dataclasses.dataclass(frozen=True)
class JobRecord:
    """What any job knows once its output is complete."""

    output: Path
    backend: str
    seconds: float
    resumed: int  # the rows of the task's `main_table` that an earlier run wrote
    totals: Counts  # the sums of the task's `tally`; empty if the output was already there


@dataclasses.dataclass
class Task(abc.ABC, Generic[Report]):
    """It reads tracks. For another kind of input, replace `convert` and `read` too."""

    tables: ClassVar[tuple[str, ...]] = ("rows",)  # see `table_of`
    main_table: ClassVar[str] = "rows"  # progress counts its rows, so `split` must know them
    unit: ClassVar[str] = "rows"  # the word for those
    gpu_chunk_size: ClassVar[int] = 1 << 18  # the default on a GPU, whose largest hold some 30,000 threads at once
    sibling_tables: ClassVar[tuple[str, ...]] = ()  # an output that is a table has a file beside it for each

    field: Field
    options: dict[str, Any]  # the keywords of the call in memory
    datasets: Datasets
    source: TrackSource
    _: dataclasses.KW_ONLY
    input: OpenInput = dataclasses.field(default_factory=OpenInput)
    remote: bool = False  # it runs on a cluster
    own_workers: bool = False  # the job started that cluster, whose workers take one GPU each

    @abc.abstractmethod
    def split(self, path: FilePath, source: FilePath, chunk_size: int) -> list[Chunk]:
        """Cut a file into at least one chunk. If all their rows are counted here, these are written only once."""

    @abc.abstractmethod
    def run(self, chunk: Chunk, tracks: Any, target: Any) -> Result:
        """The call in memory, on what `read` gave."""

    @abc.abstractmethod
    def summary(self, file: h5py.File, record: JobRecord) -> Report:
        """What the public call returns, from the complete output."""

    def target(self, file: TracksFile, chunk: Chunk) -> Any:
        """What `run` needs from the input besides the tracks."""
        return None

    def prepare(self, chunks: list[Chunk]) -> list[Chunk]:
        """Check or decide what depends on all inputs. The workers have the task already, so chunks carry a decision."""
        return chunks

    def own_arrays(self, chunk: Chunk, tracks: Any, result: Result) -> Arrays:
        """The chunk's rows of the tables that only this task has."""
        return {}

    def tally(self, arrays: Arrays) -> Counts:
        """Counts for the summary that the output may not tell."""
        return {}

    def finish(self, data: Path, chunks: list[Chunk]) -> Path:
        """The file to publish, once all chunks are in `data`. Their rows must stay there, for a run that resumes."""
        return data

    def convert(self, path: FilePath, stem: Path) -> list[FilePath]:
        return self.source.convert(path, stem)

    def read(self, chunk: Chunk) -> tuple[Any, Any]:
        with self.input.reading(chunk.path) as file:
            start = self.source.table.start if chunk.path == chunk.source else None
            tracks = file.tracks(as_slice(chunk.tracks), start, covariance=self.datasets.keeps("covariance"))
            target = self.target(file, chunk)
        if chunk.needs_particle_columns:
            fill_particle_columns(tracks)
        if chunk.input_number is not None:
            name = "input_file" if "input_file" not in tracks.extra else "input_file_again"
            tracks.extra[name] = np.full(len(tracks), chunk.input_number, np.int32)
        return tracks, target

    def compute(self, chunk: Chunk) -> tuple[Arrays, dict[str, Any]]:
        """The chunk's rows of each dataset, perhaps with some that are not written, and the settings that gave them."""
        tracks, target = self.read(chunk)
        with blaming(chunk.source), self._processor():
            result = self.run(chunk, tracks, target)
        arrays = hdf5.track_arrays(result) | hdf5.end_arrays(result) | self.own_arrays(chunk, tracks, result)
        if result.track is not None:
            arrays["track"] = result.track + chunk.first_track
        if self.datasets.keeps("surface"):
            arrays |= surface_rows(result, "surface")
        return arrays, result.settings

    @contextlib.contextmanager
    def _processor(self) -> Iterator[None]:
        """In the job's own process, one chunk has all the cores while others are read and written."""
        on_gpu = self.options["backend"] == "cuda"
        if on_gpu and self.own_workers and self.options.get("device") is None:
            self.options["device"] = worker_device()
        with contextlib.nullcontext() if on_gpu or self.remote else _cores:
            yield

    def target_columns(self, tracks: Tracks, target: Any) -> Arrays:
        """The extra columns that the output has from what `target` gave."""
        return extra_beside(target, tracks) if isinstance(target, Sequences) else {}

    def passing_columns(self, chunk: Chunk) -> Arrays:
        """The columns that pass from input to output, each reduced to the values that decide its type."""
        tracks, target = self.read(chunk)
        extra = tracks.extra | self.target_columns(tracks, target)
        columns = hdf5.extra_arrays(extra, "extra") | ({} if tracks.id is None else {"id": tracks.id})
        return {name: _extremes(column.ravel()) for name, column in columns.items()}


def surface_rows(tracks: Tracks, group: str) -> Arrays:
    """The datasets of the tracks' surface, with a row for each track, so that all chunks have the same ones."""
    sizes = {f"{group}/{name}": tracks.surface.size for name in ("radius", "half_angle")}
    arrays = hdf5.surface_arrays(tracks.surface, group) | sizes
    return {
        name: np.broadcast_to(array, (len(tracks), *(3,) * RANKS.get(name.rpartition("/")[2], 0)))
        for name, array in arrays.items()
    }


def statuses_in(file: h5py.File, dataset: str = "status") -> dict[Status, int]:
    return dict(zip(Status, hdf5.stored_counts(file, dataset).tolist(), strict=True))


def as_slice(rows: range) -> slice:
    return slice(rows.start, rows.stop)


def _extremes(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind in "iu" and len(column):
        return np.array([column.min(), column.max()], column.dtype)
    if column.dtype.kind == "U" and len(column):
        return column[[np.argmax(np.char.str_len(np.char.encode(column, "utf-8", "surrogateescape")))]]
    return column[:1].copy()
