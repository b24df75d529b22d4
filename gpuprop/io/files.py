"""Recognises a file's format by its content, and writes files atomically."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from gpuprop.errors import GpupropError, InputError

FilePath = str | os.PathLike[str]
SIGNATURES = {b"\x89HDF\r\n\x1a\n": "hdf5", b"root\0": "root", b"PAR1": "parquet", b"\xab\x1e\x4f\xc0": "covfie"}
BINARY_SUFFIXES = {".h5": "an HDF5", ".hdf5": "an HDF5", ".root": "a ROOT", ".parquet": "a Parquet", ".cvf": "a covfie"}


@contextlib.contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Put the name of a file, or of a part of one, before the errors that its content causes."""
    try:
        yield
    except InputError as error:
        message = str(error.args[0])  # as it was written, before any of it is shown as text
        if message.startswith(str(path)):
            raise
        raise InputError(f"{path}: {message}") from error


@contextlib.contextmanager
def as_input_error(message: str, *caught: type[Exception], advice: str = "") -> Iterator[None]:
    """Report a library's exceptions as a fault of the input, with their own text in brackets."""
    try:
        yield
    except GpupropError:
        raise
    except caught as error:
        raise InputError(f"{message} ({first_line(error)}){advice and '; '}{advice}") from error


def first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:200]


def paths_among(*given: object) -> list[FilePath]:
    """Those of some arguments that name files."""
    return [each for each in given if isinstance(each, str | os.PathLike)]


def read_head(path: FilePath, size: int = -1) -> bytes:
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"{path}: not a regular file; name a file, not a folder or a pipe")
        with open(path, "rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def format_of(path: FilePath) -> str:
    """The format that the file's first bytes show, or else "text"."""
    head = read_head(path, 8)
    if not head:
        raise InputError(f"{path}: the file is empty")
    found = next((name for signature, name in SIGNATURES.items() if head.startswith(signature)), "text")
    if found == "text" and _has_user_block(path):
        return "hdf5"
    claimed = BINARY_SUFFIXES.get(Path(path).suffix.lower())
    if found == "text" and claimed:
        raise InputError(f"{path}: not {claimed} file, or its start is damaged")
    return found


def _has_user_block(path: FilePath) -> bool:
    """HDF5's signature may follow a block of 512 bytes, or of 1024, 2048 and so on."""
    with open(path, "rb") as file:
        for power in range(9, os.path.getsize(path).bit_length()):
            file.seek(1 << power)
            if SIGNATURES.get(file.read(8)) == "hdf5":
                return True
    return False


def check_output(path: FilePath, overwrite: bool, inputs: Iterable[FilePath] = ()) -> Path:
    """Check that the output may be written, and return its resolved path."""
    place = Path(os.path.realpath(path))
    if not place.parent.is_dir():
        raise InputError(f"{path}: there is no folder {Path(path).parent}; create it first")
    if place.exists():
        if any(os.path.exists(source) and place.samefile(source) for source in inputs):
            raise InputError(f"{path}: the output is also an input; choose another name")
        if not place.is_file():
            raise InputError(f"{path}: exists and is not a regular file; choose another name")
        if not overwrite:
            raise already_exists(path)
    return place


def already_exists(path: FilePath) -> InputError:
    return InputError(f"{path}: already exists; choose another name, or pass --overwrite")


def publish(finished: Path, place: Path, overwrite: bool) -> None:
    """Give a finished file its name in one step, once it is on the disk."""
    with open(finished, "r+b") as file:  # Windows syncs only a file that is open for writing
        os.fsync(file.fileno())
    if not overwrite:
        if hasattr(os, "link"):
            with contextlib.suppress(OSError):  # the name is taken, or the file system has no links
                return os.link(finished, place)  # unlike a rename, it fails if someone else was quicker
        if os.path.lexists(place):
            if place.exists() and place.samefile(finished):
                return  # NFS reports a failure where only its answer was lost
            raise already_exists(place)
    os.replace(finished, place)


@contextlib.contextmanager
def creating(path: FilePath, overwrite: bool, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """A temporary path to write to. It is renamed to the output if the block raises no error."""
    place = check_output(path, overwrite, inputs)
    try:
        with tempfile.TemporaryDirectory(dir=place.parent, prefix=".gpuprop-") as folder:
            yield Path(folder) / place.name
            publish(Path(folder) / place.name, place, overwrite)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or first_line(error)})") from error
