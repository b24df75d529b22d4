"""ACTS's detectors.csv, and the hit files that name its surfaces."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuprop.errors import InputError, log
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.table import Block, find_column, open_table
from gpuprop.sequences import Sequences
from gpuprop.surfaces import Kind, Surface
from gpuprop.tracks import Tracks

GEOMETRY_ID = ("geometryid", "geoid", "surfaceid")
# ACTS's SurfaceBounds::BoundsType. Cones and boundless surfaces do not say enough to be built.
KINDS = {1: Kind.cylinder, 5: Kind.line} | dict.fromkeys((3, 9, 11), Kind.disc)
KINDS |= dict.fromkeys((2, 4, 6, 7, 8, 10), Kind.plane)
TRACK_KEYS = (("particleid",), ("trackid", "tracknr"), ("id",))
EVENT_KEY = ("eventid", "event", "eventnr", "eventnumber")
HIT_ORDER = ("index", "tt", "time", "t")


def _needed(names: Sequence[str], aliases: Sequence[str], shown: str) -> str:
    found = find_column(names, aliases)
    if found is None:
        raise InputError(f"there is no column {shown}")
    return found


def as_ids(values: Any, what: str = "geometry_id") -> np.ndarray:
    """Identifiers as uint64. A float of that size has lost its last digits, so it is refused."""
    ids = np.asarray(values)
    if ids.dtype.kind == "f" and not isinstance(values, np.ndarray):
        ids = np.array(values, object)  # NumPy reads a list of large and small integers as floats
    if ids.dtype.kind == "O" and all(isinstance(x, int | np.integer) and 0 <= x < 2**64 for x in ids.flat):
        ids = ids.astype(np.uint64)
    if ids.size and (ids.dtype.kind not in "iu" or ids.min() < 0):
        raise InputError(f"every {what} must be a whole number written in full; a spreadsheet rounds them")
    return ids.astype(np.uint64)


class Detector:
    """Surfaces by ACTS's ``geometry_id``. They have no bounds here."""

    def __init__(self, geometry_id: np.ndarray, kind: np.ndarray, geometry: Block) -> None:
        order = np.argsort(geometry_id)
        self.geometry_id = geometry_id[order]
        self._kind, self._geometry = kind[order], {name: array[order] for name, array in geometry.items()}
        if len(repeated := self.geometry_id[1:][self.geometry_id[1:] == self.geometry_id[:-1]]):
            raise InputError(f"the geometry_id {repeated[0]} occurs twice")

    def __len__(self) -> int:
        return len(self.geometry_id)

    def surfaces(self, geometry_id: Any, **material: Any) -> Surface:
        """The surface of one id, or of each of many. Takes ``layer``, ``thickness`` and ``volume``."""
        ids = as_ids(geometry_id)
        rows = np.minimum(np.searchsorted(self.geometry_id, ids), len(self) - 1)
        for bad, fault in (
            (self.geometry_id[rows] != ids, "is not in the detector"),
            (self._kind[rows] < 0, "is of a type that gpuprop does not have"),
        ):
            if bad.any():
                raise InputError(f"the geometry_id {ids[bad].flat[0]} {fault}")
        return Surface(self._kind[rows], **{name: array[rows] for name, array in self._geometry.items()}, **material)


def read_detector(path: FilePath) -> Detector:
    """The surfaces of an ACTS detectors.csv."""
    with blaming(path):
        table = open_table(path, None, lambda names: find_column(names, GEOMETRY_ID) is not None)
        shown = ["cx", "cy", "cz", *(f"rot_{row}{column}" for column in "uvw" for row in "xyz")]
        place = [_needed(table.names, [name.replace("_", "")], name) for name in shown]
        bounds = [name for alias in ("boundstype", "boundparam0") if (name := find_column(table.names, [alias]))]
        identity = _needed(table.names, GEOMETRY_ID, "geometry_id")
        block = table.whole([*place, *bounds], [identity])
        if not len(block[identity]):
            raise InputError("it has no surfaces")
        center, u, v, w = np.column_stack([block[name] for name in place]).reshape(-1, 4, 3).transpose(1, 0, 2)
        kind, size = np.zeros(len(center), int), np.zeros(len(center))
        if len(bounds) == 2:
            kind = np.array([KINDS.get(code, -1) for code in block[bounds[0]]])
            size = np.where(kind == Kind.cylinder, block[bounds[1]], 0.0)
        along_w = np.isin(kind, (Kind.cylinder, Kind.line))[:, None]
        geometry = {"center": center, "u": u, "v": np.where(along_w, w, v), "size": size}
        return Detector(as_ids(block[identity]), kind, geometry)


def geometry_ids(tracks: Tracks) -> np.ndarray:
    return tracks.extra[_needed(list(tracks.extra), GEOMETRY_ID, "geometry_id, to name each track's surface")]


class Hits:
    """A table of (particle or track, geometry_id), which gives each track the surfaces that it crossed."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        with blaming(path):
            table = open_table(path, None, lambda names: find_column(names, GEOMETRY_ID) is not None)
            self._surface = _needed(table.names, GEOMETRY_ID, "geometry_id")
            self._columns = table.whole([], [self._surface, *(name for name in table.names if name != self._surface)])
            self._columns[self._surface] = as_ids(self._columns[self._surface])
        # ACTS writes an index of -1 where it keeps no order.
        keys = [self._columns[name] for alias in HIT_ORDER if (name := find_column(self._columns, [alias]))]
        self._along = np.lexsort(keys[::-1]) if keys else np.arange(len(self._columns[self._surface]))
        self._used = np.zeros(len(self._along), bool)
        self._without = 0
        self._rows: dict[tuple, list[int]] | None = None

    def _join_columns(self, tracks: Tracks) -> list[tuple[np.ndarray, str]]:
        own = {**({} if tracks.id is None else {"id": tracks.id}), **tracks.extra}

        def shared(aliases: Sequence[str]) -> list[tuple[np.ndarray, str]]:
            mine, theirs = find_column(own, aliases), find_column(self._columns, aliases)
            return [(own[mine], theirs)] if mine and theirs else []

        keys = [key for aliases in TRACK_KEYS for key in shared(aliases)]
        if not keys:
            raise InputError(f"{self.path}: the hits and the tracks share no column particle_id, track_id or id")
        return [keys[0], *shared(EVENT_KEY)]

    def targets(self, tracks: Tracks, detector: Detector, **material: Any) -> Sequences:
        joined = self._join_columns(tracks)
        if self._rows is None:
            self._rows = {}
            keys = zip(*(self._columns[name][self._along].tolist() for _, name in joined), strict=True)
            for key, row in zip(keys, self._along.tolist(), strict=True):
                self._rows.setdefault(key, []).append(row)
        lists = [self._rows.get(key, []) for key in zip(*(column.tolist() for column, _ in joined), strict=True)]
        rows = np.array([row for some in lists for row in some], int)
        if self._used[rows].any() or len(np.unique(rows)) < len(rows):
            raise InputError(f"{self.path}: several tracks have the same {joined[0][1]}; give both files an event_id")
        self._used[rows] = True
        self._without += sum(not some for some in lists)
        extra = {name: column[rows] for name, column in self._columns.items() if name not in [n for _, n in joined]}
        with blaming(self.path):
            surfaces = detector.surfaces(extra[self._surface], **material)
        return Sequences(surfaces, np.repeat(np.arange(len(tracks)), [len(some) for some in lists]), extra)

    def report(self) -> None:
        if self._without or not self._used.all():
            unused = (~self._used).sum()
            log.info(f"{self.path}: {self._without} tracks have no hit, and so no row; {unused} hits have no track")
