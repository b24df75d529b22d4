"""From track files and a detector to one file of crossings."""

import dataclasses
import os
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Unpack

import h5py
import numpy as np

from gpuprop.detector.detector import Detector, checksum_of, geometry_of, known_rows, parts_of
from gpuprop.errors import InputError, check_type
from gpuprop.fields.named import FieldLike
from gpuprop.io.alignments.read import AlignmentLike, aligned
from gpuprop.io.detectors.ids import geometry_ids
from gpuprop.io.detectors.read import read_detector
from gpuprop.io.files import FilePath, paths_among
from gpuprop.io.hdf5.reading import reading
from gpuprop.io.hit_table import HitsLike, HitTable
from gpuprop.io.surface_names import as_navigation_target
from gpuprop.io.tracks.hdf5 import FORMAT, Arrays, TracksFile
from gpuprop.jobs.chunks import Chunk
from gpuprop.jobs.hits import checksum_of_hits, hits_of_tracks, row_columns, sorted_hits, stored_hits
from gpuprop.jobs.job import run_job
from gpuprop.jobs.request import JobRequest
from gpuprop.jobs.source import TrackSource, by_id_column, digest
from gpuprop.jobs.task import JobRecord, Report, Task, as_slice, statuses_in
from gpuprop.keywords import NavigateFileKeywords
from gpuprop.materials.catalogue import as_catalogue
from gpuprop.materials.material import Material
from gpuprop.result import Result
from gpuprop.settings import settings_of
from gpuprop.status import Status
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.surface import has_kind
from gpuprop.tracks import Tracks
from gpuprop.transport.navigate import set_up_navigation
from gpuprop.transport.restart import StartRows
from gpuprop.transport.through import check_hit_tracks, check_settings_for_hits, hit_modules
from gpuprop.transport.warnings import warn_of_overlaps

# In tracks, each of which has many rows.
CHUNK_SIZE = 4096
CLUSTER_CHUNK_SIZE = 8192
GOOD_ENDS = (Status.ok, Status.left_detector, Status.turn_limit)
OWN_SURFACE = "geometry_id"  # the target that each track's column of this name gives

_indexing = threading.Lock()


@dataclasses.dataclass(frozen=True)
class NavigationSummary:
    """What ``navigate_file`` did.

    output: the file that it wrote.
    ends: the number of tracks that ended with each ``Status``. ``tracks`` is their sum.
    statuses: the number of rows with each ``Status``. ``rows`` is their sum.
    backend: a description of the backend and its workers.
    seconds: the wall time of this run, compiling included.
    resumed_tracks: the tracks that an earlier run did.

    >>> gp.write_tracks("single.h5", gp.Tracks([[0, 0, 0, 1.5, 0.1]], gp.Line()))
    >>> barrel = gp.Detector([gp.Cylinder((0, 0, 0), (0, 0, 1), 100, bounds=(-np.inf, np.inf, -500, 500))])
    >>> summary = gp.navigate_file("single.h5", "crossing.h5", field="2T", detector=barrel, backend="numpy")
    >>> summary.tracks, summary.rows, summary.failed_tracks
    (1, 1, 0)
    """

    output: Path
    ends: dict[Status, int]
    statuses: dict[Status, int]
    backend: str
    seconds: float
    resumed_tracks: int

    @property
    def tracks(self) -> int:
        return sum(self.ends.values())

    @property
    def rows(self) -> int:
        return sum(self.statuses.values())

    @property
    def failed_tracks(self) -> int:
        """Those that ended otherwise than as ok, left_detector or turn_limit."""
        return self.tracks - sum(self.ends[status] for status in GOOD_ENDS)


