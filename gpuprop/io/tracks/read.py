"""Tracks from any file that gpuprop reads."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.reading import reading
from gpuprop.io.surface_names import as_surface
from gpuprop.io.tables.arrays import is_own_file
from gpuprop.io.tables.choose import table_in_memory
from gpuprop.io.tables.compressed import unpacked
from gpuprop.io.tables.table import Table, join_blocks
from gpuprop.io.tracks.hdf5 import FORMAT, TracksFile, held_datasets
from gpuprop.io.tracks.table import TableOptions, table_tracks
from gpuprop.materials.particles import MUON
from gpuprop.surfaces import Surface
from gpuprop.surfaces.table import join
from gpuprop.tracks import Tracks, common_particle, fill_particle_columns

BLOCK = 50_000


class NamedColumns(Protocol):
    """A table in memory: a mapping, DataFrame, Arrow table, awkward array or structured array."""

    def __getitem__(self, name: str, /) -> Any: ...


def refuse_table_options(options: TableOptions) -> None:
    for name in ("columns", "units", "tree", "collection"):
        if getattr(options, name):
            raise InputError(f"`{name}` is for tables; a gpuprop.tracks file has fixed names and units")


def track_blocks(path: FilePath, options: TableOptions) -> Iterator[Tracks]:
    path = unpacked(path)
    if not is_own_file(path):
        yield from table_tracks(path, options)
        return
    with reading(path, FORMAT) as file:
        refuse_table_options(options)
        source = TracksFile(file)
        for first in range(0, max(source.count, 1), BLOCK):
            yield source.tracks(slice(first, first + BLOCK), options.start)


def read_tracks(
    path: FilePath | NamedColumns,
    *,
    from_: Surface | str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    tree: str | None = None,
    collection: str | None = None,
    time: bool = False,
    bz: float | None = None,
    encoding: str | None = None,
    angles: str | None = None,
) -> Tracks:
    """All the tracks of a file, or of a table in memory. A result's or a fit's file gives that, whole.

    path: a file, a folder of Parquet or "-"; or a DataFrame, Arrow table, awkward array or mapping of columns.
    from_: the surface that the parameters refer to, where it is not the perigee at the origin or the file's own.
    columns, units: by quantity, as in {"qop": "curvature"} and {"qop": "1/MeV"}.
    tree, collection: the ones to read, where the file has several.
    time: keep a table's time as the sixth parameter.
    bz: the field in tesla that turns EDM4hep's omega into q/p, in place of the file's own.
    encoding: the code page of a text file that is neither Unicode nor Western, as in "cp1251".
    angles: "slopes", for a table of vertices and momenta. Others keep the angles that they have.

    For N rows, the parameters have shape (N, 5), or (N, 6) with time, and any covariance (N, 5, 5) or (N, 6, 6).
    They are in mm, rad, e/GeV and ns, whatever the file has.

    ``eta`` or ``tanLambda`` can replace ``theta``. ``omega`` can replace ``qop``, and so can ``p`` or ``pt`` with a
    ``charge``, which may be a constant, as in ``columns={"charge": "-1"}``. A perigee's line goes through ``ref_x``,
    ``ref_y`` and ``ref_z``, or the origin. ``mass``, ``pdg_id``, ``facing`` and an id (``id``, ``track_id`` or
    ``particle_id``) are optional. Without a vertex, tracks start at the origin. The covariance must be in the same
    quantities as the tracks, and its missing elements are 0. An empty cell in a column that is needed makes its track
    ``invalid_input``. Where a row is an event, its own columns are repeated for each track, and ``entry`` numbers the
    events.

    For ATLAS, CMS and EDM4eic, `units` can override "length", "momentum", "qop" and "time". `columns` can add an id, a
    mass or a charge, and any other key makes the file a plain table.

    >>> np.savetxt("fit.csv", [[0.5, -2, 0.3, 1.2, 0.25]], delimiter=",", header="d0,z0,phi,theta,qop", comments="")
    >>> gp.read_tracks("fit.csv", units={"length": "cm"}).parameters.tolist()
    [[5.0, -20.0, 0.3, 1.2, 0.25]]
    """
    start = None if from_ is None else as_surface(from_)
    columns, units = columns or {}, units or {}
    options = TableOptions(start, columns, units, tree, collection, time, bz, encoding=encoding, angles=angles)
    table = unpacked(path) if isinstance(path, str | os.PathLike) else table_in_memory(path)
    if not isinstance(table, Table) and is_own_file(table):
        with reading(table, FORMAT) as file:
            refuse_table_options(options)
            source = TracksFile(file)
            if "status" in file and not start:
                return source.result(slice(None))
            tracks = source.tracks(slice(None), start)
        if common_particle(tracks) != MUON:  # a result on another surface has no settings to show it
            fill_particle_columns(tracks)
        return tracks
    blocks = list(table_tracks(table, options))
    if len(blocks) == 1:
        return blocks[0]
    shared = blocks[0].surface.count is None
    surface = blocks[0].surface if shared else join([block.surface for block in blocks], list(map(len, blocks)))
    arrays: dict[str, np.ndarray] = join_blocks([held_datasets(block) for block in blocks])
    if blocks[0].facing is not None:
        arrays["facing"] = np.concatenate([block.facing for block in blocks])
    return Tracks(
        surface=surface, angles=blocks[0].angles, extra=join_blocks([block.extra for block in blocks]), **arrays
    )
