"""The course of every file job: decide whether to resume an earlier run, write the output, and publish it."""

import contextlib
import dataclasses
import functools
import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Generic

import xxhash

from gpuprop.backends import choose_backend
from gpuprop.errors import GpupropError, InputError, log
from gpuprop.io.files import already_exists, first_line, publish
from gpuprop.io.hdf5.reading import reading, text_of
from gpuprop.io.tables.writers import same_table, table_format
from gpuprop.io.tracks.export import export_result
from gpuprop.io.tracks.hdf5 import FORMAT, stored_counts
from gpuprop.jobs.chunks import Counts
from gpuprop.jobs.executors import Executor, open_executor, worker_device
from gpuprop.jobs.output import mark_cones, plan_output, split_inputs
from gpuprop.jobs.request import JobRequest
from gpuprop.jobs.task import JobRecord, Report, Task
from gpuprop.jobs.workspace import Workspace, file_fingerprint
from gpuprop.jobs.writing import ChunkWriter
from gpuprop.version import __version__

JOURNAL_VERSION = 2


def run_job(request: JobRequest, task: Task[Report], chunk_size: int, own: Mapping[str, Any] | None = None) -> Report:
    """`chunk_size` is a CPU's default. `own` has what else decides the result, by the names that messages use."""
    propagator, cluster = request.propagator, request.keywords.cluster
    fingerprint = {
        "the version of gpuprop": __version__,
        "the input": [file_fingerprint(path) for path in request.all_inputs],
        "the field": propagator.field.checksum,
        **(own or {}),
        "datasets": str(request.datasets),  # before the settings that follow from it
        **{name: repr(getattr(propagator, name)) for name in ("material", "materials", "particle")},
        **vars(propagator.settings),
        **task.source.fingerprint(),
    }
    times = [os.stat(path).st_mtime_ns for path in request.all_inputs]
    try:
        with contextlib.closing(Workspace(request.output)) as workspace:
            try:
                with open_executor(cluster) as executor, contextlib.closing(task.input):
                    job = Job(request, request.output, task, workspace, executor, fingerprint, times)
                    return job.run(chunk_size)
            finally:
                if not workspace.recorded() and not workspace.earlier_run():
                    workspace.remove()
    except OSError as error:
        reason = error.strerror or first_line(error)
        if isinstance(error, FileNotFoundError) and cluster is not None:
            reason += f": {error.filename}; the workers must see the same files as this process"
        raise GpupropError(
            f"{request.output}: cannot be written ({reason}); once that is mended, go on with --resume"
        ) from error


def _open_backend(own_workers: bool, options: Mapping[str, Any]) -> tuple[str, str]:
    backend = choose_backend(
        options["backend"], options.get("threads"), options.get("device"), worker_device if own_workers else None
    )
    return backend.name, backend.describe()


