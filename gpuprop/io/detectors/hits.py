"""Tables of hits, which name the surfaces that each track crossed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuprop.detector.detector import Detector
from gpuprop.detector.parts import as_ids
from gpuprop.errors import InputError, log
from gpuprop.io.detectors.ids import GEOMETRY_ID, needed_column
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.table import find_column
from gpuprop.sequences import Sequences
from gpuprop.tracks import Tracks

TRACK_KEYS = (("particleid",), ("trackid", "tracknr"), ("id",))
# Current ACTS writes a particle's id in five parts, named in one way in CSV and in another in ROOT.
BARCODE = (
    ("particleidpv", "barcodevertexprimary", "vertexprimary"),
    ("particleidsv", "barcodevertexsecondary", "vertexsecondary"),
    ("particleidpart", "barcodeparticle", "particle"),
    ("particleidgen", "barcodegeneration", "generation"),
    ("particleidsubpart", "barcodesubparticle", "subparticle"),
)
EVENT_KEY = ("eventid", "event", "eventnr", "eventnumber")
HIT_ORDER = ("index", "tt", "time", "t")


class Hits:
    """A table of (particle or track, geometry_id), which gives each track the surfaces that it crossed."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        with blaming(path):
            table = open_table(path, None, lambda names: find_column(names, GEOMETRY_ID) is not None)
            self._surface = needed_column(table.names, GEOMETRY_ID, "geometry_id")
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

        barcode = [key for aliases in BARCODE for key in shared(aliases)]
        if len(barcode) == len(BARCODE):
            return [*barcode, *shared(EVENT_KEY)]
        keys = [key for aliases in TRACK_KEYS for key in shared(aliases)]
        if not (keys := keys or shared(["track"])):
            raise InputError(
                f"{self.path}: the hits and the tracks share no column particle_id, track_id or id, nor track; "
                "in navigation, `through` takes hits whose column track holds the index of their track"
            )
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
        owners = np.repeat(np.arange(len(tracks)), [len(some) for some in lists])
        if event := find_column(self._columns, EVENT_KEY):
            events = self._columns[event][rows]
            if ((events[1:] != events[:-1]) & (owners[1:] == owners[:-1])).any():
                raise InputError(
                    f"{self.path}: one {joined[0][1]} has hits in several events; give the tracks a column {event} too"
                )
        self._used[rows] = True
        self._without += sum(not some for some in lists)
        extra = {name: column[rows] for name, column in self._columns.items() if name not in [n for _, n in joined]}
        with blaming(self.path):
            surfaces = detector.surfaces(extra[self._surface], **material)
        return Sequences(surfaces, owners, extra)

    def report(self) -> None:
        if self._without or not self._used.all():
            unused = (~self._used).sum()
            log.info(f"{self.path}: {self._without} tracks have no hit and get no row; {unused} hits have no track")
