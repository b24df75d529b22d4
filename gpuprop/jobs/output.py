"""The structure of a job's output, worked out before any track moves."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuprop.errors import InputError, warn
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.layout import Structure
from gpuprop.io.hdf5.rows import StoredColumn, storable
from gpuprop.io.tables.table import common_type
from gpuprop.io.tracks.hdf5 import CONE_VERSION, STATUS, attributes, holds_cones, start_attributes, surface_arrays
from gpuprop.jobs.chunks import Chunk, Counts, table_of
from gpuprop.jobs.executors import Executor
from gpuprop.jobs.task import Task
from gpuprop.surfaces.frame import follows_track

HALF_ANGLES = ("surface/half_angle", "start/surface/half_angle")


@dataclasses.dataclass(frozen=True)
class OutputLayout:
    """An output, but for its number of rows."""

    columns: dict[str, StoredColumn]
    constants: dict[str, np.ndarray]
    attributes: dict[str, Mapping[str, Any]]

    def structure(self, rows: Counts) -> Structure:
        columns = {name: (rows[table_of(name, rows)], column) for name, column in self.columns.items()}
        return Structure(columns, self.constants, self.attributes)


def split_inputs(task: Task, executor: Executor, inputs: Sequence[FilePath], scratch: Path, size: int) -> list[Chunk]:
    """Convert the inputs that need it, and cut all into chunks."""
    stems = [(path, scratch / f"input-{i}") for i, path in enumerate(inputs)]
    converted = executor.map(executor.with_task(_convert), stems)
    chunks: list[Chunk] = []
    first_track = 0
    for index, (source, paths) in enumerate(zip(inputs, converted, strict=True)):
        label = index if len(inputs) > 1 else None
        for chunk in itertools.chain(*(task.split(path, source, size) for path in paths)):
            chunks.append(dataclasses.replace(chunk, number=len(chunks), first_track=first_track, input_number=label))
            first_track += len(chunk.tracks)
    return task.prepare(chunks)


def _convert(task: Task, paths: tuple[FilePath, Path]) -> list[FilePath]:
    return task.convert(*paths)


def plan_output(
    task: Task, executor: Executor, chunks: list[Chunk], root: dict[str, Any]
) -> tuple[list[Chunk], OutputLayout]:
    """`root` adds to the file's attributes."""
    # A run on no rows of each file gives each dataset's shape and type.
    last_of_file = {(chunk.input_number, chunk.path): chunk for chunk in chunks}
    empty = [dataclasses.replace(chunk, tracks=range(0), targets=range(0)) for chunk in last_of_file.values()]
    compute = executor.with_task(type(task).compute)
    trials = executor.map(compute, empty)
    if len({(settings["mass"], settings["charge"]) for _, settings in trials}) > 1:
        chunks, empty = ([dataclasses.replace(p, needs_particle_columns=True) for p in ps] for ps in (chunks, empty))
        trials = executor.map(compute, empty)
    for chunk, (_, settings) in zip(empty, trials, strict=True):
        if settings.get("angles") != trials[0][1].get("angles"):
            raise InputError(
                f"of {empty[0].source} and {chunk.source}, one is in slopes and one in polar angles; "
                "choose the output's with `angles`"
            )
        if settings["time"] != trials[0][1]["time"]:
            raise InputError(f"{empty[0].source} and {chunk.source} differ in /parameters; run them as separate jobs")
    kept = [{name: array for name, array in arrays.items() if task.datasets.keeps(name)} for arrays, _ in trials]
    columns = _common_columns(kept, empty)
    task.datasets.check_in(columns)
    for name in columns.keys() & {"status", *(f"{table}/status" for table in task.tables)}:
        columns[name] = StoredColumn((), STATUS)  # the names of an enum do not survive the way from a worker
    uncertain = [name for name, column in columns.items() if column.dtype.kind == "U"]
    if uncertain:
        extremes = executor.map(executor.with_task(type(task).passing_columns), chunks)
        for name in uncertain:
            columns[name] = dataclasses.replace(columns[name], dtype=_exact_type([some[name] for some in extremes]))

    constants, targets = {}, task.source.targets
    if not any(chunk.has_cylinders for chunk in chunks):
        columns.pop("surface/radius", None)
    if not any(chunk.has_cones for chunk in chunks):
        columns = {name: column for name, column in columns.items() if name not in HALF_ANGLES}
    if len(targets) == 1 and not follows_track(targets[0].kind):  # it takes no room, so it is always written
        constants = surface_arrays(targets[0], "surface")
    by_row = {name: column for name, column in columns.items() if name not in constants}
    arrays, settings = trials[0]
    described = attributes(arrays["parameters"].shape[1], settings | root) | start_attributes(arrays)
    return chunks, OutputLayout(by_row, constants, described)


def mark_cones(data: Path, chunks: Sequence[Chunk]) -> None:
    """Give a complete output the version that it needs, if one of its rows has turned out to be on a cone."""
    if any(chunk.has_cones for chunk in chunks):
        with h5py.File(data, "r+", locking=False) as file:  # the job holds its own lock
            if holds_cones(file):
                file.attrs.modify("format_version", CONE_VERSION)


def _common_columns(trials: Sequence[dict[str, np.ndarray]], chunks: Sequence[Chunk]) -> dict[str, StoredColumn]:
    """The columns that all inputs share. A column whose type depends on its values is marked as text for now."""
    columns = {}
    for name in dict.fromkeys(itertools.chain(*trials)):
        shapes = [arrays[name].shape[1:] if name in arrays else None for arrays in trials]
        if len(set(shapes)) == 1:
            types = {arrays[name].dtype for arrays in trials}
            columns[name] = StoredColumn(
                trials[0][name].shape[1:], trials[0][name].dtype if len(types) == 1 else np.dtype("U")
            )
            continue
        odd = next(chunk.source for chunk, shape in zip(chunks, shapes, strict=True) if shape != shapes[0])
        if not name.startswith("extra/"):
            raise InputError(f"{chunks[0].source} and {odd} differ in /{name}; run them as separate jobs")
        short = name.removeprefix("extra/")
        warn(f"the column '{short}' is missing or has another shape in some rows ({odd}), so it is not carried")
    return columns


def _exact_type(extremes: list[np.ndarray]) -> np.dtype:
    dtype = common_type(extremes)
    if dtype.kind != "U":
        return dtype
    # Numbers that end up as text need up to 24 characters.
    return np.dtype(f"S{max(storable(values).itemsize if values.dtype.kind == 'U' else 24 for values in extremes)}")
