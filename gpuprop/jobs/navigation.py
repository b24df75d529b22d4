"""From track files and a detector to one file of crossings."""

import dataclasses
import functools
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.detector.detector import Detector, checksum_of, geometry_of, parts_of
from gpuprop.errors import InputError, check_type
from gpuprop.fields import Field
from gpuprop.io.detectors.read import read_detector
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.reading import reading
from gpuprop.io.tracks.hdf5 import FORMAT, TracksFile, stored_counts
from gpuprop.jobs.chunks import Chunk, Task
from gpuprop.jobs.datasets import Datasets
from gpuprop.jobs.executors import Executor
from gpuprop.jobs.gathering import Gathering
from gpuprop.jobs.job import Job
from gpuprop.jobs.propagation import Request, complete_options, identify, table_options
from gpuprop.jobs.source import TrackSource
from gpuprop.jobs.stored import Stored
from gpuprop.jobs.workspace import Workspace
from gpuprop.materials.catalogue import as_catalogue
from gpuprop.materials.material import Material
from gpuprop.result import Result
from gpuprop.status import Status
from gpuprop.surfaces import Kind
from gpuprop.tracks import Tracks
from gpuprop.transport.navigate import set_up_navigation

# In tracks, each of which has many rows.
CHUNK_SIZE = 4096
CLUSTER_CHUNK_SIZE = 8192
GOOD_ENDS = (Status.ok, Status.left_detector, Status.turn_limit)

_loading = threading.Lock()


@dataclasses.dataclass(frozen=True)
class NavigationSummary:
    """What ``navigate_file`` did. An earlier run did ``resumed_tracks``; the others took ``seconds``.

    ``ends`` counts the tracks by how they ended, and ``statuses`` counts the rows.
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


def navigate_file(
    tracks: FilePath | Sequence[FilePath],
    output: FilePath,
    *,
    field: Any,
    detector: Detector | FilePath,
    detector_material: FilePath | None = None,
    layer: str | Material | None = None,
    thickness: float | None = None,
    from_: Any = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    tree: str | None = None,
    collection: str | None = None,
    bz: float | None = None,
    encoding: str | None = None,
    mass: float | None = None,
    charge: float | None = None,
    datasets: str | Sequence[str] | None = None,
    chunk_size: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    cluster: Any = None,
    progress: bool = False,
    **options: Any,
) -> NavigationSummary:
    """Stream one or many track files through ``navigate``, whose keywords it takes, into one file.

    detector: a ``Detector``, or its file, which ``read_detector`` reads with `detector_material`, `layer` and
        `thickness`.
    chunk_size: the tracks that are read, carried and written together. The result does not depend on it.
    The other arguments are those of ``propagate_file``. Targets that the files have are ignored.
    """
    if chunk_size is None:
        chunk_size = CHUNK_SIZE if cluster is None else CLUSTER_CHUNK_SIZE
    request = Request(tracks, output, chunk_size, overwrite, resume, cluster, progress)
    complete_options(options, mass, charge)
    chosen = Datasets.chosen(datasets, navigating=True)
    files = [path for path in (detector, detector_material) if isinstance(path, str | os.PathLike)]
    field, place = request.open(field, request.inputs, files)
    if not isinstance(detector, Detector):
        check_type("detector", detector, str | os.PathLike, "a gpuprop.Detector or a file")
        material = as_catalogue(options.get("materials")).find(layer)
        detector = read_detector(detector, detector_material, material, thickness)
    elif any(given is not None for given in (detector_material, layer, thickness)):
        raise InputError("detector_material, layer and thickness go with a detector's file; give them to read_detector")

    # Checked here, where the backend itself need not be able to run.
    asked = set_up_navigation(detector, field, **options | {"backend": "numpy"}).propagator.settings
    options |= chosen.settings(options, asked)
    navigator = set_up_navigation(detector, field, **options | {"backend": "numpy"})
    checked = navigator.propagator
    options["outside"] = checked.settings.outside
    table = table_options(checked, options, columns, units, tree, collection, bz, encoding)
    route = TrackSource.without_targets(from_, detector, table)
    fingerprint, times = identify(request.inputs, checked, route, chosen)
    fingerprint = {"the detector or its material": checksum_of(detector), **fingerprint}
    job = NavigationJob(request.inputs, place, field, options, route, chosen, fingerprint, times, detector)
    return request.run(job)


class StoredDetector(Stored[Detector]):
    """A detector that travels to the workers as a file, which each of them reads once."""

    @functools.lru_cache(maxsize=1)  # noqa: B019
    def load(self) -> Detector:
        return self._read("did not read back as written")


@dataclasses.dataclass(frozen=True)
class NavigationTask(Task):
    detector: Detector | StoredDetector
    has_cylinders: bool

    def _target(self, source: TracksFile, piece: Chunk) -> np.ndarray | None:
        """Navigation finds its own targets, but must know the rows that its tracks go on from."""
        return source.geometry_ids(piece.rows)

    def _set_up(self, field: Field, options: Mapping[str, Any]) -> Callable[[Tracks, Any], Result]:
        with _loading:  # so that one thread builds the index for all
            detector = self.detector.load() if isinstance(self.detector, StoredDetector) else self.detector
            geometry_of(detector)
            navigator = set_up_navigation(detector, field, **options)
        return navigator

    def divide(self, path: FilePath, shown: FilePath, chunk: int) -> tuple[list[Chunk], bool]:
        """Cut a file into pieces of `chunk` tracks, whose rows are yet to be counted."""
        with reading(path, FORMAT) as file:
            count = TracksFile(file).count
        rows = [slice(first, min(first + chunk, count)) for first in range(0, max(count, 1), chunk)]
        return [Chunk(path, shown, some, slice(0, 0), 0) for some in rows], self.has_cylinders


@dataclasses.dataclass
class NavigationJob(Job[NavigationSummary]):
    counted = "ends/status"

    detector: Detector

    def _fill(
        self, task: Task, workspace: Workspace, executor: Executor, chunk: int, progress: bool
    ) -> tuple[np.ndarray, int]:
        detector: Detector | StoredDetector = self.detector
        if executor.remote:
            detector = StoredDetector.write(workspace.scratch / "detector", self.detector)
        cylinders = bool((parts_of(self.detector).kind == Kind.cylinder).any())
        task = NavigationTask(**vars(task), detector=detector, has_cylinders=cylinders)
        pieces, outline = self._plan(task, workspace, executor, chunk)
        return Gathering(self.output, workspace, executor, task, pieces, outline, progress).run()

    def _summary(self, data: Path, counts: np.ndarray, backend: str, began: float, resumed: int) -> NavigationSummary:
        with reading(data, FORMAT) as file:
            rows = stored_counts(file)
        ends, statuses = ({status: int(some[status]) for status in Status} for some in (counts, rows))
        return NavigationSummary(self.output, ends, statuses, backend, time.perf_counter() - began, resumed)
