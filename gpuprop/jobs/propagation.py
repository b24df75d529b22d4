"""From track files to one file of results."""

import bisect
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import h5py

from gpuprop.detector.detector import Detector, checksum_of
from gpuprop.errors import InputError
from gpuprop.fields.named import FieldLike
from gpuprop.io.alignments.read import AlignmentLike
from gpuprop.io.detectors.read import as_detector
from gpuprop.io.files import FilePath, paths_among
from gpuprop.io.hdf5.reading import reading
from gpuprop.io.tracks.hdf5 import FORMAT, Arrays, TracksFile, count_backward, stored_backward_legs
from gpuprop.jobs.chunks import Chunk, Counts
from gpuprop.jobs.job import run_job
from gpuprop.jobs.request import JobRequest
from gpuprop.jobs.source import TrackSource
from gpuprop.jobs.task import JobRecord, Task, as_slice, statuses_in
from gpuprop.keywords import PropagateFileKeywords
from gpuprop.result import Result
from gpuprop.sequences import Target
from gpuprop.settings import settings_of
from gpuprop.status import Status
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.surface import has_kind
from gpuprop.tracks import Tracks
from gpuprop.transport.propagate import set_up

CHUNK_SIZE = 32_768
NARROW_CHUNK_SIZE = 65_536  # rows without Jacobians take less room and time, so a chunk's fixed cost counts for more
CLUSTER_CHUNK_SIZE = 131_072  # a worker holds one at a time, and each costs the scheduler some milliseconds


@dataclasses.dataclass(frozen=True)
class Summary:
    """What ``propagate_file`` did.

    output: the file that it wrote.
    statuses: the number of rows with each ``Status``. ``rows`` is their sum.
    backend: a description of the backend and its workers.
    seconds: the wall time of this run, compiling included.
    resumed_rows: the rows that an earlier run wrote.
    backward_legs: the rows that the direction "auto" sent backward. It is 0 under a named direction, and None where
        ``resume`` found a finished output without /path_length.

    >>> gp.write_tracks("one.h5", gp.Tracks([[0, 0, 0, 1.5, 0.1]], gp.Line()))
    >>> summary = gp.propagate_file("one.h5", "leg.h5", field="2T", to="cylinder:r=100", backend="numpy")
    >>> summary.statuses[gp.Status.ok], summary.resumed_rows, summary.backward_legs
    (1, 0, 0)
    """

    output: Path
    statuses: dict[Status, int]
    backend: str
    seconds: float
    resumed_rows: int
    backward_legs: int | None = 0

    @property
    def rows(self) -> int:
        return sum(self.statuses.values())


