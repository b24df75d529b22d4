"""From a table of hits and a detector to one file of fitted tracks."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

import h5py
import numpy as np
import xxhash

from gpuprop.detector.detector import Detector, checksum_of, measurement_checksum_of, parts_of
from gpuprop.errors import InputError
from gpuprop.fields.named import FieldLike
from gpuprop.fitting.fit import make_fitter
from gpuprop.hits import COLUMNS, Hits
from gpuprop.io.alignments.read import AlignmentLike
from gpuprop.io.detectors.read import as_detector
from gpuprop.io.files import FilePath, blaming, paths_among
from gpuprop.io.hits.read import hit_blocks, read_hits
from gpuprop.io.surface_names import as_navigation_target
from gpuprop.io.tables.compressed import piped
from gpuprop.io.tracks.fits import FIT_STATUS_VERSION, has_fit_statuses, hit_arrays, stored_totals
from gpuprop.io.tracks.hdf5 import Arrays, stored_counts
from gpuprop.io.tracks.read import NamedColumns, track_blocks
from gpuprop.io.tracks.table import TableOptions
from gpuprop.jobs.chunks import Chunk
from gpuprop.jobs.job import run_job
from gpuprop.jobs.navigation import index_once
from gpuprop.jobs.request import JobRequest
from gpuprop.jobs.source import TrackSource
from gpuprop.jobs.staged_hits import (
    HitChunk,
    files_of_hits,
    in_table_order,
    on_known_surfaces,
    split_hits,
    stage_hits,
    staged_hits,
)
from gpuprop.jobs.staged_seeds import check_seed_count, seed_records, stage_seeds, staged_seeds
from gpuprop.jobs.task import JobRecord, Task, statuses_in
from gpuprop.keywords import FIT_FILE, HIT_TABLES, FitFileKeywords
from gpuprop.result import Result
from gpuprop.status import Status
from gpuprop.surfaces import Kind, Surface
from gpuprop.tracks import Tracks, check_tracks

CHUNK_SIZE = 2048  # tracks


@dataclasses.dataclass(frozen=True)
class FitSummary:
    """What ``fit_file`` returns.

    output: the file that was written.
    statuses: the number of tracks with each ``Status``. ``tracks`` is their sum.
    hits, used_hits: the number of hits in the input, and of those that are in a fit.
    chi2, ndf, holes: their sums over the tracks that are ok.
    poor_fits: how many of those tracks have a p-value below 1%.
    backend: a description of the backend and its workers.
    seconds: the wall time of this run, compiling included.
    resumed_tracks: the tracks that an earlier run did.
    """

    output: Path
    statuses: dict[Status, int]
    hits: int
    used_hits: int
    chi2: float
    ndf: int
    holes: int
    poor_fits: int
    backend: str
    seconds: float
    resumed_tracks: int

    @property
    def tracks(self) -> int:
        return sum(self.statuses.values())

    @property
    def failed_tracks(self) -> int:
        return self.tracks - self.statuses[Status.ok]


@FIT_FILE.document
def fit_file(
    hits: FilePath | NamedColumns,
    output: FilePath,
    *,
    field: FieldLike,
    detector: Detector | FilePath,
    alignment: AlignmentLike | None = None,
    to: Surface | str | Mapping[str, object] | None = None,
    seeds: Tracks | FilePath | None = None,
    **options: Unpack[FitFileKeywords],
) -> FitSummary:
    """Stream a table of hits through ``fit``, whose keywords it takes, into one file.

    hits: whatever ``read_hits`` takes, with its keywords. A track's hits may stand anywhere in the table.
    output: HDF5, or a table if it is named .parquet, .csv or .root. The hits of fit.csv then go to fit.hits.csv.
    detector: a ``Detector``, or its file. For a material map or other resolutions, pass what ``read_detector`` returns.
    alignment: corrections to its surfaces, as for ``read_detector``.
    to: one surface for all tracks, or its name. Without it, each track is given on the surface of its first hit.
    seeds: tracks or their file, in place of the fit's own seeds. They are matched by their column ``track``, or else
        by their id. If they have neither, there must be one for each track, in the order of the tracks' numbers.
        They give the particles too, but no other column. `from_` and `bz` say how their file is read.

    The output has a row for each track, in ascending order, and /hits with a row for each hit, in the input's order.
    `chunk_size` counts tracks. The memory that a file takes does not grow with their number.

    >>> planes = [gp.Plane((x, 0, 0), (0, 1, 0), (0, 0, 1), resolution=(0.1, 0.1)) for x in (100, 200, 300)]
    >>> hits = {"track": [7, 7, 7], "geometry_id": [0, 1, 2], "l0": [0.0, 0.3, 0.0], "l1": [0.0, 0.0, 0.0]}
    >>> summary = gp.fit_file(hits, "fit.h5", field="none", momentum=5, detector=gp.Detector(planes), backend="numpy")
    >>> summary.tracks, summary.used_hits, round(summary.chi2, 3), summary.ndf
    (1, 3, 6.0, 2)
    >>> gp.read_tracks("fit.h5").hits.residual[:, 0].round(3).tolist()
    [-0.6, 0.3, -0.6]
    """
    given: dict[str, Any] = dict(options)
    checked = {name: FIT_FILE.check(name, value) for name, value in given.items()}
    reading = {name: given.pop(name) for name in HIT_TABLES if given.get(name) is not None}
    given = {name: value for name, value in given.items() if name not in HIT_TABLES}
    own: dict[str, Any] = {"the way that the hits are read": repr(sorted(reading.items()))}
    if isinstance(hits, list | tuple):
        raise InputError("a fit takes one table of hits, or a folder, since two files may number their tracks alike")
    if isinstance(hits, str | os.PathLike):
        source, held = piped(hits), None
        files = files_of_hits(source)
    else:
        source, held, files = "hits", read_hits(hits, **reading), []
        own["the hits"] = _digest(held[column] for column in COLUMNS)
    if isinstance(seeds, str | os.PathLike):
        files.append(seeds := os.path.abspath(seeds))
    elif seeds is not None:
        check_tracks(seeds)
    own["the seeds"] = _digest(seed_records([seeds])) if isinstance(seeds, Tracks) else seeds is not None

    request = JobRequest(source, output, field, given, protected=paths_among(detector, alignment), files=files)
    detector = as_detector(detector, alignment)
    table = request.resolve(lambda field, **settings: make_fitter(detector, field, settings).navigator.propagator)
    target = as_navigation_target(to, detector)
    starts = _seed_source(table, request.keywords.from_, target, seeds is not None)
    own |= {
        **{name: checked.get(name) for name in ("momentum", "outliers")},
        "the choice of a time": request.propagator.time,
        "the detector, its material or its alignment": checksum_of(detector),
        "the detector's resolution": measurement_checksum_of(detector),
        "the target's module": target if isinstance(target, int) else None,
    }
    task = FitTask(request.field, request.options, request.datasets, starts, detector, reading, held, target, seeds)
    return run_job(request, task, CHUNK_SIZE, own)


def _digest(arrays: Iterable[np.ndarray]) -> str:
    digest = xxhash.xxh3_64()
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


def _seed_source(table: TableOptions, from_: Any, target: Surface | int | None, has_seeds: bool) -> TrackSource:
    if not has_seeds and (from_ is not None or table.bz is not None):
        raise InputError("`from` and `bz` say how the file of `seeds` is read, and there is none")
    source = TrackSource.resolve(target if isinstance(target, Surface) else None, from_, None, None, table)
    return dataclasses.replace(source, table=dataclasses.replace(source.table, time=False))


@dataclasses.dataclass
class FitTask(Task[FitSummary]):
    """Its `source` says how the seeds are read."""

    tables, unit, sibling_tables = ("rows", "hits"), "tracks", ("hits",)

    detector: Detector
    reading: dict[str, Any]  # the keywords of `read_hits`
    hits: Hits | None  # where they were given in memory
    to: Surface | int | None  # a whole number is a row of the detector
    seeds: Tracks | FilePath | None

    def convert(self, path: FilePath, stem: Path) -> list[FilePath]:
        blocks = hit_blocks(path, **self.reading) if self.hits is None else [self.hits]
        stage_hits(on_known_surfaces(blocks, self.detector, path), stem)
        if self.seeds is not None:
            seeds = [self.seeds] if isinstance(self.seeds, Tracks) else track_blocks(self.seeds, self.source.table)
            stage_seeds(seeds, _seeds_beside(stem))
        return [stem]

    def split(self, path: FilePath, source: FilePath, chunk_size: int) -> list[Chunk]:
        chunks, kinds = split_hits(path, source, chunk_size), parts_of(self.detector).kind
        if self.seeds is not None:
            check_seed_count(_seeds_beside(path), chunks[-1].tracks.stop)
        kind = self.to.kind if isinstance(self.to, Surface) else kinds if self.to is None else kinds[self.to]
        cylinders, cones = (bool(np.any(kind == each)) for each in (Kind.cylinder, Kind.cone))
        return [dataclasses.replace(chunk, has_cylinders=cylinders, has_cones=cones) for chunk in chunks]

    def read(self, chunk: Chunk) -> tuple[Hits, Tracks | None]:
        hits = staged_hits(chunk)
        if self.seeds is None:
            return hits, None
        with blaming("seeds" if isinstance(self.seeds, Tracks) else self.seeds):
            return hits, staged_seeds(_seeds_beside(chunk.path), chunk.tracks, np.unique(hits.track))

    def run(self, chunk: Chunk, tracks: Hits, target: Tracks | None) -> Result:
        assert isinstance(chunk, HitChunk)
        index_once(self.detector)
        options = self.options | ({"time": True} if chunk.has_time else {})
        return make_fitter(self.detector, self.field, options)(tracks, self.to, target)

    def own_arrays(self, chunk: Chunk, tracks: Hits, result: Result) -> Arrays:
        return hit_arrays(result)

    def compute(self, chunk: Chunk) -> tuple[Arrays, dict[str, Any]]:
        return super().compute(dataclasses.replace(chunk, first_track=0))  # a fit's tracks keep their own numbers

    def finish(self, data: Path, chunks: list[Chunk]) -> Path:
        data = in_table_order(data, Path(chunks[0].path))
        with h5py.File(data, "r+", locking=False) as file:  # the job holds its own lock
            if has_fit_statuses(stored_counts(file)):
                file.attrs.modify("format_version", FIT_STATUS_VERSION)
        return data

    def summary(self, file: h5py.File, record: JobRecord) -> FitSummary:
        totals = stored_totals(file)
        return FitSummary(record.output, statuses_in(file), *totals, record.backend, record.seconds, record.resumed)


def _seeds_beside(hits: FilePath) -> Path:
    return Path(hits).with_name("seeds")
