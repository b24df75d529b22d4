"""Writes a job's chunks, reads them back, and writes again those that are damaged.

Where a chunk's number of rows is not known beforehand, it first goes to a part file of its own. Once all rows are
counted, each part is copied into the output and emptied. It holds the same bytes in the same order as its place in
the output, so one checksum serves for both.
"""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Collection, Generator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from gpuprop.errors import GpupropError, InputError, log, warn
from gpuprop.io.hdf5.layout import Structure
from gpuprop.io.hdf5.rows import PAGE, ByteSpan, checksum_rows, write_rows, write_spans, write_whole_pages
from gpuprop.io.tracks.hdf5 import Arrays
from gpuprop.jobs.chunks import Chunk, Columns, Counts, placed, table_of
from gpuprop.jobs.executors import Executor
from gpuprop.jobs.output import OutputLayout
from gpuprop.jobs.task import Task
from gpuprop.jobs.workspace import Workspace

PAGE_ROWS = PAGE  # a row has at least a byte in every dataset, so two that are further apart share no page
ATTEMPTS = 2


def _share_no_page(chunk: Chunk, later: Chunk) -> bool:
    gaps = (later.first_rows[table] - chunk.first_rows[table] - rows for table, rows in chunk.counts.items())
    return min(gaps) >= PAGE_ROWS


class EarlyChecks:
    """A chunk is read once nothing more will be written to any of its pages, by its neighbours or as structure."""

    def __init__(self, checksum: Callable[[Chunk], str], chunks: Sequence[Chunk], todo: Collection[int]) -> None:
        self._checksum, self._chunks, self._unwritten = checksum, chunks, set(todo)
        self._written = self._next = 0  # all chunks before these are written, and have been considered
        self._pool = futures.ThreadPoolExecutor(1)
        self._checks: dict[int, futures.Future[str]] = {}

    def after_writing(self, number: int) -> None:
        chunks = self._chunks
        self._unwritten.remove(number)
        while self._written < len(chunks) - 1 and self._written not in self._unwritten:
            self._written += 1
        while _share_no_page(chunk := chunks[self._next], chunks[self._written]):
            if min(chunk.first_rows.values()) >= PAGE_ROWS:
                self._checks[self._next] = self._pool.submit(self._checksum, chunk)
            self._next += 1

    def finish(self) -> dict[int, str]:
        """The checksums that were found, by chunk. Those not yet begun are left to the caller."""
        self.close()
        return {number: check.result() for number, check in self._checks.items() if not check.cancelled()}

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Written(NamedTuple):
    checksum: str
    counts: Counts  # the rows of each table, and the task's tally
    edges: list[ByteSpan]  # its bytes in pages that it shares with other chunks, which the job's own process writes


