"""Tables with a row for each hit, which name its track and its surface."""

import os
from typing import NamedTuple

import numpy as np

from gpuprop.basics.arrays import to_host
from gpuprop.detector.parts import as_ids
from gpuprop.errors import InputError
from gpuprop.hits import Hits
from gpuprop.io.detectors.ids import GEOMETRY_ID, needed_column
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.hits.columns import refuse_true_rows
from gpuprop.io.hits.simulated import holds_simulation, simulated_hits
from gpuprop.io.tables.arrays import is_own_file
from gpuprop.io.tables.choose import open_table, table_in_memory
from gpuprop.io.tables.compressed import unpacked
from gpuprop.io.tables.table import Table, find_column
from gpuprop.io.tracks.read import NamedColumns, read_tracks
from gpuprop.simulated_result import SimulatedResult
from gpuprop.tracks import Tracks

HitsLike = NamedColumns | Tracks | FilePath


class HitTable(NamedTuple):
    """The columns, in the table's order."""

    track: np.ndarray  # int64
    geometry_id: np.ndarray  # uint64
    others: dict[str, np.ndarray]


def read_hit_table(given: HitsLike) -> HitTable:
    """From a table in memory, a navigated result, or a file of either. Of a simulation, only its hits count."""
    if isinstance(given, Hits):
        return _of_table(table_in_memory(given.to_table()))
    if isinstance(given, SimulatedResult):
        return _of_result(given[given.has_hit])
    if isinstance(given, Tracks):
        return _of_result(given)
    if not isinstance(given, str | os.PathLike):
        return _of_table(table_in_memory(given))
    with blaming(given):
        if is_own_file(path := unpacked(given)):
            stored = Hits.concatenate(list(simulated_hits(path))) if holds_simulation(path) else read_tracks(path)
            return read_hit_table(stored)
        return _of_table(open_table(path, None, lambda names: find_column(names, GEOMETRY_ID) is not None))


def _of_result(rows: Tracks) -> HitTable:
    """A propagation through hits keeps their ids among its extra columns."""
    own = {name: column for name in ("track", "geometry_id") if (column := getattr(rows, name, None)) is not None}
    columns = {name: to_host(column) for name, column in (rows.extra | own).items()}
    return _of_table(table_in_memory(columns))._replace(others={})


def _of_table(table: Table) -> HitTable:
    refuse_true_rows(table.names)
    surface = needed_column(table.names, GEOMETRY_ID, "geometry_id among the hits")
    track = needed_column(table.names, ["track"], "track among the hits")
    columns = table.whole([], [surface, *(name for name in table.names if name != surface)])
    if surface not in columns or track not in columns:
        raise InputError(f"the hits' columns {track} and {surface} must each have one number for every hit")
    return HitTable(_as_track_numbers(columns.pop(track)), as_ids(columns.pop(surface)), columns)


def _as_track_numbers(column: np.ndarray) -> np.ndarray:
    if column.size and column.dtype.kind not in "iuf":
        raise InputError("every hit's track must be a whole number")
    if column.size and column.dtype.kind != "i":
        exact = (abs(column) < (2**53 if column.dtype.kind == "f" else 2**63)) & (column == np.round(column))
        if not exact.all():
            raise InputError(f"a hit's track must be a whole number of at most 63 bits, not {column[~exact][0]}")
    return column.astype(np.int64)
