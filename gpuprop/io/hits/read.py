"""Hits from any file or table that gpuprop reads.

Common names such as ``track_id``, ``module_id``, ``loc0``, ``sigma_l0`` and ``rho_l0_l1`` are understood, also after a
prefix that `collection` chooses. A geometry id in a float that may have rounded it is refused. ``DataFrame.to_numpy()``
and spreadsheets make such floats.

A unit may stand in a name, as in ``l0 [cm]``. An error has its coordinate's unit unless it has its own. A unit of
length scales all of l1, even a disc's phi, so keep a table that mixes discs with other surfaces in mm. For discs alone,
give ``units={"l0": "cm", "l1": "rad"}``.

A coordinate is not measured if it is empty, if its variance is 1e20 or more, or if it is 0 with an error that is not
positive. A column that reaches -999, 9999 or the like is refused until `missing` is that number, or NaN if the number
is real. Hits of track -1 form one track, with a warning that they may be noise.

If a track number stands in several events, the tracks get new numbers, and a warning gives the rule. In a table of
lists, an entry is an event if there is a column for the track, and else one track. For a table with one track in each
event, give ``columns={"track": "event"}``. The table of a simulation's true crossings is refused, since they are not
smeared. If you have smeared them yourself, drop the column ``has_hit``.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.errors import InputError, check_type
from gpuprop.hits import Hits
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.hits.table import HitOptions, HitTable, numeric_arrays
from gpuprop.simulated_result import SimulatedResult


def _memory_hits(source: Any, options: HitOptions) -> Iterator[Hits]:
    table = numeric_arrays(source, options)
    if table is None:
        from gpuprop.io.tables.choose import table_in_memory  # it loads h5py

        table = table_in_memory(source)
    with blaming(table.path):
        yield from HitTable(table, options, in_memory=True).hits()


def _file_hits(path: FilePath, options: HitOptions) -> Iterator[Hits]:
    from gpuprop.io.hits.acts import acts_hits, event_files, is_acts_table
    from gpuprop.io.hits.files import open_hit_file
    from gpuprop.io.hits.simulated import simulated_hits
    from gpuprop.io.tables.arrays import is_own_file
    from gpuprop.io.tables.compressed import unpacked

    if is_own_file(source := unpacked(path)):
        if given := [name for name, value in vars(options).items() if value]:
            raise InputError(f"{path}: `{given[0]}` is for tables; a gpuprop.tracks file has fixed names and units")
        yield from simulated_hits(source)
        return
    events = event_files(path) if os.path.isdir(path) else []
    if not events:
        with blaming(path):
            table = open_hit_file(source, options)
            events = event_files(path) if is_acts_table(table.names, options) else []
            if not events:
                yield from HitTable(table, options).hits()
    yield from acts_hits(events, options)


def _marks(missing: float | Sequence[float] | None) -> list[float] | None:
    try:
        return None if missing is None else np.asarray(missing, float).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f"`missing` must be a number or a list of numbers, not {missing!r}") from None


def hit_blocks(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    tree: str | None = None,
    collection: str | None = None,
    encoding: str | None = None,
    missing: float | Sequence[float] | None = None,
) -> Iterator[Hits]:
    """The rows of `read_hits` in order, in at least one block. A track may span blocks, and a block may be empty."""
    for name, mapping in (("columns", columns), ("units", units)):
        check_type(f"`{name}`", mapping or {}, Mapping, "a mapping by quantity")
    options = HitOptions(columns or {}, units or {}, tree, collection, encoding, _marks(missing))
    if isinstance(source, Hits):
        if columns or units or missing is not None:
            raise InputError("`columns`, `units` and `missing` are for tables; these hits have been read already")
        yield source
    elif isinstance(source, SimulatedResult):
        raise InputError("these are the true crossings of a simulation; its attribute hits has what was measured")
    elif isinstance(source, str | os.PathLike):
        yield from _file_hits(source, options)
    else:
        yield from _memory_hits(source, options)


def read_hits(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    tree: str | None = None,
    collection: str | None = None,
    encoding: str | None = None,
    missing: float | Sequence[float] | None = None,
) -> Hits:
    """All the hits of a file, or of a table in memory, for ``fit``.

    source: a file, a folder of Parquet or "-"; a DataFrame, Arrow table, awkward array or mapping of columns; the
        output of ``simulate_file``; or ACTS's measurements.csv, or the folder of its events.
    columns, units: by quantity, as in {"geometry_id": "chip"} and {"length": "cm", "sigma_l0": "um"}.
    tree, collection: the ones to read, where the file has several.
    encoding: the code page of a text file that is neither Unicode nor Western, as in "cp1251".
    missing: the number or numbers that stand for no value, as -999 may.

    The table needs ``track``, ``geometry_id``, and one of ``l0``, ``l1`` and ``drift``. It may have ``var_l0``,
    ``var_l1``, ``cov_l0_l1``, ``t`` and ``var_t``. The result has all ten, each of shape (N,), in mm and ns, with
    NaN for no value. It may share memory with the source.

    >>> table = {"track_id": [7, 7], "geometry_id": [1, 2], "loc0 [cm]": [0.5, 0.75], "sigma_loc0 [mm]": [0.5, None]}
    >>> hits = gp.read_hits(table)
    >>> hits
    <Hits: 2 hits of 1 tracks, with l0, var_l0>
    >>> hits["l0"].tolist(), hits[hits.geometry_id == 1].var_l0.tolist()
    ([5.0, 7.5], [0.25])
    """
    blocks = hit_blocks(
        source, columns=columns, units=units, tree=tree, collection=collection, encoding=encoding, missing=missing
    )
    return Hits.concatenate(list(blocks))
