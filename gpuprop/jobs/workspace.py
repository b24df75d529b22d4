"""The folder OUTPUT.partial, which holds an unfinished run: its lock, settings, rows and journal."""

import contextlib
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xxhash

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath
from gpuprop.io.tables.parquet import parquet_files
from gpuprop.jobs.lock import Lock, NoLocks

MAX_HASHED, SAMPLES = 1 << 28, 64  # of an input with more bytes, only this many samples are hashed


def file_fingerprint(path: FilePath) -> list[Any]:
    if os.path.isdir(path):
        parts = [(str(part.relative_to(path)), file_fingerprint(part)) for part in parquet_files(path)]
        return [len(parts), xxhash.xxh3_64_hexdigest(repr(parts).encode())]
    size, digest = os.path.getsize(path), xxhash.xxh3_64()
    block = MAX_HASHED // SAMPLES
    samples = [(size - block) * i // (SAMPLES - 1) for i in range(SAMPLES)]
    with open(path, "rb") as file:
        for start in range(0, size, block) if size <= MAX_HASHED else samples:
            file.seek(start)
            digest.update(file.read(block))
    return [size, digest.hexdigest()]


class Workspace:
    """Holds the lock from construction to close() or remove(), and deletes nothing without it."""

    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(f"{output.name}.partial")
        self.data, self.scratch = self.folder / "rows", self.folder / "scratch"
        self.parts = self.folder / "parts"  # of a run that cannot place its rows until all are counted
        self._state, self._journal, self._lock_path = (self.folder / name for name in ("run.json", "journal", "lock"))
        self._lock = self._take_lock(output)

    def _take_lock(self, output: Path) -> Lock:
        while True:
            new = not self.folder.exists()
            try:
                self.folder.mkdir(exist_ok=True)
                # NFS keeps a deleted file under such a name for as long as it is open.
                names = {path.name for path in self.folder.iterdir() if not path.name.startswith(".nfs")}
                if names and "lock" not in names:
                    raise FileExistsError
                return Lock(self._lock_path)
            except FileExistsError:
                raise InputError(f"{self.folder}: exists and is not an unfinished run; move it away") from None
            except FileNotFoundError:
                if not self.folder.parent.is_dir():
                    raise
                continue  # another run has just finished and removed it
            except BlockingIOError:
                raise InputError(f"{output}: another run is writing it; wait, or choose another name") from None
            except NoLocks as error:
                remedy = f"{self.folder} is kept, so go on with --resume once locks work"
                if new and os.listdir(self.folder) == ["lock"]:
                    shutil.rmtree(self.folder, ignore_errors=True)
                    remedy = "write elsewhere"
                raise InputError(f"{output}: its file system has no locks ({error.strerror}); {remedy}") from error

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

    def record(self, chunk: int, checksum: str, counts: Mapping[str, int]) -> None:
        # Each entry starts its own line, so that a torn one spoils no other.
        with open(self._journal, "a") as file:
            file.write(f"\n{json.dumps([chunk, checksum, counts])}")

    def recorded(self) -> dict[int, tuple[str, dict[str, int]]]:
        """What the journal claims. The caller checks it against the rows, which a crash may not have saved."""
        try:
            lines = self._journal.read_bytes().splitlines()
        except FileNotFoundError:  # other errors are raised, so that finished chunks are not discarded
            return {}
        entries = {}
        for line in lines:
            try:
                chunk, checksum, counts = json.loads(line)
                entries[int(chunk)] = checksum, counts
            except (ValueError, TypeError):
                continue
        return entries

    def totals(self) -> dict[str, int]:
        """The sums of the chunks' counts."""
        chunks = [counts for _, counts in self.recorded().values()]
        return {name: sum(counts[name] for counts in chunks) for name in chunks[0]}

    def _clear(self) -> None:
        for path in (self._journal, self._state, self.data):
            path.unlink(missing_ok=True)
        for folder in (self.scratch, self.parts):
            shutil.rmtree(folder, ignore_errors=True)

    def remove(self) -> None:
        if not self._lock.held:
            return  # what is there now is another run's
        self._clear()
        self._lock.delete()
        with contextlib.suppress(OSError):  # another run has moved in
            self.folder.rmdir()

    def close(self) -> None:
        self._lock.release()
