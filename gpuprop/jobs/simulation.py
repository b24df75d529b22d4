"""From track files and a detector to one file of simulated hits, with their truth."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import h5py
import numpy as np

from gpuprop.detector.detector import Detector, measurement_checksum_of
from gpuprop.errors import warn
from gpuprop.fields.named import FieldLike
from gpuprop.io.alignments.read import AlignmentLike
from gpuprop.io.detectors.read import as_detector
from gpuprop.io.files import FilePath, paths_among
from gpuprop.io.tables.table import join_columns
from gpuprop.io.tracks.hdf5 import Arrays, TracksFile, start_arrays
from gpuprop.io.tracks.simulations import count_hits, measured_arrays
from gpuprop.jobs.chunks import Chunk
from gpuprop.jobs.navigation import DetectorTask, NavigationSummary, index_once, last_target, run_in_detector
from gpuprop.jobs.request import JobRequest
from gpuprop.jobs.source import TrackSource
from gpuprop.jobs.task import JobRecord, as_slice, statuses_in, surface_rows
from gpuprop.keywords import SIMULATE_FILE, SimulateFileKeywords
from gpuprop.result import Result
from gpuprop.simulation.numbering import REPEATED_IDS, has_repeats, numbers_of_ids
from gpuprop.simulation.simulator import make_simulator
from gpuprop.surfaces import Surface
from gpuprop.tracks import Tracks
from gpuprop.transport.restart import StartRows


@dataclasses.dataclass(frozen=True)
class SimulationSummary(NavigationSummary):
    """What ``simulate_file`` did. It has all that the summary of ``navigate_file`` has, and the number of `hits`."""

    hits: int


@SIMULATE_FILE.document
def simulate_file(
    tracks: FilePath | Sequence[FilePath],
    output: FilePath,
    *,
    field: FieldLike,
    detector: Detector | FilePath,
    alignment: AlignmentLike | None = None,
    to: Surface | str | None = None,
    **options: Unpack[SimulateFileKeywords],
) -> SimulationSummary:
    """Stream one or many track files through ``simulate``, whose keywords it takes, into one file.

    output: HDF5, or a table if it is named .parquet, .csv or .root. The hits of sim.csv then go to sim.hits.csv.
    detector: a ``Detector``, or its file. For a material map or other resolutions, pass what ``read_detector`` returns.
    alignment: corrections to its surfaces, as for ``read_detector``.
    The other arguments are those of ``navigate_file``.

    The output has the true rows and /ends as a navigation's has, the smeared /hits, and the input's tracks in /start.
    ``read_hits``, ``fit`` and ``fit_file`` take its hits. They are those of one call of ``simulate`` on all the inputs.

    >>> gp.write_tracks("beam.h5", gp.Tracks([[0, 0, 0, 1.5, 0.1], [0, 0, 0.1, 1.5, -0.2]], gp.Line()))
    >>> planes = gp.Plane([(100, 0, 0), (200, 0, 0)], (0, 1, 0), (0, 0, 1), layer="Si", thickness=0.3, resolution=0.01)
    >>> gp.simulate_file("beam.h5", "simulated.h5", field="none", detector=gp.Detector(planes), backend="numpy").hits
    4
    >>> gp.read_hits("simulated.h5").track.tolist()
    [0, 0, 1, 1]
    """
    for name, value in options.items():
        SIMULATE_FILE.check(name, value)
    request = JobRequest(tracks, output, field, options, protected=paths_among(detector, alignment))
    detector = as_detector(detector, alignment)
    table = request.resolve(lambda field, **given: make_simulator(detector, field, given).navigator.propagator)
    source = TrackSource.for_navigation(request.keywords.from_, detector, None, table)
    target = last_target(to, detector)
    task = SimulationTask(request.field, request.options, request.datasets, source, detector, target)
    return run_in_detector(request, task, {"the detector's resolution": measurement_checksum_of(detector)})


@dataclasses.dataclass(frozen=True)
class SimulationChunk(Chunk):
    id_type: np.dtype | None = None  # that of all the inputs' ids together, if these key the random numbers


@dataclasses.dataclass
class SimulationTask(DetectorTask[SimulationSummary]):
    tables, sibling_tables = ("rows", "ends", "hits", "start"), ("hits",)

    def prepare(self, chunks: list[Chunk]) -> list[Chunk]:
        common = {"id_type": self._id_type(chunks)}
        return [
            SimulationChunk(**vars(chunk) | common | {"counts": chunk.counts | {"start": len(chunk.tracks)}})
            for chunk in chunks
        ]

    def _id_type(self, chunks: list[Chunk]) -> np.dtype | None:
        """None if the tracks' indices must key the random numbers."""
        columns = []
        for chunk in chunks:
            with self.input.reading(chunk.path) as file:
                columns.append(file.ids(as_slice(chunk.tracks)))
        if len(held := [column for column in columns if column is not None]) < len(columns):
            return None
        ids = join_columns(held)
        if has_repeats(numbers_of_ids(ids)):
            warn(REPEATED_IDS)
            return None
        return ids.dtype

    def target(self, file: TracksFile, chunk: Chunk) -> StartRows:
        return self.start_rows(file, chunk)

    def run(self, chunk: Chunk, tracks: Tracks, target: StartRows) -> Result:
        assert isinstance(chunk, SimulationChunk)
        index_once(self.detector)
        if chunk.id_type is None:
            numbers = np.arange(chunk.first_track, chunk.first_track + len(tracks), dtype=np.uint64)
        else:
            numbers = numbers_of_ids(tracks.id.astype(chunk.id_type))
        simulator = make_simulator(self.detector, self.field, self.options)
        simulator.navigator.warns_of_overlaps = False
        return simulator(tracks, target, self.last_targets(tracks), numbers)

    def own_arrays(self, chunk: Chunk, tracks: Any, result: Result) -> Arrays:
        hits = measured_arrays(result)
        hits["hits/track"] = hits["hits/track"] + chunk.first_track
        return hits | start_arrays(tracks) | surface_rows(tracks, "start/surface")

    def passing_columns(self, chunk: Chunk) -> Arrays:
        columns = super().passing_columns(chunk)
        return columns | ({"start/id": columns["id"]} if "id" in columns else {})

    def summary(self, file: h5py.File, record: JobRecord) -> SimulationSummary:
        self.warn_of_overlaps(file)
        ends, rows = statuses_in(file, "ends/status"), statuses_in(file)
        return SimulationSummary(
            record.output, ends, rows, record.backend, record.seconds, record.resumed, count_hits(file)
        )
