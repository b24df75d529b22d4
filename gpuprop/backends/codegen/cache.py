"""Compiled kernels on disk.

An entry is named for its key and its own checksum. So it holds exactly what the compiler wrote, which a signed library
needs, and one rename publishes both the content and the means to check it.
"""

import contextlib
import functools
import os
import pathlib
import tempfile

import xxhash

from gpuprop.errors import log


def cache_folder() -> pathlib.Path:
    if given := os.environ.get("GPUPROP_CACHE_DIR"):
        return pathlib.Path(given)
    return pathlib.Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gpuprop"


def key_of(*parts: str) -> str:
    return xxhash.xxh3_128_hexdigest("\0".join(parts).encode(errors="backslashreplace"))


def entries(key: str = "*") -> list[pathlib.Path]:
    try:
        return sorted(cache_folder().glob(f"{key}-{'?' * 32}.*"))
    except OSError:
        return []


def find(key: str) -> pathlib.Path | None:
    """An entry that is whole. Damaged ones are removed."""
    for path in entries(key):
        with contextlib.suppress(OSError):
            if _is_private(path.parent) and _is_private(path):
                if path.stem == _stem(key, path.read_bytes()):
                    return path
                path.unlink()
    return None


def store(key: str, content: bytes, suffix: str) -> pathlib.Path | None:
    """The new entry, or None where the cache cannot be used."""
    folder = cache_folder()
    path = folder / f"{_stem(key, content)}{suffix}"
    try:
        if folder.parts[:1] == ("~",):
            raise FileNotFoundError("there is no home folder")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder):
            raise PermissionError("other users can write to it")
        # Another process may have loaded its own copy by now, and Windows replaces no file that is in use.
        if find(key) != path:
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                partial = pathlib.Path(scratch) / path.name
                partial.write_bytes(content)
                partial.chmod(0o700)
                partial.replace(path)
    except OSError as error:
        _note_unusable(folder, error.strerror or str(error))
        return None
    return path


def _stem(key: str, content: bytes) -> str:
    return f"{key}-{xxhash.xxh3_128_hexdigest(content)}"


def _is_private(path: pathlib.Path) -> bool:
    """Code is loaded only from where no other user could have put it."""
    if not hasattr(os, "geteuid"):  # on Windows, owner and mode say nothing, and access lists guard a user's folders
        return True
    status = path.stat()
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & 0o022


@functools.cache
def _note_unusable(folder: pathlib.Path, reason: str) -> None:
    log.info(f"cannot use the kernel cache {folder} ({reason}), so every run compiles; set GPUPROP_CACHE_DIR")
