"""From track files to one result file."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.errors import GpupropError, InputError
from gpuprop.fields import ConstantField, FieldMap
from gpuprop.fields.grid import file_of
from gpuprop.io.detectors.acts_csv import read_detector
from gpuprop.io.fields import load_field
from gpuprop.io.files import FilePath, check_output, first_line, format_of
from gpuprop.io.tracks.table import TableOptions
from gpuprop.jobs.executors import check_main_guard, open_executor
from gpuprop.jobs.job import Job, Summary
from gpuprop.jobs.routes import Route
from gpuprop.jobs.workspace import Workspace, file_fingerprint
from gpuprop.settings import as_flag, check_choice, check_whole
from gpuprop.transport.propagate import set_up
from gpuprop.version import __version__

CHUNK_SIZE = 32_768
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
    chunk_size: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    cluster: Any = None,
    progress: bool = False,
    **options: Any,
) -> Summary:
    """Stream one or many track files through ``propagate``, whose keywords it takes, into one HDF5 file.

    to: a surface or a list of them, as objects or by name ("cylinder:r=100"). Without it, the file's own targets.
    detector, hits: ACTS's detectors.csv, and a table that gives each track the geometry_ids that it crosses.
    from_, columns, units, tree, collection, bz: as for ``read_tracks``.
    chunk_size: the rows that are read, carried and written together. The result does not depend on it.
    resume: go on with an interrupted run.
    cluster: "local:N", a Dask scheduler's address, or a ``distributed.Client``.
    progress: show a bar, if there is a terminal.
    """
    if cluster is not None:
        check_main_guard()
    inputs = [tracks] if isinstance(tracks, str | os.PathLike) else list(tracks)
    if not inputs:
        raise InputError("no track file is given")
    if chunk_size is None:
        chunk_size = CHUNK_SIZE if cluster is None else CLUSTER_CHUNK_SIZE
    overwrite, resume = as_flag("overwrite", overwrite or False), as_flag("resume", resume or False)
    check_whole("chunk_size", chunk_size, 1)
    check_choice("backend", options.setdefault("backend", "auto"))
    sources = [*inputs, *(path for path in (detector, hits) if path is not None)]
    for path in sources:
        format_of(path)
    if not isinstance(field, ConstantField | FieldMap):
        field = load_field(field)
    place = check_output(output, overwrite or resume, [*sources, *filter(None, [file_of(field)])])

    # Checked here, where the backend itself need not be able to run.
    checked = set_up(field, **options | {"backend": "numpy"})
    options["outside"] = checked.settings.outside
    central = float(np.nan_to_num(field.at([0.0, 0.0, 0.0])[2]))
    table = TableOptions(None, columns or {}, units or {}, tree, collection, checked.time, bz, central)
    route = Route.resolve(to, from_, None if detector is None else read_detector(detector), hits, table)
    fingerprint = {
        "the version of gpuprop": __version__,
        "the input": [file_fingerprint(path) for path in sources],
        "the field": field.checksum,
        **{name: repr(getattr(checked, name)) for name in ("material", "materials", "particle")},
        **vars(checked.settings),
        **route.fingerprint(),
    }
    job = Job(inputs, place, field, options, route, fingerprint, [os.stat(path).st_mtime_ns for path in sources])
    try:
        with contextlib.closing(Workspace(place)) as workspace:
            try:
                with open_executor(cluster) as executor:
                    return job.run(workspace, executor, chunk_size, overwrite, resume, progress)
            finally:
                if not workspace.recorded() and not workspace.earlier_run():
                    workspace.remove()
    except OSError as error:
        reason = error.strerror or first_line(error)
        if isinstance(error, FileNotFoundError) and cluster is not None:
            reason += f": {error.filename}; the workers must see the same files as this process"
        raise GpupropError(
            f"{output}: cannot be written ({reason}); once that is mended, go on with --resume"
        ) from error
