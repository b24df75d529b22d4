"""The folder OUTPUT.partial, which holds a run until it is whole: a lock, what the run is, its rows, a journal."""

import errno
import fcntl
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xxhash

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath

WHOLE, SAMPLES = 1 << 28, 64  # a larger input is known by its size, its time and this many samples of it


def file_fingerprint(path: FilePath) -> list[Any]:
    size, digest = os.path.getsize(path), xxhash.xxh3_64()
    block = WHOLE // SAMPLES
    starts = range(0, size, block) if size <= WHOLE else [(size - block) * i // (SAMPLES - 1) for i in range(SAMPLES)]
    with open(path, "rb") as file:
        for start in starts:
            digest.update(os.pread(file.fileno(), block, start))
    return [size, digest.hexdigest()]


class Workspace:
    """Holds the lock from construction to close(). The system releases it if the process is killed."""

    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(f"{output.name}.partial")
        self.data, self.scratch = self.folder / "rows", self.folder / "scratch"
        self._state, self._journal, self._lock_path = (self.folder / name for name in ("run.json", "journal", "lock"))
        self._lock = self._take_lock(output)

    def _take_lock(self, output: Path) -> int:
        while True:
            try:
                self.folder.mkdir(exist_ok=True)
                names = {path.name for path in self.folder.iterdir()}
                if names and "lock" not in names:
                    raise FileExistsError
                descriptor = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o666)
            except FileExistsError:
                raise InputError(f"{self.folder}: exists and is not an unfinished run; move it away") from None
            except FileNotFoundError:
                if not self.folder.parent.is_dir():
                    raise
                continue  # another run has just finished and removed it
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                os.close(descriptor)
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise InputError(f"{output}: another run is writing it; wait, or choose another name") from None
                self.remove()
                raise InputError(
                    f"{output}: its file system has no locks ({error.strerror}); write elsewhere"
                ) from error
            if os.fstat(descriptor).st_nlink:
                return descriptor
            os.close(descriptor)

    def earlier_run(self) -> dict[str, Any] | None:
        try:
            return dict(json.loads(self._state.read_text()))
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def begin(self, state: Mapping[str, Any], afresh: bool) -> None:
        if afresh:
            self._clear()
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir()
        self.data.touch()
        with open(self.scratch / "run.json", "w") as file:
            json.dump(state, file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(file.name, self._state)

    def record(self, piece: int, checksum: str, counts: list[int]) -> None:
        # Each entry starts its own line, so that a torn one spoils no other.
        with open(self._journal, "a") as file:
            file.write(f"\n{json.dumps([piece, checksum, counts])}")

    def recorded(self) -> dict[int, tuple[str, list[int]]]:
        """What the journal claims. The caller checks it against the rows, which a crash may not have saved."""
        entries = {}
        for line in self._journal.read_bytes().splitlines() if self._journal.exists() else []:
            try:
                piece, checksum, counts = json.loads(line)
                entries[int(piece)] = checksum, counts
            except (ValueError, TypeError):
                continue
        return entries

    def _clear(self) -> None:
        for path in (self._state, self._journal, self.data):
            path.unlink(missing_ok=True)
        shutil.rmtree(self.scratch, ignore_errors=True)

    def remove(self) -> None:
        self._clear()
        self._lock_path.unlink(missing_ok=True)
        try:
            self.folder.rmdir()
        except OSError:
            return  # another run has moved in

    def close(self) -> None:
        os.close(self._lock)
