"""A result's HDF5 file as a table."""

from collections.abc import Iterator
from pathlib import Path
from typing import cast

from gpuprop.errors import InputError
from gpuprop.flat_table import Columns, end_columns
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.reading import dataset, reading
from gpuprop.io.tables.writers import write_table
from gpuprop.io.tracks.hdf5 import FORMAT, TracksFile
from gpuprop.result import Ends

BLOCK = 32_768


def export_result(
    source: FilePath, path: Path, kind: str, *, covariance: bool = False, jacobian: bool = False, ends: bool = False
) -> int:
    """Write the table to `path`, which the caller publishes. Returns its number of rows."""
    with reading(source, FORMAT) as file:
        if "status" not in file:
            raise InputError("holds tracks, not a result; run gpuprop propagate or navigate on it first")
        if ends and "ends" not in file:
            raise InputError("only a result of gpuprop navigate has ends; leave out --ends")
        count = len(dataset(file, "ends/status" if ends else "status", (None,)))
        settings = TracksFile(file).settings()
    write_table(path, kind, _blocks(source, count, covariance, jacobian, ends), settings)
    return count


def _blocks(source: FilePath, count: int, covariance: bool, jacobian: bool, ends: bool) -> Iterator[Columns]:
    for first in range(0, max(count, 1), BLOCK):
        rows = slice(first, first + BLOCK)
        with reading(source, FORMAT) as file:
            stored = TracksFile(file)
            if ends:
                block = end_columns(cast(Ends, stored.ends(rows)), first)
            else:
                block = stored.result(rows, slice(0)).to_table(covariance=covariance, jacobian=jacobian)
        yield block
