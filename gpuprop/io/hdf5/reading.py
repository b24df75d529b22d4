"""What gpuprop's two HDF5 formats share: careful reading, and the format's name and version."""

import contextlib
import errno
import os
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath, as_input_error, blaming, format_of

NEWEST_VERSIONS = {"gpuprop.tracks": 4}  # the other formats have only version 1


def text_of(value: Any) -> Any:
    """An attribute as a plain value, however C++ or h5py stored it."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def open_file(path: FilePath) -> h5py.File:
    try:
        return h5py.File(path, "r", locking="best-effort")
    except OSError as error:
        if error.errno != errno.ENOLCK:  # HDF5 itself ignores only ENOSYS
            raise
        return h5py.File(path, "r", locking=False)


@contextlib.contextmanager
def reporting_damage(path: FilePath) -> Iterator[None]:
    """Put the file's name before errors, and turn those of the HDF5 library into gpuprop's."""
    with as_input_error(f"{path}: a truncated or damaged HDF5 file", OSError, KeyError, RuntimeError), blaming(path):
        yield


@contextlib.contextmanager
def reading(path: FilePath, format_name: str | None) -> Iterator[h5py.File]:
    if format_of(path) != "hdf5":
        raise InputError(f"{path}: not an HDF5 file")
    with reporting_damage(path), open_file(path) as file:
        found, version = (text_of(file.attrs.get(name)) for name in ("format", "format_version"))
        if format_name is not None and str(found) != format_name:
            has = "it has no format attribute" if found is None else f"its format is '{found}'"
            raise InputError(f"not a {format_name} file: {has}")
        if not isinstance(version, int | float) or version < 1:
            raise InputError("the attribute format_version is missing, or is no version number")
        if version > (newest := NEWEST_VERSIONS.get(str(found), 1)):
            raise InputError(f"format_version {version} is newer than this release's {newest}; upgrade gpuprop")
        yield file


def dataset(group: h5py.Group, name: str, *shapes: tuple[int | None, ...], kinds: str = "fiu") -> h5py.Dataset:
    """The dataset, checked to have one of the shapes and to fit in its file. None in a shape means any length."""
    found, place = group.get(name), f"{group.name.rstrip('/')}/{name}"
    if not isinstance(found, h5py.Dataset) or found.shape is None:
        raise InputError(f"the dataset {place} is missing")
    if found.dtype.kind not in kinds:
        raise InputError(f"{place} cannot be of type {found.dtype}")
    shape = found.shape
    if shapes and not any(
        len(s) == len(shape) and all(n in (None, m) for n, m in zip(s, shape, strict=True)) for s in shapes
    ):
        expected = " or ".join(str(s).replace("None", "N") for s in shapes)
        raise InputError(f"{place} has shape {shape}, where {expected} is needed")
    # A dataset can exceed its file through compression or unwritten parts, but only up to a limit.
    claimed = float(np.prod(shape, dtype=float)) * found.dtype.itemsize
    if not found.is_virtual and claimed > 1e7 + (2000 if found.compression else 2) * os.path.getsize(
        found.file.filename
    ):
        raise InputError(f"{place} claims the shape {shape}, which is more than the file holds")
    return found


def stamp(format_name: str, version: int = 1) -> dict[str, Any]:
    return {"format": format_name, "format_version": version}
