"""The structure of a job's output, worked out before any track moves."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.errors import InputError, warn
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.layout import Structure
from gpuprop.io.hdf5.rows import StoredColumn, storable
from gpuprop.io.tables.table import common_type
from gpuprop.io.tracks.hdf5 import STATUS, attributes, surface_arrays
from gpuprop.jobs.chunks import Chunk, Task
from gpuprop.jobs.executors import Executor
from gpuprop.surfaces import Kind


@dataclasses.dataclass(frozen=True)
class OutputLayout:
    """An output, but for its number of rows."""

    columns: dict[str, StoredColumn]
    constants: dict[str, np.ndarray]
    attributes: dict[str, Mapping[str, Any]]

    def structure(self, rows: int, tracks: int) -> Structure:
        columns = {name: (tracks if is_by_track(name) else rows, column) for name, column in self.columns.items()}
        return Structure(columns, self.constants, self.attributes)


def is_by_track(name: str) -> bool:
    return name.startswith("ends/")


def plan_output(
    task: Task,
    parts: Sequence[Sequence[FilePath]],
    inputs: Sequence[FilePath],
    chunk: int,
    executor: Executor,
    root: dict[str, Any],
) -> tuple[list[Chunk], OutputLayout]:
    """`parts` has each input's gpuprop.tracks files; `root` adds to the file's attributes."""
    pieces: list[Chunk] = []
    empty, cylinders, first, first_track = [], False, 0, 0
    for number, (shown, paths) in enumerate(zip(inputs, parts, strict=True)):
        for path in paths:
            own, has_cylinder = task.divide(path, shown, chunk)
            for piece in own:
                label = number if len(inputs) > 1 else None
                pieces.append(dataclasses.replace(piece, first=first, first_track=first_track, input_number=label))
                first, first_track = first + piece.count, first_track + piece.tracks
            empty.append(dataclasses.replace(pieces[-1], rows=slice(0, 0), target_rows=slice(0, 0)))
            cylinders |= has_cylinder

    # A run on no rows gives each dataset's shape and type.
    trials = executor.map(task.compute, empty)
    if len({(settings["mass"], settings["charge"]) for _, settings in trials}) > 1:
        pieces, empty = ([dataclasses.replace(p, needs_particle_columns=True) for p in ps] for ps in (pieces, empty))
        trials = executor.map(task.compute, empty)
    for piece, (_, settings) in zip(empty, trials, strict=True):
        if settings.get("angles") != trials[0][1].get("angles"):
            raise InputError(
                f"of {empty[0].shown} and {piece.shown}, one is in slopes and one in polar angles; "
                "choose the output's with `angles`"
            )
        if settings["time"] != trials[0][1]["time"]:
            raise InputError(f"{empty[0].shown} and {piece.shown} differ in /parameters; run them as separate jobs")
    kept = [{name: array for name, array in arrays.items() if task.datasets.keeps(name)} for arrays, _ in trials]
    columns = _common_columns(kept, empty)
    task.datasets.check_in(columns)
    for name in columns.keys() & {"status", "ends/status"}:
        columns[name] = StoredColumn((), STATUS)  # the names of an enum do not survive the way from a worker
    uncertain = [name for name, column in columns.items() if column.dtype.kind == "U"]
    if uncertain:
        surveys = executor.map(task.carried, pieces)
        for name in uncertain:
            columns[name] = dataclasses.replace(columns[name], dtype=_exact_type([survey[name] for survey in surveys]))

    constants = {}
    if not cylinders:
        columns.pop("surface/radius", None)
    if len(task.targets) == 1 and task.targets[0].kind < Kind.path:  # it takes no room, so it is always written
        constants = surface_arrays(task.targets[0], "surface")
    by_row = {name: column for name, column in columns.items() if name not in constants}
    arrays, settings = trials[0]
    return pieces, OutputLayout(by_row, constants, attributes(arrays["parameters"].shape[1], settings | root))


def _common_columns(trials: Sequence[dict[str, np.ndarray]], pieces: Sequence[Chunk]) -> dict[str, StoredColumn]:
    """The columns that all inputs share. A column whose type depends on its values is marked as text for now."""
    columns = {}
    for name in dict.fromkeys(itertools.chain(*trials)):
        tails = [arrays[name].shape[1:] if name in arrays else None for arrays in trials]
        if len(set(tails)) == 1:
            types = {arrays[name].dtype for arrays in trials}
            columns[name] = StoredColumn(
                trials[0][name].shape[1:], trials[0][name].dtype if len(types) == 1 else np.dtype("U")
            )
            continue
        odd = next(piece.shown for piece, tail in zip(pieces, tails, strict=True) if tail != tails[0])
        if not name.startswith("extra/"):
            raise InputError(f"{pieces[0].shown} and {odd} differ in /{name}; run them as separate jobs")
        short = name.removeprefix("extra/")
        warn(f"the column '{short}' is missing or has another shape in some rows ({odd}), so it is not carried")
    return columns


def _exact_type(extremes: list[np.ndarray]) -> np.dtype:
    dtype = common_type(extremes)
    if dtype.kind != "U":
        return dtype
    # Numbers that end up as text need up to 24 characters.
    return np.dtype(f"S{max(storable(values).itemsize if values.dtype.kind == 'U' else 24 for values in extremes)}")
