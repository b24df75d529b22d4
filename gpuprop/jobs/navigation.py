"""From track files and a detector to one file of crossings."""

import dataclasses
import os
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import h5py
import numpy as np

from gpuprop.detector.detector import Detector, checksum_of, geometry_of, parts_of
from gpuprop.errors import InputError, check_type
from gpuprop.fields.named import FieldLike
from gpuprop.io.detectors.read import read_detector
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.reading import reading
from gpuprop.io.tracks.hdf5 import FORMAT, TracksFile
from gpuprop.jobs.chunks import Chunk
from gpuprop.jobs.job import run_job
from gpuprop.jobs.request import JobRequest
from gpuprop.jobs.source import TrackSource
from gpuprop.jobs.task import JobRecord, Task, as_slice, statuses_in
from gpuprop.keywords import NavigateFileKeywords
from gpuprop.materials.catalogue import as_catalogue
from gpuprop.materials.material import Material
from gpuprop.result import Result
from gpuprop.settings import settings_of
from gpuprop.status import Status
from gpuprop.surfaces import Kind
from gpuprop.tracks import Tracks
from gpuprop.transport.navigate import set_up_navigation

# In tracks, each of which has many rows.
CHUNK_SIZE = 4096
CLUSTER_CHUNK_SIZE = 8192
GOOD_ENDS = (Status.ok, Status.left_detector, Status.turn_limit)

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
    **options: Unpack[NavigateFileKeywords],
) -> NavigationSummary:
    """Stream one or many track files through ``navigate``, whose keywords it takes, into one file.

    detector: a ``Detector``, or its file, which ``read_detector`` reads with `detector_material`, `layer` and
        `thickness`.
    The other arguments are those of ``propagate_file``, but `chunk_size` counts tracks. A file's targets are ignored.

    The output has a row for each crossing, in order, and /ends with a row for each track.

    >>> gp.write_tracks("pair.h5", gp.Tracks([[0, 0, 0, 1.5, 0.1], [0, 0, 1, 1.5, -0.2]], gp.Line()))
    >>> layers = [gp.Cylinder((0, 0, 0), (0, 0, 1), r, bounds=(-np.inf, np.inf, -500, 500)) for r in (100, 200)]
    >>> gp.navigate_file("pair.h5", "crossings.h5", field="2T", detector=gp.Detector(layers), backend="numpy").rows
    4
    >>> gp.read_tracks("crossings.h5").track.tolist()
    [0, 0, 1, 1]
    """
    files = [path for path in (detector, detector_material) if isinstance(path, str | os.PathLike)]
    request = JobRequest(tracks, output, field, options, protected=files, navigating=True)
    if not isinstance(detector, Detector):
        check_type("detector", detector, str | os.PathLike, "a gpuprop.Detector or a file")
        material = as_catalogue(options.get("materials")).find(layer)
        detector = read_detector(detector, detector_material, material, thickness)
    elif any(given is not None for given in (detector_material, layer, thickness)):
        raise InputError("detector_material, layer and thickness go with a detector's file; give them to read_detector")

    table = request.resolve(lambda field, **given: set_up_navigation(detector, field, **given).propagator)
    source = TrackSource.without_targets(request.keywords.from_, detector, table)
    own = {"the detector or its material": checksum_of(detector)}
    task = NavigationTask(request.field, request.options, request.datasets, source, detector)
    return run_job(request, task, CHUNK_SIZE if request.keywords.cluster is None else CLUSTER_CHUNK_SIZE, own)


@dataclasses.dataclass
class NavigationTask(Task[NavigationSummary]):
    tables, main_table, unit = ("rows", "ends"), "ends", "tracks"

    detector: Detector

    def split(self, path: FilePath, source: FilePath, chunk_size: int) -> list[Chunk]:
        with reading(path, FORMAT) as file:
            tracks = range(TracksFile(file).count)
        cylinders = bool((parts_of(self.detector).kind == Kind.cylinder).any())
        ranges = [tracks[first : first + chunk_size] for first in tracks[::chunk_size]] or [tracks]
        return [Chunk(path, source, some, {"ends": len(some)}, has_cylinders=cylinders) for some in ranges]

    def target(self, file: TracksFile, chunk: Chunk) -> np.ndarray | None:
        """Navigation finds its own targets, but must know the surfaces that its tracks start on."""
        return file.geometry_ids(as_slice(chunk.tracks))

    def run(self, chunk: Chunk, tracks: Tracks, target: np.ndarray | None) -> Result:
        with _indexing:  # so that one thread builds the detector's index for all
            geometry_of(self.detector)
        return set_up_navigation(self.detector, self.field, **self.options)(tracks, target)

    def summary(self, file: h5py.File, record: JobRecord) -> NavigationSummary:
        ends, rows = statuses_in(file, "ends/status"), statuses_in(file)
        return NavigationSummary(record.output, ends, rows, record.backend, record.seconds, record.resumed)