@settings_of(NavigateFileKeywords, direction="forward").document
def navigate_file(
    tracks: FilePath | Sequence[FilePath],
    output: FilePath,
    *,
    field: FieldLike,
    detector: Detector | FilePath,
    detector_material: FilePath | None = None,
    layer: str | Material | None = None,
    thickness: float | None = None,
    alignment: AlignmentLike | None = None,
    through: HitsLike | None = None,
    hits: FilePath | None = None,
    to: Surface | str | None = None,
    **options: Unpack[NavigateFileKeywords],
) -> NavigationSummary:
    """Stream one or many track files through ``navigate``, whose keywords it takes, into one file.

    detector: a ``Detector``, or its file, which ``read_detector`` reads with `detector_material`, `layer` and
        `thickness`.
    alignment: corrections to its surfaces, as for ``read_detector``.
    through: a table of hits as for ``navigate``, whose ``track`` counts through all the inputs.
    hits: in its place, a file of hits as for ``propagate_file``, which finds each hit's track by an id. With either,
        the rows come track by track, and the table's other columns pass to the output.
    to: one target for all tracks, or "geometry_id" for the surface that each track's column of that name gives.
    The other arguments are those of ``propagate_file``, but `chunk_size` counts tracks. A file's targets are ignored.

    The output has a row for each crossing, in order, and /ends with a row for each track.

    >>> gp.write_tracks("pair.h5", gp.Tracks([[0, 0, 0, 1.5, 0.1], [0, 0, 1, 1.5, -0.2]], gp.Line()))
    >>> layers = [gp.Cylinder((0, 0, 0), (0, 0, 1), r, bounds=(-np.inf, np.inf, -500, 500)) for r in (100, 200)]
    >>> gp.navigate_file("pair.h5", "crossings.h5", field="2T", detector=gp.Detector(layers), backend="numpy").rows
    4
    >>> gp.read_tracks("crossings.h5").track.tolist()
    [0, 0, 1, 1]
    """
    if through is not None and hits is not None:
        raise InputError("`through` and `hits` are two ways to give the hits; give one")
    files = paths_among(detector, detector_material, alignment, through)
    request = JobRequest(tracks, output, field, options, more_inputs=[hits], protected=files, navigating=True)
    if not isinstance(detector, Detector):
        check_type("detector", detector, str | os.PathLike, "a gpuprop.Detector or a file")
        material = as_catalogue(options.get("materials")).find(layer)
        detector = read_detector(detector, detector_material, material, thickness)
    elif any(given is not None for given in (detector_material, layer, thickness)):
        raise InputError("detector_material, layer and thickness go with a detector's file; give them to read_detector")
    detector = aligned(detector, alignment)

    table = request.resolve(lambda field, **given: set_up_navigation(detector, field, **given).propagator)
    if through is not None or hits is not None:
        check_settings_for_hits(request.propagator.settings)
    source = TrackSource.for_navigation(request.keywords.from_, detector, hits, table)
    listed, target = None if through is None else sorted_hits(through, detector), last_target(to, detector)
    task = NavigationTask(request.field, request.options, request.datasets, source, detector, target, listed)
    return run_in_detector(request, task, {"the table of hits": listed and checksum_of_hits(listed)})


def run_in_detector(request: JobRequest, task: "DetectorTask[Report]", own: Mapping[str, Any]) -> Report:
    """`own` is as for ``run_job``."""
    target = digest([task.to]) if isinstance(task.to, Surface) else task.to
    own = {"the detector, its material or its alignment": checksum_of(task.detector), **own, "the last target": target}
    return run_job(request, task, CHUNK_SIZE if request.keywords.cluster is None else CLUSTER_CHUNK_SIZE, own)


def last_target(to: object, detector: Detector) -> Surface | int | str | None:
    if isinstance(to, list | tuple) and len(to) == 1:
        (to,) = to
    if by_id_column(to) == {}:
        return OWN_SURFACE
    target = as_navigation_target(to, detector)
    if isinstance(target, Surface) and target.count is not None:
        raise InputError('in a file job, `to` takes one surface for all tracks, or "geometry_id" for each track\'s own')
    return target


def index_once(detector: Detector) -> None:
    """One thread builds the detector's index for all."""
    with _indexing:
        geometry_of(detector)