@dataclasses.dataclass
class ChunkWriter:
    output: Path
    workspace: Workspace
    executor: Executor
    task: Task
    chunks: list[Chunk]
    layout: OutputLayout
    progress: bool

    def __post_init__(self) -> None:
        self._all = set(range(len(self.chunks)))
        self._resumed = self._all & self.workspace.recorded().keys()
        self._uses_parts = self.chunks[0].counts.keys() != set(self.task.tables)

    def run(self) -> int:
        """Returns how many rows of the task's main table an earlier run had written."""
        if self._resumed:
            done, total = self._size(self._resumed), self._size(self._all)
            log.info(f"{self.output}: going on after {done:,} of {total:,} {self.task.unit}")
        todo, damage = self._all - self._resumed, ""
        for _ in range(ATTEMPTS + bool(self._resumed)):  # damage to an earlier run's chunks uses up no attempt
            if damage:
                warn(f"{self.output}: {damage} did not read back as written; writing that part again")
            self._resumed -= todo
            if self._uses_parts:
                self._write_parts(todo, again=bool(damage))
            chunks, rows = placed(self._counted())
            structure = self.layout.structure(rows)
            checksums = self._write(chunks, self._all if self._uses_parts else todo, structure)
            todo = self._damaged(chunks, structure, checksums)
            if not todo and structure.is_in(self.workspace.data):
                return self._size(self._resumed)
            damage = f"{len(todo):,} of {len(chunks):,} chunks" if todo else "the file's structure"
        raise GpupropError(
            f"{self.output}: not written, since {damage} again did not read back as written; "
            "check the file system, and go on with --resume"
        )

    def _size(self, numbers: Collection[int]) -> int:
        return sum(self.chunks[i].counts[self.task.main_table] for i in numbers)

    def _counted(self) -> list[Chunk]:
        """The chunks with their rows in all tables."""
        if not self._uses_parts:
            return self.chunks
        recorded = self.workspace.recorded()
        counts = [{table: recorded[i][1][table] for table in self.task.tables} for i in range(len(self.chunks))]
        return [dataclasses.replace(chunk, counts=rows) for chunk, rows in zip(self.chunks, counts, strict=True)]

    def _each(
        self, function: Callable[[Chunk], Any], chunks: list[Chunk], chosen: set[int], title: str | None = None
    ) -> contextlib.closing[Generator[tuple[int, Any], None, None]]:
        """Gives the number of each chosen chunk with the function's result, as they finish, and shows progress."""
        numbers, total = sorted(chosen), self._size(self._all)
        hidden = None if self.progress and numbers else True  # None hides it where there is no terminal
        style = {"unit": f" {self.task.unit}", "unit_scale": True, "leave": False, "disable": hidden}

        def results() -> Generator[tuple[int, Any], None, None]:
            bar = tqdm(desc=title, total=total, initial=total - self._size(chosen), **style)
            with bar, contextlib.closing(self.executor.each(function, [chunks[i] for i in numbers])) as finished:
                for index, result in finished:
                    yield numbers[index], result
                    bar.update(self._size([numbers[index]]))

        return contextlib.closing(results())

    def _write_parts(self, todo: set[int], again: bool) -> None:
        self.workspace.parts.mkdir(exist_ok=True)
        before = self._counted() if again else None
        write = self.executor.with_task(_write_part, self.workspace.parts, self.layout.columns)
        with self._each(write, self.chunks, todo) as finished:
            for number, written in finished:
                self.workspace.record(number, written.checksum, written.counts)
        if again and self._counted() != before:
            # Another kind of processor decided a crossing on an edge differently, so all rows move.
            os.truncate(self.workspace.data, 0)
            self._resumed.clear()
            self._write_parts(self._all - todo, again=False)

    def _write(self, chunks: list[Chunk], todo: set[int], structure: Structure) -> dict[int, str]:
        """Returns the checksums of the chunks that were read back meanwhile."""
        data, parts, remote = self.workspace.data, self.workspace.parts, self.executor.remote
        structure.reserve(data)
        if self._uses_parts:
            write = self.executor.with_task(_copy_part, parts, data, structure.columns)
        else:
            write = self.executor.with_task(_write_in_place, data, structure.columns)
        recorded = self.workspace.recorded()
        checks = EarlyChecks(functools.partial(_checksum, data, structure.columns), chunks, todo)
        title = "joining" if self._uses_parts else None
        with contextlib.closing(checks), self._each(write, chunks, todo, title) as finished:
            for number, written in finished:
                write_spans(data, written.edges)
                if not self._uses_parts:
                    self.workspace.record(number, written.checksum, written.counts)
                elif written.checksum == recorded[number][0]:
                    # Emptied and not deleted, since an NFS client remembers for a while that a name was missing.
                    os.truncate(parts / str(number), 0)
                if not remote:  # another machine's cache may spoil a page at any time
                    checks.after_writing(number)
            checksums = checks.finish()
        structure.complete(data)
        return checksums

    def _damaged(self, chunks: list[Chunk], structure: Structure, known: dict[int, str]) -> set[int]:
        """The chunks whose bytes in the file do not have the checksum that the journal has."""
        check = functools.partial(_checksum, self.workspace.data, structure.columns)
        with self._each(check, chunks, self._all - known.keys(), "checking") as finished:
            checksums = known | dict(finished)
        return self._all - {i for i, (claim, _) in self.workspace.recorded().items() if checksums.get(i) == claim}


def _compute(task: Task, chunk: Chunk) -> tuple[Arrays, Counts]:
    arrays, _ = task.compute(chunk)
    counts = {table_of(name, task.tables): len(array) for name, array in arrays.items()}
    if any(counts[table] != rows for table, rows in chunk.counts.items()):
        raise InputError(f"{chunk.source}: the file changed during the run")
    return arrays, counts | task.tally(arrays)


def _write_blocks(task: Task, data: Path, blocks: Columns, arrays: Arrays, counts: Counts) -> Written:
    if task.remote:
        checksum, edges = write_whole_pages(data, blocks, 0, arrays)
        return Written(checksum, counts, edges)
    return Written(write_rows(data, blocks, 0, arrays), counts, [])


def _write_in_place(task: Task, data: Path, columns: Columns, chunk: Chunk) -> Written:
    return _write_blocks(task, data, chunk.blocks(columns), *_compute(task, chunk))


def _write_part(task: Task, parts: Path, columns: Columns, chunk: Chunk) -> Written:
    arrays, counts = _compute(task, chunk)
    blocks = dataclasses.replace(chunk, counts=counts).packed_blocks(columns)
    (path := parts / str(chunk.number)).touch()
    return Written(write_rows(path, blocks, 0, arrays), counts, [])


def _copy_part(task: Task, parts: Path, data: Path, columns: Columns, chunk: Chunk) -> Written:
    """A part that is missing or was emptied writes nothing. The output's checksum then tells if its rows are there."""
    packed, content = chunk.packed_blocks(columns), memoryview(b"")
    size = sum(block.row_bytes for block in packed.values())
    with contextlib.suppress(FileNotFoundError), open(parts / str(chunk.number), "rb") as file:
        content = memoryview(file.read(size))
    if len(content) < size:
        return Written("", {}, [])
    arrays = {name: np.frombuffer(content[b.offset : b.offset + b.row_bytes], b.dtype) for name, b in packed.items()}
    return _write_blocks(task, data, chunk.blocks(columns), arrays, {})


def _checksum(data: Path, columns: Columns, chunk: Chunk) -> str:
    return checksum_rows(data, chunk.blocks(columns), 0, 1)
