"""What a search returns. The arrays are where the tracks are, on the host or on a GPU."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuprop.backends.targets import NO_FAILURES, LegCounts, Targets
from gpuprop.basics.arrays import Array, to_host
from gpuprop.basics.records import blank, leaves, refilled
from gpuprop.formulae.faces import LegVolume
from gpuprop.formulae.found_row import RowState
from gpuprop.formulae.intersection import FoundLeg, TrackEnd

LEG_WIDTH, END_WIDTH, STATE_WIDTH, VOLUME_WIDTH = (
    len(leaves(blank(record))) for record in (FoundLeg, TrackEnd, RowState, LegVolume)
)
VOLUME_WIDTHS = [len(leaves(field)) for field in blank(LegVolume)]
# Of a log: the track, the leg's number in it, and the leg. A LegVolume and a RowState may follow.
ENTRY_WIDTH = 2 + LEG_WIDTH


class LegColumns(NamedTuple):
    """As in Targets."""

    first_leg: Array
    surface_of: Array
    slab_of: Array
    row_of: Array
    length: Array
    outcome: Array


class RowColumns(NamedTuple):
    track: Array
    surface: Array  # a row of the geometry's modules
    edge_distance: Array
    x_over_x0: Array


class SearchResult(NamedTuple):
    legs: LegColumns
    rows: RowColumns
    ends: Array  # a TrackEnd in each row
    counts: LegCounts
    arrays: dict[str, Array] | None = None  # if it kept the states: the rows, as ``Backend.run`` would give them
    # With volumes, these are on the host, and there are no arrays.
    volumes: Sequence[Array] = ()  # a table for each field of LegVolume, with a row for each leg
    states: Array = None  # a RowState for each row, if it kept them

    def targets(self, table: Targets) -> Targets:
        """The legs for the transport. `table` has the surfaces and the slabs of the geometry that was searched."""
        targets = dataclasses.replace(table, **self.legs._asdict())
        object.__setattr__(targets, "searched", (table, self.counts))
        return targets


def empty_result(xp: Any, first_leg: Array, ends: Array, counts: LegCounts, may_fail: bool) -> SearchResult:
    """For `place` to fill. Only a leg to a required surface `may_fail`."""
    legs, rows = int(counts.first_legs[-1]), counts.rows
    surface_of, slab_of, row_of = (xp.empty(legs, np.int64) for _ in range(3))
    outcome = xp.empty((legs, 1)) if may_fail else NO_FAILURES
    return SearchResult(
        LegColumns(first_leg, surface_of, slab_of, row_of, xp.empty((legs, 1)), outcome),
        RowColumns(xp.empty(rows, np.int64), xp.empty(rows, np.int64), xp.empty(rows), xp.empty(rows)),
        ends,
        counts,
    )


def first_legs_and_rows(ends: np.ndarray) -> np.ndarray:
    """Where each track's legs and rows start among all, and where the last track's end."""
    end, firsts = refilled(blank(TrackEnd), ends.T), np.zeros((2, len(ends) + 1), np.int64)
    np.cumsum(np.array([end.legs, end.rows], np.int64), axis=1, out=firsts[:, 1:])
    return firsts


def from_records(records: np.ndarray, ends: np.ndarray) -> SearchResult:
    """`records` starts each row with a FoundLeg, track by track. kernels/navigation/log.h is its twin."""
    legs, (first_leg, first_row) = FoundLeg(*records.T[:LEG_WIDTH]), first_legs_and_rows(ends)
    is_row, surface = legs.row >= 0, legs.surface.astype(np.int64)
    row_of, track = np.where(is_row, np.cumsum(is_row) - 1, -1), np.arange(len(ends)).repeat(np.diff(first_row))
    length, outcome = (column[:, None].copy() for column in (legs.length, legs.outcome))
    return SearchResult(
        LegColumns(first_leg, surface, legs.slab.astype(np.int64), row_of, length, outcome),
        RowColumns(track, surface[is_row], legs.edge_distance[is_row], legs.x_over_x0[is_row]),
        ends,
        LegCounts(1, first_leg, len(track)),
    )


def on_host(found: SearchResult) -> SearchResult:
    legs, rows = LegColumns(*map(to_host, found.legs)), RowColumns(*map(to_host, found.rows))
    arrays = found.arrays and {name: to_host(array) for name, array in found.arrays.items()}
    counts, volumes = LegCounts(1, legs.first_leg, found.counts.rows), [*map(to_host, found.volumes)]
    states = None if found.states is None else to_host(found.states)
    return SearchResult(legs, rows, to_host(found.ends), counts, arrays, volumes, states)


def joined(parts: Sequence[SearchResult]) -> SearchResult:
    """The results of consecutive runs of tracks, on the host."""
    if len(parts) == 1:
        return parts[0]
    legs, rows, first_track, first_row = [], [], 0, 0
    for part in parts:
        row_of = np.where(part.legs.row_of < 0, -1, part.legs.row_of + first_row)
        legs.append(part.legs._replace(row_of=row_of, outcome=np.broadcast_to(part.legs.outcome, (len(row_of), 1))))
        rows.append(part.rows._replace(track=part.rows.track + first_track))
        first_track, first_row = first_track + len(part.ends), first_row + part.counts.rows
    ends = np.concatenate([part.ends for part in parts])
    first_leg, arrays = first_legs_and_rows(ends)[0], [part.arrays for part in parts if part.arrays]
    return SearchResult(
        LegColumns(*map(np.concatenate, zip(*legs, strict=True)))._replace(first_leg=first_leg),
        RowColumns(*map(np.concatenate, zip(*rows, strict=True))),
        ends,
        LegCounts(1, first_leg, first_row),
        {name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]} if arrays else None,
        [np.concatenate(tables) for tables in zip(*(part.volumes for part in parts), strict=True)],
        None if parts[0].states is None else np.concatenate([part.states for part in parts]),
    )


def nothing_found() -> SearchResult:
    found = from_records(np.empty((0, LEG_WIDTH)), np.empty((0, END_WIDTH)))
    return found._replace(volumes=[np.empty((0, width)) for width in VOLUME_WIDTHS], states=np.empty((0, STATE_WIDTH)))
