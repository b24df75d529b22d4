"""Compressed files, archives of one file and standard input, as temporary files that every reader can open."""

import bz2
import contextlib
import gzip
import lzma
import os
import shutil
import sys
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePosixPath
from typing import IO, Any

from gpuprop.errors import InputError, require
from gpuprop.io.files import SIGNATURES, FilePath, as_input_error, read_head

COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "xz", b"\x28\xb5\x2f\xfd": "zst", b"PK\3\4": "zip"}
OPENERS: dict[str, Callable[[FilePath], Any]] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
SPARE_BYTES, MAX_RATIO = 100_000_000, 1000  # what a file may unpack to
MAX_DEPTH = 3


class TemporaryCopy(os.PathLike[str]):
    """A file that messages call by the name of its source. It is removed with this object."""

    def __init__(self, shown: FilePath) -> None:
        handle, self._path = tempfile.mkstemp(prefix="gpuprop-")
        os.close(handle)
        self._shown = str(shown)
        weakref.finalize(self, _remove, self._path, os.getpid())

    def __fspath__(self) -> str:
        return self._path

    def __str__(self) -> str:
        return self._shown


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        with contextlib.suppress(OSError):
            os.remove(path)


def piped(path: FilePath) -> FilePath:
    """Standard input for "-", and any other path as it is."""
    if not isinstance(path, str) or path != "-":
        return path
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' means standard input, but nothing is piped in")
    copy = TemporaryCopy("standard input")
    with as_input_error(f"standard input cannot be copied to {tempfile.gettempdir()}", OSError), open(copy, "wb") as f:
        shutil.copyfileobj(sys.stdin.buffer, f)
    return copy


def _compression(head: bytes) -> str | None:
    if head[257:262] == b"ustar":
        return "tar"
    return next((name for mark, name in COMPRESSIONS.items() if head.startswith(mark)), None)


def zipped_format(path: FilePath) -> str | None:
    """Which of the formats that are zip archives this is: "npz", "xlsx" or neither."""
    if _compression(read_head(path, 4)) != "zip":
        return None
    with _unpacking(path), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    return "xlsx" if "xl/workbook.xml" in names else "npz" if all(name.endswith(".npy") for name in names) else None


def _unpacking(path: FilePath) -> contextlib.AbstractContextManager[None]:
    errors = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError
    return as_input_error(f"{path}: cannot be unpacked", *errors, advice="is it complete?")


def _only_member(path: FilePath, names: Sequence[str]) -> str:
    files = [name for name in names if not PurePosixPath(name).name.startswith(".")]  # macOS adds such files
    if len(files) != 1:
        raise InputError(f"{path}: the archive holds {len(files)} files; unpack it, and name those that you want")
    return files[0]


@contextlib.contextmanager
def _content(path: FilePath, compression: str) -> Iterator[IO[bytes]]:
    with contextlib.ExitStack() as stack:
        stream: Any
        if compression == "zip":
            archive = stack.enter_context(zipfile.ZipFile(path))
            stream = archive.open(_only_member(path, [m.filename for m in archive.infolist() if not m.is_dir()]))
        elif compression == "tar":
            tar = stack.enter_context(tarfile.open(path, "r:"))
            stream = tar.extractfile(_only_member(path, [member.name for member in tar if member.isfile()]))
        elif compression == "zst":
            stream = require("pyarrow", "io", "reading zst").input_stream(os.fspath(path), compression="zstd")
        else:
            stream = OPENERS[compression](path)
        yield stack.enter_context(stream)


def _is_gzipped_text(path: FilePath) -> bool:
    try:
        with gzip.open(path) as file:
            head = file.read(512)
    except (OSError, EOFError, zlib.error):
        return True  # the reader of text says what is wrong
    return _compression(head) is None and not head.startswith(tuple(SIGNATURES))


def unpacked(path: FilePath) -> FilePath:
    """The file within, or the path itself if it is not compressed. Gzipped text stays, since it is read as a stream."""
    path = piped(path)
    if not os.path.isfile(path):
        return path
    limit = SPARE_BYTES + MAX_RATIO * os.path.getsize(path)
    for _ in range(MAX_DEPTH + 1):
        compression = _compression(read_head(path, 512))
        if compression is None or zipped_format(path) or (compression == "gzip" and _is_gzipped_text(path)):
            return path
        copy = TemporaryCopy(path)
        with _unpacking(path), _content(path, compression) as content, open(copy, "wb") as file:
            while chunk := content.read(1 << 20):
                file.write(chunk)
                if file.tell() > limit:
                    raise InputError(f"{path}: it grows past the limit of {MAX_RATIO} times its size; unpack it first")
        path = copy
    raise InputError(f"{path}: it is packed more than {MAX_DEPTH} times over; unpack it first")
