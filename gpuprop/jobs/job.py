"""A run's course: decide whether to go on with an earlier one, fill the output, and publish it."""

import abc
import contextlib
import dataclasses
import functools
import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import xxhash

from gpuprop.backends import choose_backend
from gpuprop.errors import InputError, log
from gpuprop.fields import ConstantField, Field
from gpuprop.io.files import FilePath, already_exists, publish
from gpuprop.io.hdf5.reading import reading, text_of
from gpuprop.io.tables.writers import same_table, table_format
from gpuprop.io.tracks.export import export_result
from gpuprop.io.tracks.hdf5 import FORMAT, stored_backward_legs, stored_counts
from gpuprop.jobs.chunks import Chunk, StoredMap, Task
from gpuprop.jobs.datasets import Datasets
from gpuprop.jobs.executors import Executor, worker_device
from gpuprop.jobs.inputs import OpenInput
from gpuprop.jobs.output import OutputLayout, plan_output
from gpuprop.jobs.source import TrackSource
from gpuprop.jobs.workspace import Workspace
from gpuprop.jobs.writing import Filling
from gpuprop.status import Status

Report = TypeVar("Report")


@dataclasses.dataclass(frozen=True)
class Summary:
    """What ``propagate_file`` did. An earlier run wrote ``resumed_rows``; the others took ``seconds``.

    ``backward_legs`` counts the rows that the direction "auto" sent backward. It is 0 under a named direction,
    and None where ``resume`` found a finished output without /path_length.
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


def _open_backend(own_workers: bool, options: Mapping[str, Any]) -> tuple[str, str]:
    backend = choose_backend(
        options["backend"], options.get("threads"), options.get("device"), worker_device if own_workers else None
    )
    return backend.name, backend.describe()


def _stage(route: TrackSource, work: tuple[FilePath, Path]) -> list[Path]:
    return route.stage(*work)


@dataclasses.dataclass
class Job(abc.ABC, Generic[Report]):
    counted: ClassVar[str]  # the dataset whose statuses the summary counts

    inputs: list[FilePath]
    output: Path
    field: Field
    options: dict[str, Any]
    route: TrackSource
    datasets: Datasets
    fingerprint: dict[str, Any]  # everything that decides the result, by the names that messages use
    times: list[int]  # when each input was last written

    def run(
        self, workspace: Workspace, executor: Executor, chunk: int, overwrite: bool, resume: bool, progress: bool
    ) -> Report:
        table = table_format(self.output)
        if executor.remote:
            self._prepare_for_workers()
        ((name, description),) = executor.map(functools.partial(_open_backend, executor.own_workers), [self.options])
        self.options["backend"] = self.fingerprint["backend"] = name
        self.fingerprint = json.loads(json.dumps(self.fingerprint))

        began, earlier = time.perf_counter(), workspace.earlier_run()
        changed = self._difference(earlier) if earlier else None
        if not earlier and workspace.recorded():
            changed = "its run.json is missing or damaged"
        if changed and (resume or (workspace.recorded() and not overwrite)):
            remedy = "start again with --overwrite" + (" and without --resume" if resume else "")
            raise InputError(
                f"{self.output}: cannot resume the unfinished run, since {changed}; undo that, or {remedy}"
            )
        going_on = earlier if earlier and not changed else {}
        if self.output.exists() and table and resume:
            overwrite = overwrite or bool(going_on.get("overwrite"))
            if not overwrite:
                log.info(f"{self.output}: exists; making the table again, to see whether it is this run's")
        elif self.output.exists():
            if resume and (counts := self._finished_counts()) is not None:
                workspace.remove()
                return self._summary(self.output, counts, executor.describe(description), began, int(counts.sum()))
            if not overwrite and not (resume and going_on.get("overwrite")):
                raise self._not_this_run() if resume else already_exists(self.output)
            overwrite = True

        chunk = going_on.get("chunk_size", chunk)
        state = {"fingerprint": self.fingerprint, "times": self.times, "chunk_size": chunk, "overwrite": overwrite}
        workspace.begin(state, afresh=not going_on)
        try:
            with contextlib.closing(OpenInput(keep_open=not executor.remote)) as inputs:
                task = self._task(workspace, executor, inputs)
                counts, resumed = self._fill(task, workspace, executor, chunk, progress)
        except InputError:
            if not workspace.recorded():  # finished chunks are kept: the fault may be a passing one
                workspace.remove()
            raise
        finished = self._as_table(workspace, table) if table else workspace.data
        summary = self._summary(workspace.data, counts, executor.describe(description), began, resumed)
        if table and resume and not overwrite and self.output.exists():
            if not same_table(finished, self.output, table):
                raise self._not_this_run()
        else:
            publish(finished, self.output, overwrite)
        workspace.remove()
        return summary

    def _as_table(self, workspace: Workspace, kind: str) -> Path:
        """Convert the finished rows. They stay until the table is published, so a kill here loses none."""
        path = workspace.scratch / "table"
        jacobian = bool(self.options.get("jacobian") or self.options.get("transport_jacobian"))
        jacobian = jacobian or "noise" in (self.datasets.names or ())
        export_result(workspace.data, path, kind, covariance=self.datasets.keeps("covariance"), jacobian=jacobian)
        if self.counted != "status":
            log.info(f"{self.output}: has the crossings only; for the tracks' ends, write HDF5 and use export --ends")
        return path

    def _prepare_for_workers(self) -> None:
        """Make paths absolute for the workers' own folders, and use one thread per task unless told otherwise."""
        self.inputs = [os.path.abspath(path) for path in self.inputs]
        self.route.hits = self.route.hits and os.path.abspath(self.route.hits)
        self.options["threads"] = self.options.get("threads") or 1

    @abc.abstractmethod
    def _summary(self, data: Path, counts: np.ndarray, backend: str, began: float, resumed: int) -> Report: ...

    @abc.abstractmethod
    def _fill(
        self, task: Task, workspace: Workspace, executor: Executor, chunk: int, progress: bool
    ) -> tuple[np.ndarray, int]:
        """Write all that is not yet in the workspace's file. Returns the statuses, and how many were there before."""

    def _difference(self, earlier: Mapping[str, Any]) -> str | None:
        theirs = earlier.get("fingerprint", {})
        if theirs.keys() != self.fingerprint.keys():
            return "another command or another version of gpuprop began it"
        for name, value in self.fingerprint.items():
            before = theirs[name]
            if before != value:
                plain = not name.startswith("the ") and len(f"{before}{value}") < 40
                return f"{name} changed" + (f" from {before} to {value}" if plain else "")
        return "the input has been written to since" if earlier.get("times") != self.times else None

    def _digest(self) -> str:
        return xxhash.xxh3_128_hexdigest(json.dumps(self.fingerprint, sort_keys=True).encode())

    def _finished_counts(self) -> np.ndarray | None:
        """The status counts of the output, or None if a different run wrote it."""
        try:
            with reading(self.output, FORMAT) as file:
                same = text_of(file.attrs.get("run_checksum")) == self._digest()
                current = same and max(self.times) <= self.output.stat().st_mtime_ns
                return stored_counts(file, self.counted) if current else None
        except InputError:
            return None

    def _not_this_run(self) -> InputError:
        return InputError(
            f"{self.output}: already exists, from other input, field or settings; pass --overwrite to replace it"
        )

    def _task(self, workspace: Workspace, executor: Executor, inputs: OpenInput) -> Task:
        field: Field | StoredMap = self.field
        if executor.remote and not isinstance(self.field, ConstantField):
            field = StoredMap.write(workspace.scratch / "field.pickle", self.field)
        take_turns = not executor.remote and self.options["backend"] != "cuda"
        start, targets = self.route.table.start, self.route.targets
        return Task(field, self.options, start, targets, take_turns, executor.own_workers, self.datasets, inputs)

    def _plan(
        self, task: Task, workspace: Workspace, executor: Executor, chunk: int
    ) -> tuple[list[Chunk], OutputLayout]:
        foreign = {i: path for i, path in enumerate(self.inputs) if self.route.needs_staging(path)}
        work = [(path, workspace.scratch / f"input-{i}") for i, path in foreign.items()]
        staged = dict(zip(foreign, executor.map(functools.partial(_stage, self.route), work), strict=True))
        parts = [staged.get(i, [path]) for i, path in enumerate(self.inputs)]
        root = {"field": self.field.name, "run_checksum": self._digest(), **self.datasets.attributes}
        return plan_output(task, parts, self.inputs, chunk, executor, root)


class PropagationJob(Job[Summary]):
    counted = "status"
    _backward: int | None = None  # as the pieces counted them

    def _fill(
        self, task: Task, workspace: Workspace, executor: Executor, chunk: int, progress: bool
    ) -> tuple[np.ndarray, int]:
        pieces, outline = self._plan(task, workspace, executor, chunk)
        structure = outline.structure(sum(piece.count for piece in pieces), sum(piece.tracks for piece in pieces))
        counts, resumed = Filling(self.output, workspace, executor, task, pieces, structure).run(progress)
        self._backward = int(counts[-1])
        return counts[:-1], resumed

    def _summary(self, data: Path, counts: np.ndarray, backend: str, began: float, resumed: int) -> Summary:
        statuses = {status: int(counts[status]) for status in Status}
        backward = self._backward if self.options.get("direction", "auto") == "auto" else 0
        if backward is None:
            with reading(data, FORMAT) as file:
                backward = stored_backward_legs(file)
        return Summary(self.output, statuses, backend, time.perf_counter() - began, resumed, backward)