class ChunkInput(NamedTuple):
    """What a chunk has besides its tracks."""

    start: StartRows
    hits: HitTable | None  # track by track, counted from the chunk's first


@dataclasses.dataclass
class DetectorTask(Task[Report]):
    """Carries tracks through a detector. Its tables are the crossings and the tracks' ends."""

    tables: ClassVar[tuple[str, ...]] = ("rows", "ends")
    main_table, unit = "ends", "tracks"
    gpu_chunk_size = 1 << 16

    detector: Detector
    to: Surface | int | str | None = None  # as the Navigator takes it, or OWN_SURFACE

    def split(self, path: FilePath, source: FilePath, chunk_size: int) -> list[Chunk]:
        with reading(path, FORMAT) as file:
            tracks, cones = range(TracksFile(file).count), "surface/half_angle" in file
        surfaces = [each for each in (self.to, self.source.table.start) if isinstance(each, Surface)]
        cones |= any(has_kind(each, Kind.cone) for each in surfaces) or Kind.cone in parts_of(self.detector).kind
        cylinders = has_kind(self.to, Kind.cylinder) if isinstance(self.to, Surface) else False
        cylinders |= bool((parts_of(self.detector).kind == Kind.cylinder).any())
        ranges = [tracks[first : first + chunk_size] for first in tracks[::chunk_size]] or [tracks]
        return [
            Chunk(path, source, some, {"ends": len(some)}, has_cylinders=cylinders, has_cones=cones) for some in ranges
        ]

    def start_rows(self, file: TracksFile, chunk: Chunk) -> StartRows:
        rows = as_slice(chunk.tracks)
        return StartRows(file.geometry_ids(rows), file.edge_distances(rows), file.settings())

    def warn_of_overlaps(self, file: h5py.File) -> None:
        counts, block = file.get("ends/overlaps", ()), 1 << 22
        warn_of_overlaps(counts[first : first + block] for first in range(0, len(counts), block))

    def last_targets(self, tracks: Tracks) -> Surface | np.ndarray | int | None:
        return known_rows(self.detector, geometry_ids(tracks)) if isinstance(self.to, str) else self.to


@dataclasses.dataclass
class NavigationTask(DetectorTask[NavigationSummary]):
    through: HitTable | None = None  # sorted by track

    def prepare(self, chunks: list[Chunk]) -> list[Chunk]:
        if self.through is not None:
            check_hit_tracks(self.through.track, sum(len(chunk.tracks) for chunk in chunks))
        return chunks

    def target(self, file: TracksFile, chunk: Chunk) -> ChunkInput:
        hits = None
        if self.through is not None:
            hits = hits_of_tracks(self.through, chunk.first_track, len(chunk.tracks))
        elif self.source.hits is not None:
            hits = stored_hits(file, chunk.tracks)
        return ChunkInput(self.start_rows(file, chunk), hits)

    def target_columns(self, tracks: Tracks, target: ChunkInput) -> Arrays:
        return {} if target.hits is None else row_columns(target.hits, tracks, self.to is not None)

    def run(self, chunk: Chunk, tracks: Tracks, target: ChunkInput) -> Result:
        index_once(self.detector)
        start, hits = target
        through = hits and hit_modules(self.detector, hits.track, hits.geometry_id, len(tracks))
        navigator = set_up_navigation(self.detector, self.field, **self.options)
        navigator.always_transports = self.datasets.names is not None  # a choice of datasets changes no number
        navigator.warns_of_overlaps = False
        result = navigator(tracks, start, through, self.last_targets(tracks))
        result.extra.update(self.target_columns(tracks, target))
        return result

    def summary(self, file: h5py.File, record: JobRecord) -> NavigationSummary:
        self.warn_of_overlaps(file)
        ends, rows = statuses_in(file, "ends/status"), statuses_in(file)
        return NavigationSummary(record.output, ends, rows, record.backend, record.seconds, record.resumed)