@dataclasses.dataclass
class Job(Generic[Report]):
    request: JobRequest
    output: Path
    task: Task[Report]
    workspace: Workspace
    executor: Executor
    fingerprint: dict[str, Any]  # everything that decides the result
    times: list[int]  # when each input was last written

    def run(self, chunk_size: int) -> Report:
        workspace, table = self.workspace, table_format(self.output)
        overwrite, resume = self.request.keywords.overwrite, self.request.keywords.resume
        # The output itself is published last, so that the others are there once it is.
        places = self.request.siblings(self.task.sibling_tables) | {"rows": self.output}
        self._choose_backend()
        self._began, earlier = time.perf_counter(), self._run_to_resume()
        if table and resume and any(place.exists() for place in places.values()):
            overwrite = overwrite or bool(earlier.get("overwrite"))
            if not overwrite:
                log.info(f"{self.output}: exists; making the table again, to see whether it is this run's")
        elif self.output.exists():
            if resume and (finished := self._finished_rows()) is not None:
                workspace.remove()
                return self._summary(self.output, finished, {})
            if not overwrite and not (resume and earlier.get("overwrite")):
                raise self._not_this_run(self.output) if resume else already_exists(self.output)
            overwrite = True

        default = self.task.gpu_chunk_size if self.task.options["backend"] == "cuda" else chunk_size
        chunk_size = earlier.get("chunk_size", self.request.keywords.chunk_size or default)
        state = {"fingerprint": self.fingerprint, "times": self.times, "chunk_size": chunk_size, "overwrite": overwrite}
        workspace.begin(state | {"journal": JOURNAL_VERSION}, afresh=not earlier)
        try:
            resumed, data = self._write(chunk_size)
        except InputError:
            if not workspace.recorded():  # finished chunks are kept: the fault may be a passing one
                workspace.remove()
            raise
        complete = {place: self._as_table(data, table, name) if table else data for name, place in places.items()}
        summary = self._summary(data, resumed, workspace.totals())
        if table and resume and not overwrite:
            for place in filter(Path.exists, places.values()):
                if not same_table(complete.pop(place), place, table):
                    raise self._not_this_run(place)
        for place, path in complete.items():
            publish(path, place, overwrite)
        workspace.remove()
        return summary

    def _choose_backend(self) -> None:
        """A worker chooses it, and uses one thread for each chunk unless told otherwise."""
        task, executor = self.task, self.executor
        task.remote, task.own_workers = executor.remote, executor.own_workers
        if executor.remote:
            task.options["threads"] = task.options.get("threads") or 1
        ((name, self._backend),) = executor.map(functools.partial(_open_backend, executor.own_workers), [task.options])
        task.options["backend"] = name
        self.fingerprint = json.loads(json.dumps(self.fingerprint | {"backend": name}))

    def _run_to_resume(self) -> dict[str, Any]:
        """The state of the unfinished run, or nothing if this one starts afresh."""
        earlier, given = self.workspace.earlier_run(), self.request.keywords
        changed = self._difference(earlier) if earlier else None
        if not earlier and self.workspace.recorded():
            changed = "its run.json is missing or damaged"
        if changed and (given.resume or (self.workspace.recorded() and not given.overwrite)):
            remedy = "start again with --overwrite" + (" and without --resume" if given.resume else "")
            raise InputError(
                f"{self.output}: cannot resume the unfinished run, since {changed}; undo that, or {remedy}"
            )
        return earlier if earlier and not changed else {}

    def _difference(self, earlier: Mapping[str, Any]) -> str | None:
        theirs = earlier.get("fingerprint", {})
        if earlier.get("journal") != JOURNAL_VERSION:
            return "another version of gpuprop began it"
        if theirs.keys() != self.fingerprint.keys():
            return "another command or another version of gpuprop began it"
        for name, value in self.fingerprint.items():
            before = theirs[name]
            if before != value:
                short = not name.startswith("the ") and len(f"{before}{value}") < 40
                return f"{name} changed" + (f" from {before} to {value}" if short else "")
        return "the input has been written to since" if earlier.get("times") != self.times else None

    def _write(self, chunk_size: int) -> tuple[int, Path]:
        """Returns how many rows an earlier run had written, and the complete file."""
        task, executor, inputs = self.task, self.executor, self.request.inputs
        if executor.remote:  # the workers have current folders of their own
            inputs = [os.path.abspath(path) for path in inputs]
            task.source.hits = task.source.hits and os.path.abspath(task.source.hits)
        executor.share(task, self.workspace.scratch / "task.pickle")
        chunks = split_inputs(task, executor, inputs, self.workspace.scratch, chunk_size)
        root = {"field": task.field.name, "run_checksum": self._digest(), **task.datasets.attributes}
        chunks, layout = plan_output(task, executor, chunks, root)
        progress = self.request.keywords.progress
        resumed = ChunkWriter(self.output, self.workspace, executor, task, chunks, layout, progress).run()
        data = task.finish(self.workspace.data, chunks)
        mark_cones(data, chunks)
        return resumed, data

    def _as_table(self, data: Path, kind: str, name: str) -> Path:
        """Convert the finished rows. They stay until the table is published, so a kill here loses none."""
        path, options, datasets = self.workspace.scratch / f"table-{name}", self.task.options, self.task.datasets
        jacobian = bool(options.get("jacobian") or options.get("transport_jacobian"))
        jacobian = jacobian or "noise" in (datasets.names or ())
        covariance = name == "rows" and datasets.keeps("covariance")
        export_result(data, path, kind, covariance=covariance, jacobian=jacobian, table=name)
        if name == "rows" and "ends" in self.task.tables:
            log.info(f"{self.output}: has the crossings only; for the tracks' ends, write HDF5 and use export --ends")
        return path

    def _summary(self, path: Path, resumed: int, totals: Counts) -> Report:
        backend, seconds = self.executor.describe(self._backend), time.perf_counter() - self._began
        with reading(path, FORMAT) as file:
            return self.task.summary(file, JobRecord(self.output, backend, seconds, resumed, totals))

    def _digest(self) -> str:
        return xxhash.xxh3_128_hexdigest(json.dumps(self.fingerprint, sort_keys=True).encode())

    def _finished_rows(self) -> int | None:
        """The rows of the output's main table, or None if a different run wrote it."""
        status = f"{self.task.main_table}/status".removeprefix("rows/")
        try:
            with reading(self.output, FORMAT) as file:
                same = text_of(file.attrs.get("run_checksum")) == self._digest()
                current = same and max(self.times, default=0) <= self.output.stat().st_mtime_ns
                return int(stored_counts(file, status).sum()) if current else None
        except InputError:
            return None

    def _not_this_run(self, place: Path) -> InputError:
        return InputError(
            f"{place}: already exists, from other input, field or settings; pass --overwrite to replace it"
        )
