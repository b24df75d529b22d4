"""A result's HDF5 file as a table."""

from collections.abc import Iterator
from pathlib import Path
from typing import cast

from gpuprop.errors import InputError
from gpuprop.flat_table import Columns, end_columns
from gpuprop.hits import COLUMNS
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.reading import dataset, reading
from gpuprop.io.tables.writers import write_table
from gpuprop.io.tracks.fits import is_fit, read_fitted_hits
from gpuprop.io.tracks.hdf5 import FORMAT, TracksFile
from gpuprop.io.tracks.simulations import is_simulation, read_measured_hits
from gpuprop.result import Ends

BLOCK = 32_768
# For each table of a result, a dataset that has all its rows.
COUNTED = {"rows": "status", "ends": "ends/status", "hits": "hits/track"}


def export_result(
    source: FilePath, path: Path, kind: str, *, covariance: bool = False, jacobian: bool = False, table: str = "rows"
) -> int:
    """Write the table to `path`, which the caller publishes. Returns its number of rows."""
    with reading(source, FORMAT) as file:
        if "status" not in file:
            raise InputError("holds tracks, not a result; run gpuprop propagate or navigate on it first")
        if table == "ends" and "ends" not in file:
            raise InputError("only a result of gpuprop navigate has ends; leave out --ends")
        if table == "hits" and not (is_fit(file) or is_simulation(file)):
            raise InputError("only a result of gpuprop fit or simulate has hits; leave out --hits")
        count = len(dataset(file, COUNTED[table], (None,)))
        settings = TracksFile(file).settings()
    write_table(path, kind, _blocks(source, count, covariance, jacobian, table), settings)
    return count


def _blocks(source: FilePath, count: int, covariance: bool, jacobian: bool, table: str) -> Iterator[Columns]:
    for first in range(0, max(count, 1), BLOCK):
        rows = slice(first, first + BLOCK)
        with reading(source, FORMAT) as file:
            stored = TracksFile(file)
            if table == "ends":
                block = end_columns(cast(Ends, stored.ends(rows)), first)
            elif table == "hits" and is_simulation(file):
                hits = read_measured_hits(file, rows)
                block = {name: hits[name] for name in COLUMNS if name in file["hits"]}
            elif table == "hits":
                block = read_fitted_hits(file, rows, stored.size, stored.angles).to_table(covariance=covariance)
            else:
                block = stored.result(rows, slice(0)).to_table(covariance=covariance, jacobian=jacobian)
        yield block
