"""Brings a job's rows into its file, and reads them back before they count as written."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from tqdm import tqdm

from gpuprop.errors import GpupropError, log, warn
from gpuprop.io.hdf5.layout import Structure
from gpuprop.io.hdf5.rows import StoredColumn, checksum_rows, write_spans
from gpuprop.jobs.checking import EarlyChecks
from gpuprop.jobs.chunks import Chunk, Task
from gpuprop.jobs.executors import Executor
from gpuprop.jobs.workspace import Workspace

ATTEMPTS = 2


@dataclasses.dataclass
class Filling:
    output: Path
    workspace: Workspace
    executor: Executor
    task: Task
    pieces: list[Chunk]
    structure: Structure

    def run(self, progress: bool) -> tuple[np.ndarray, int]:
        """Returns the sum of the pieces' counts, and how many rows were there already."""
        self.structure.reserve(self.workspace.data)
        done, total = self._intact(progress, {}), self._rows(range(len(self.pieces)))
        resumed = self._rows(done)
        if resumed:
            log.info(f"{self.output}: going on after {resumed:,} of {total:,} rows")
        for attempt in range(ATTEMPTS):
            if attempt:
                warn_of_damage(self.output, len(done), len(self.pieces))
            found = self._write([i for i in range(len(self.pieces)) if i not in done], progress)
            self.structure.complete(self.workspace.data)
            done = self._intact(progress, found)
            if len(done) == len(self.pieces) and self.structure.is_in(self.workspace.data):
                return np.sum(list(done.values()), axis=0), resumed
        raise lasting_damage(self.output, len(done), len(self.pieces))

    def _rows(self, numbers: Iterable[int]) -> int:
        return sum(self.pieces[i].count for i in numbers)

    def _write(self, todo: list[int], progress: bool) -> dict[int, str]:
        """Returns the checksums of the pieces that were read back meanwhile."""
        data, total = self.workspace.data, self._rows(range(len(self.pieces)))
        run = functools.partial(self.task.run, data=data, columns=self.structure.columns, shared=self.executor.remote)
        finished = self.executor.each(run, [self.pieces[i] for i in todo])
        checks = EarlyChecks(functools.partial(_checksum, data, self.structure.columns), self.pieces, todo)
        bar = progress_bar(progress, total, total - self._rows(todo))
        with bar, contextlib.closing(checks), contextlib.closing(finished):
            for turn, written in finished:
                write_spans(data, written.edges)
                self.workspace.record(todo[turn], written.checksum, written.counts)
                if not self.executor.remote:  # another machine's cache may spoil a page at any time
                    checks.after_writing(todo[turn])
                bar.update(self.pieces[todo[turn]].count)
            return checks.finish()

    def _intact(self, progress: bool, known: Mapping[int, str]) -> dict[int, list[int]]:
        """The counts of each piece whose bytes in the file have the checksum that the journal has."""
        recorded, checksums = self.workspace.recorded(), dict(known)
        numbers = sorted(i for i in recorded if 0 <= i < len(self.pieces) and i not in known)
        check = functools.partial(_checksum, self.workspace.data, self.structure.columns)
        found = self.executor.each(check, [self.pieces[i] for i in numbers])
        bar = progress_bar(progress and bool(numbers), self._rows(numbers), 0, "checking")
        with bar, contextlib.closing(found):
            for turn, checksum in found:
                checksums[numbers[turn]] = checksum
                bar.update(self.pieces[numbers[turn]].count)
        return {i: counts for i, (claim, counts) in recorded.items() if i in checksums and checksums[i] == claim}


def _damage(intact: int, pieces: int) -> str:
    return f"{pieces - intact:,} of {pieces:,} chunks" if intact < pieces else "the file's structure"


def warn_of_damage(output: Path, intact: int, pieces: int) -> None:
    warn(f"{output}: {_damage(intact, pieces)} did not read back as written; writing that part again")


def lasting_damage(output: Path, intact: int, pieces: int) -> GpupropError:
    return GpupropError(
        f"{output}: not written, since {_damage(intact, pieces)} again did not read back as written; "
        "check the file system, and go on with --resume"
    )


def progress_bar(shown: bool, total: int, done: int, title: str | None = None, unit: str = " rows") -> tqdm:
    hidden = None if shown else True  # None hides it where there is no terminal
    return tqdm(desc=title, total=total, initial=done, unit=unit, unit_scale=True, leave=False, disable=hidden)


def _checksum(data: Path, columns: Mapping[str, StoredColumn], piece: Chunk) -> str:
    return checksum_rows(data, columns, piece.first, piece.count)
