"""From track files to one result file."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.errors import GpupropError, InputError
from gpuprop.fields import Field
from gpuprop.fields.contents import files_of
from gpuprop.io.detectors.read import read_detector
from gpuprop.io.fields.load import load_field
from gpuprop.io.files import FilePath, check_output, first_line, format_of
from gpuprop.io.tables.compressed import piped
from gpuprop.io.tables.folder import parquet_files
from gpuprop.io.tracks.table import TableOptions
from gpuprop.jobs.datasets import Datasets
from gpuprop.jobs.executors import check_main_guard, open_executor
from gpuprop.jobs.job import Job, PropagationJob, Report, Summary
from gpuprop.jobs.source import TrackSource
from gpuprop.jobs.workspace import Workspace, file_fingerprint
from gpuprop.keywords import PROPAGATE
from gpuprop.materials.particles import chosen_particle, signed_charge
from gpuprop.settings import as_flag, check_whole
from gpuprop.transport.propagate import set_up
from gpuprop.transport.run import Propagator
from gpuprop.version import __version__

CHUNK_SIZE = 32_768
NARROW_CHUNK_SIZE = 65_536  # rows without Jacobians take less room and time, so a chunk's fixed cost counts for more
CLUSTER_CHUNK_SIZE = 131_072  # a worker holds one at a time, and each costs the scheduler some milliseconds


def propagate_file(
    tracks: FilePath | Sequence[FilePath],
    output: FilePath,
    *,
    field: Any,
    to: Any = None,
    from_: Any = None,
    detector: FilePath | None = None,
    hits: FilePath | None = None,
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
) -> Summary:
    """Stream one or many track files through ``propagate``, whose keywords it takes, into one file.

    output: a table if it is named .parquet, .csv or .root, and otherwise HDF5.
    to: a surface or a list of them, as objects or by name ("cylinder:r=100"). Without it, the file's own targets.
    detector, hits: a detector's file, and a table that gives each track the geometry_ids that it crosses.
    from_, columns, units, tree, collection, bz, encoding: as for ``read_tracks``.
    datasets: the datasets to write, as in ["parameters", "covariance"]. The status and what identifies a row are
        always written. Without "covariance" the tracks' own is not checked; without "jacobian" and "noise" too, no
        derivatives are computed, and so none makes a row ``singular``.
    chunk_size: the rows that are read, carried and written together. The result does not depend on it.
    resume: go on with an interrupted run.
    cluster: "local:N", a Dask scheduler's address, or a ``distributed.Client``.
    progress: show a bar, if there is a terminal.
    """
    usual = CHUNK_SIZE if cluster is None else CLUSTER_CHUNK_SIZE
    request = Request(tracks, output, usual if chunk_size is None else chunk_size, overwrite, resume, cluster, progress)
    complete_options(options, mass, charge)
    chosen = Datasets.chosen(datasets)
    sources = [*request.inputs, *(path for path in (detector, hits) if path is not None)]
    field, place = request.open(field, sources)

    # Checked here, where the backend itself need not be able to run.
    options |= chosen.settings(options, set_up(field, **options | {"backend": "numpy"}).settings)
    checked = set_up(field, **options | {"backend": "numpy"})
    options["outside"] = checked.settings.outside
    if chunk_size is None and not (checked.settings.jacobian or checked.settings.transport_jacobian):
        request.chunk_size = max(usual, NARROW_CHUNK_SIZE)
    table = table_options(checked, options, columns, units, tree, collection, bz, encoding)
    route = TrackSource.resolve(to, from_, None if detector is None else read_detector(detector), hits, table)
    fingerprint, times = identify(sources, checked, route, chosen)
    return request.run(PropagationJob(request.inputs, place, field, options, route, chosen, fingerprint, times))


@dataclasses.dataclass
class Request:
    """The arguments that every run on files has."""

    tracks: FilePath | Sequence[FilePath]
    output: FilePath
    chunk_size: int
    overwrite: bool
    resume: bool
    cluster: Any
    progress: bool

    def __post_init__(self) -> None:
        if self.cluster is not None:
            check_main_guard()
        self.inputs = [self.tracks] if isinstance(self.tracks, str | os.PathLike) else list(self.tracks)
        self.inputs = [piped(path) for path in self.inputs]
        if not self.inputs:
            raise InputError("no track file is given")
        self.overwrite = as_flag("overwrite", self.overwrite or False)
        self.resume = as_flag("resume", self.resume or False)
        check_whole("chunk_size", self.chunk_size, 1)

    def open(self, field: Any, sources: Sequence[FilePath], others: Sequence[FilePath] = ()) -> tuple[Field, Path]:
        """The field, and the output's place, which must be none of the files that are read."""
        for path in sources:
            if os.path.isdir(path):
                parquet_files(path)
            else:
                format_of(path)
        if not isinstance(field, Field):
            field = load_field(field)
        read = [*sources, *others, *files_of(field)]
        return field, check_output(self.output, self.overwrite or self.resume, read)

    def run(self, job: Job[Report]) -> Report:
        try:
            with contextlib.closing(Workspace(job.output)) as workspace:
                try:
                    with open_executor(self.cluster) as executor:
                        return job.run(workspace, executor, self.chunk_size, self.overwrite, self.resume, self.progress)
                finally:
                    if not workspace.recorded() and not workspace.earlier_run():
                        workspace.remove()
        except OSError as error:
            reason = error.strerror or first_line(error)
            if isinstance(error, FileNotFoundError) and self.cluster is not None:
                reason += f": {error.filename}; the workers must see the same files as this process"
            raise GpupropError(
                f"{self.output}: cannot be written ({reason}); once that is mended, go on with --resume"
            ) from error


def complete_options(options: dict[str, Any], mass: float | None, charge: float | None) -> None:
    PROPAGATE.check("backend", options.setdefault("backend", "auto"))
    if mass is not None or charge is not None:
        options["particle"] = chosen_particle(options.get("particle"), mass, charge)


def table_options(
    checked: Propagator,
    options: Mapping[str, Any],
    columns: Mapping[str, str] | None,
    units: Mapping[str, str] | None,
    tree: str | None,
    collection: str | None,
    bz: float | None,
    encoding: str | None,
) -> TableOptions:
    """How a run reads tables: as the user says, and else as suits its field and its particle."""
    return TableOptions(
        columns=columns or {},
        units=units or {},
        tree=tree,
        collection=collection,
        time=checked.time,
        bz=bz,
        central_field=float(np.nan_to_num(checked.field.at([0.0, 0.0, 0.0])[2])),
        encoding=encoding,
        angles=options.get("angles"),
        charge=signed_charge(options.get("particle")),
    )


def identify(
    sources: Sequence[FilePath], checked: Propagator, route: TrackSource, datasets: Datasets
) -> tuple[dict[str, Any], list[int]]:
    """A job's fingerprint, and when each of its sources was last written."""
    fingerprint = {
        "the version of gpuprop": __version__,
        "the input": [file_fingerprint(path) for path in sources],
        "the field": checked.field.checksum,
        "datasets": str(datasets),  # before the settings that follow from it
        **{name: repr(getattr(checked, name)) for name in ("material", "materials", "particle")},
        **vars(checked.settings),
        **route.fingerprint(),
    }
    return fingerprint, [os.stat(path).st_mtime_ns for path in sources]
