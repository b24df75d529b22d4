"""Fills a file whose number of rows is not known beforehand.

Each piece first writes a part of its own, and the journal keeps its checksum and its number of rows. Once all are
counted, each part is laid into the file and emptied. A part holds the same bytes as its place in the file, in the same
order, so one checksum serves for both.
"""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from gpuprop.errors import InputError, log
from gpuprop.io.hdf5.layout import Structure
from gpuprop.io.hdf5.rows import ByteSpan, StoredColumn, checksum_rows, write_rows, write_spans
from gpuprop.jobs.chunks import Chunk, Task, Written, write_piece
from gpuprop.jobs.executors import Executor
from gpuprop.jobs.output import OutputLayout, is_by_track
from gpuprop.jobs.workspace import Workspace
from gpuprop.jobs.writing import ATTEMPTS, lasting_damage, progress_bar, warn_of_damage
from gpuprop.result import count_statuses


@dataclasses.dataclass(frozen=True)
class Part:
    path: Path
    piece: Chunk  # whose `first` and `count` are right once the rows are counted
    checksum: str = ""

    def blocks(self, columns: Mapping[str, StoredColumn]) -> dict[str, StoredColumn]:
        """Its share of each of the file's columns, as a column of a single row."""
        piece, blocks = self.piece, {}
        for name, column in columns.items():
            first, count = (piece.first_track, piece.tracks) if is_by_track(name) else (piece.first, piece.count)
            blocks[name] = StoredColumn(
                (count, *column.row_shape), column.dtype, column.offset + first * column.row_bytes
            )
        return blocks

    def packed(self, columns: Mapping[str, StoredColumn]) -> dict[str, StoredColumn]:
        """The same blocks, one after the other, as its own file has them."""
        blocks, offset = {}, 0
        for name, block in self.blocks(columns).items():
            blocks[name] = dataclasses.replace(block, offset=offset)
            offset += block.row_bytes
        return blocks


@dataclasses.dataclass
class Gathering:
    output: Path
    workspace: Workspace
    executor: Executor
    task: Task
    pieces: list[Chunk]
    outline: OutputLayout
    progress: bool

    def run(self) -> tuple[np.ndarray, int]:
        """Returns how the tracks ended, and how many of them an earlier run had done."""
        self.workspace.parts.mkdir(exist_ok=True)
        every = set(range(len(self.pieces)))
        kept = every & self.workspace.recorded().keys()
        if kept:
            log.info(f"{self.output}: going on after {self._tracks(kept):,} of {self._tracks(every):,} tracks")
        self._make(every - kept)
        # An earlier run's pieces are only checked once they are laid, which uses up no attempt.
        todo, attempts = every, ATTEMPTS + bool(kept)
        while True:
            parts = self._parts()
            structure = self.outline.structure(sum(part.piece.count for part in parts), self._tracks(every))
            self._lay(parts, todo, structure)
            todo = every - self._intact(parts, structure)
            if not todo and structure.is_in(self.workspace.data):
                recorded = self.workspace.recorded()
                return np.sum([recorded[i][1][1:] for i in every], axis=0), self._tracks(kept)
            if not (attempts := attempts - 1):
                raise lasting_damage(self.output, len(every - todo), len(every))
            warn_of_damage(self.output, len(every - todo), len(every))
            self._make(todo)
            if [part.piece for part in self._parts()] != [part.piece for part in parts]:
                # Another kind of processor decided a crossing on an edge differently, so all rows move.
                os.truncate(self.workspace.data, 0)
                self._make(every - todo)
                todo = every
            kept -= todo

    def _tracks(self, numbers: set[int]) -> int:
        return sum(self.pieces[i].tracks for i in numbers)

    def _parts(self) -> list[Part]:
        """All parts, each with its place in the file."""
        recorded, parts, first = self.workspace.recorded(), [], 0
        for number, piece in enumerate(self.pieces):
            checksum, (count, *_) = recorded.get(number, ("", [0]))
            placed = dataclasses.replace(piece, first=first, count=count)
            parts.append(Part(self.workspace.parts / str(number), placed, checksum))
            first += count
        return parts

    @contextlib.contextmanager
    def _each(
        self, function: Callable[[Part], Any], parts: Sequence[Part], chosen: set[int], title: str | None
    ) -> Iterator[Iterator[tuple[int, Any]]]:
        """Gives the number of each chosen part with the function's result, as they finish."""
        numbers, total = sorted(chosen), sum(piece.tracks for piece in self.pieces)
        finished = self.executor.each(function, [parts[i] for i in numbers])
        bar = progress_bar(self.progress and bool(numbers), total, total - self._tracks(chosen), title, " tracks")

        def counted() -> Iterator[tuple[int, Any]]:
            for turn, result in finished:
                yield numbers[turn], result
                bar.update(self.pieces[numbers[turn]].tracks)

        with bar, contextlib.closing(finished):
            yield counted()

    def _make(self, chosen: set[int]) -> None:
        make = functools.partial(_make_part, self.task, self.outline.columns)
        with self._each(make, self._parts(), chosen, None) as finished:
            for number, written in finished:
                self.workspace.record(number, written.checksum, written.counts)

    def _lay(self, parts: Sequence[Part], chosen: set[int], structure: Structure) -> None:
        data = self.workspace.data
        structure.reserve(data)
        lay = functools.partial(_lay_part, data, structure.columns, self.executor.remote)
        with self._each(lay, parts, chosen, "joining") as finished:
            for number, edges in finished:
                if edges is not None:
                    write_spans(data, edges)
                    # Emptied and not deleted, since an NFS client remembers for a while that a name was missing.
                    os.truncate(parts[number].path, 0)
        structure.complete(data)

    def _intact(self, parts: Sequence[Part], structure: Structure) -> set[int]:
        check = functools.partial(_is_laid, self.workspace.data, structure.columns)
        with self._each(check, parts, set(range(len(parts))), "checking") as finished:
            return {number for number, laid in finished if laid}


def _make_part(task: Task, columns: Mapping[str, StoredColumn], part: Part) -> Written:
    """Its counts are the number of rows, and then the tracks that ended with each status."""
    arrays, _ = task.compute(part.piece)
    if len(arrays["ends/status"]) != part.piece.tracks:
        raise InputError(f"{part.piece.shown}: the file changed during the run")
    rows = len(arrays["status"])
    blocks = Part(part.path, dataclasses.replace(part.piece, count=rows)).packed(columns)
    part.path.touch()
    checksum = write_rows(part.path, blocks, 0, arrays)
    return Written(checksum, [rows, *count_statuses(arrays["ends/status"]).tolist()], [])


def _lay_part(data: Path, columns: Mapping[str, StoredColumn], shared: bool, part: Part) -> list[ByteSpan] | None:
    """Returns what is left for the job's own process to write, or None if the part is damaged or was laid before."""
    packed = part.packed(columns)
    try:
        with open(part.path, "rb") as file:
            content = file.read(sum(block.row_bytes for block in packed.values()))
    except FileNotFoundError:
        return None
    if xxhash.xxh3_64_hexdigest(content) != part.checksum:
        return None
    view = memoryview(content)
    arrays = {name: np.frombuffer(view[b.offset : b.offset + b.row_bytes], b.dtype) for name, b in packed.items()}
    return write_piece(data, part.blocks(columns), 0, arrays, shared)[1]


def _is_laid(data: Path, columns: Mapping[str, StoredColumn], part: Part) -> bool:
    return checksum_rows(data, part.blocks(columns), 0, 1) == part.checksum