@settings_of(PropagateFileKeywords).document
def propagate_file(
    tracks: FilePath | Sequence[FilePath],
    output: FilePath,
    *,
    field: FieldLike,
    to: Surface | str | Sequence[Surface | str] | None = None,
    detector: Detector | FilePath | None = None,
    alignment: AlignmentLike | None = None,
    hits: FilePath | None = None,
    **options: Unpack[PropagateFileKeywords],
) -> Summary:
    """Stream one or many track files through ``propagate``, whose keywords it takes, into one file.

    The output has a row for each track and target, in the inputs' order, in mm, rad, e/GeV and ns.

    output: a table if it is named .parquet, .csv or .root, and otherwise HDF5.
    to: a surface or a list of them, as objects or by name ("cylinder:r=100"). Without it, the file's own targets.
    detector, hits: a ``Detector`` or its file, and a table that gives each track the geometry_ids that it crosses.
    alignment: corrections to that detector's surfaces, as for ``read_detector``.

    Without "covariance" in `datasets`, the tracks' own is not checked; without "jacobian" and "noise" too, no
    derivatives are computed, and so none makes a row ``singular``. `chunk_size` counts rows of the output. `cluster`
    is "local:N", a Dask scheduler's address, or a ``distributed.Client``.

    The table of `hits` needs ``geometry_id``, and ``particle_id``, ``track_id`` or a ``track`` that the tracks have
    too. It is also matched by ``event_id``, ordered by ``index`` and then by time, and held in memory. Its columns pass
    to the output. A detector's bounds are not used here, and of its material only the targets' layers that were given
    in Python or TOML.

    >>> gp.write_tracks("muons.h5", gp.Tracks([[0, 0, 0, 1.5, 0.1], [0, 0, 1, 1.5, -0.2]], gp.Line()))
    >>> layers = ["cylinder:r=100", "cylinder:r=200"]
    >>> gp.propagate_file("muons.h5", "legs.h5", field="2T", to=layers, backend="numpy").rows
    4
    >>> gp.read_tracks("legs.h5").jacobian.shape
    (4, 5, 5)
    """
    if alignment is not None and detector is None:
        raise InputError("an `alignment` moves the surfaces of a `detector`, and none is given")
    inputs = [None if isinstance(detector, Detector) else detector, hits]
    request = JobRequest(tracks, output, field, options, more_inputs=inputs, protected=paths_among(alignment))
    table = request.resolve(set_up)
    modules = None if detector is None else as_detector(detector, alignment)
    source = TrackSource.resolve(to, request.keywords.from_, modules, hits, table)
    settings = request.propagator.settings
    chunk_size = CHUNK_SIZE if settings.jacobian or settings.transport_jacobian else NARROW_CHUNK_SIZE
    task = PropagationTask(request.field, request.options, request.datasets, source)
    own = {"the alignment": None if modules is None or alignment is None else checksum_of(modules)}
    return run_job(request, task, chunk_size if request.keywords.cluster is None else CLUSTER_CHUNK_SIZE, own)


class PropagationTask(Task[Summary]):
    def split(self, path: FilePath, source: FilePath, chunk_size: int) -> list[Chunk]:
        """Each chunk has about `chunk_size` rows of output, and all targets of its tracks."""
        targets = self.source.targets
        with reading(path, FORMAT) as hdf5:
            file = TracksFile(hdf5)
            if not targets and not file.has_target:
                raise InputError(f"{source}: the tracks have no target; give one with --to, as in --to cylinder:r=1000")
            cylinders = any(has_kind(t, Kind.cylinder) for t in targets) if targets else "target/radius" in hdf5
            cones = any(has_kind(t, Kind.cone) for t in targets) if targets else "target/half_angle" in hdf5
            owners, legs = None if targets else file.owners, max(len(targets), 1)
            chunks: list[Chunk] = []
            first = first_target = 0
            while first < file.count or not chunks:
                stop = min(first + max(chunk_size // legs, 1), file.count)
                stop_target = first_target + (stop - first) * legs
                if owners is not None:
                    if first_target + chunk_size < len(owners):
                        stop = min(stop, max(int(owners[first_target + chunk_size]), first + 1))
                    stop_target = len(owners) if stop == file.count else bisect.bisect_left(owners, stop, first_target)
                rows = range(first_target, stop_target)
                chunks.append(Chunk(path, source, range(first, stop), {"rows": len(rows)}, rows, cylinders, cones))
                first, first_target = stop, stop_target
            return chunks

    def target(self, file: TracksFile, chunk: Chunk) -> Target | None:
        if targets := self.source.targets:
            return targets[0] if len(targets) == 1 else targets
        return file.target(as_slice(chunk.tracks), as_slice(chunk.targets))

    def run(self, chunk: Chunk, tracks: Tracks, target: Target) -> Result:
        return set_up(self.field, **self.options)(tracks, target)

    def tally(self, arrays: Arrays) -> Counts:
        return {"backward_legs": count_backward(arrays["path_length"])}

    def summary(self, file: h5py.File, record: JobRecord) -> Summary:
        backward: int | None = 0
        if self.options.get("direction", "auto") == "auto":
            backward = record.totals["backward_legs"] if record.totals else stored_backward_legs(file)
        return Summary(record.output, statuses_in(file), record.backend, record.seconds, record.resumed, backward)
