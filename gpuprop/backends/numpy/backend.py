"""The numpy backend. It needs no compiler."""

from collections.abc import Mapping

import numpy as np

from gpuprop.backends.base import Backend, allocate
from gpuprop.backends.batch import Batch
from gpuprop.backends.found import LEG_WIDTH, SearchResult, first_legs_and_rows, from_records, joined, nothing_found
from gpuprop.backends.numpy.finder import LegSearch
from gpuprop.backends.numpy.intersector import modules_at
from gpuprop.backends.numpy.leg import BetweenLegs, run_leg
from gpuprop.backends.numpy.loop import LANES
from gpuprop.backends.numpy.rows import first_of, read_rows, rows_of_states
from gpuprop.backends.numpy.smoother import smooth
from gpuprop.backends.search import Search
from gpuprop.backends.smoothing import Smoothed, Smoothing
from gpuprop.basics.arrays import Array
from gpuprop.basics.records import leaves
from gpuprop.formulae.arrival import arrive
from gpuprop.formulae.departure import depart, read_input_track
from gpuprop.formulae.fluctuations import Depth
from gpuprop.formulae.intersection import TrackOptions
from gpuprop.formulae.leg import Leg, read_leg
from gpuprop.formulae.stages import BoundState, Plan, Start

CHUNK = 8192  # tracks


class NumpyBackend(Backend):
    name = "numpy"

    def describe(self) -> str:
        return "numpy, 1 thread"

    def run(self, batch: Batch) -> dict[str, Array]:
        self.refuse_device_arrays(batch.tables)
        results = allocate(np, batch.plan, batch.rows)
        # Failed tracks run through the same arithmetic as the rest, and their status says so.
        with np.errstate(all="ignore"):
            for first in range(0, batch.count, CHUNK):
                _run_tracks(batch, np.arange(first, min(first + CHUNK, batch.count)), results)
        return results

    def smooth(self, smoothing: Smoothing) -> Smoothed:
        with np.errstate(all="ignore"):
            return smooth(smoothing)

    def find(self, search: Search) -> SearchResult:
        self.refuse_device_arrays(search.track_tables)
        parts = []
        with np.errstate(all="ignore"):
            for first in range(0, search.count, LANES):
                parts.append(_found(search, np.arange(first, min(first + LANES, search.count))))
        return joined(parts) if parts else nothing_found()


def _search_tracks(search: Search, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The records of their legs, and their ends."""
    options = TrackOptions(
        *(np.broadcast_to(column, len(tracks)) for column in read_rows(search.track_options, tracks))
    )
    records, ends, again = LegSearch(search, _depart(search.plan, search.track_tables, tracks)[0], options).run()
    if not len(again):
        return records, ends
    records, ends = map(np.concatenate, zip((records, ends), _search_tracks(search, tracks[again]), strict=True))
    place, first_leg = np.arange(len(tracks)), first_legs_and_rows(ends)[0]
    place[again] = len(tracks) + np.arange(len(again))
    legs = np.concatenate([np.arange(first_leg[each], first_leg[each + 1]) for each in place])
    return records[legs], ends[place]


def _found(search: Search, tracks: np.ndarray) -> SearchResult:
    records, ends = _search_tracks(search, tracks)
    found, first_state = from_records(records, ends), LEG_WIDTH + search.volume_width
    states = records[found.legs.row_of >= 0, first_state:]

    def rows() -> dict[str, Array]:
        surface = modules_at(search.geometry, found.rows.surface).placement
        return rows_of_states(search.plan, surface, states, search.origins.parameters, tracks[found.rows.track])

    volumes = np.split(records[:, LEG_WIDTH:first_state], np.cumsum(search.volume_widths)[:-1], axis=1)
    return search.completed(found, [each.copy() for each in volumes], states, rows)


def _depart(plan: Plan, tables: Mapping[str, Array], tracks: np.ndarray) -> tuple[Start, BoundState]:
    return depart(np, plan, read_input_track(lambda name: read_rows(tables[name], tracks), plan))


def _run_tracks(batch: Batch, tracks: np.ndarray, results: dict[str, Array]) -> None:
    plan, tables, first_leg = batch.plan, batch.tables, batch.targets.first_leg
    firsts = tracks if first_leg is None else first_leg[tracks]
    legs = np.ones_like(tracks) if first_leg is None else first_leg[tracks + 1] - firsts
    order = np.argsort(-legs, kind="stable")  # so that the tracks with another leg are always the first ones
    tracks, firsts, legs = tracks[order], firsts[order], legs[order]

    start, bound = _depart(plan, tables, tracks)
    between = BetweenLegs(start, Depth(*read_rows(tables["depth"], tracks)))

    for turn in range(legs[0]):
        count = int(np.count_nonzero(legs > turn))
        numbers, (between, bound) = firsts[:count] + turn, first_of((between, bound), count)
        leg, rows = _legs(batch, numbers), _looked_up(batch.targets.row_of, numbers, numbers)
        end, between = run_leg(batch.integration, between, leg, batch.targets.materials, count)
        has_row = rows >= 0
        row, next_bound = arrive(np, plan, between.start.species, leg, bound, end, has_row)
        bound, kept = next_bound or bound, has_row if plan.merges_legs else slice(None)
        for name, array in results.items():
            values = [np.broadcast_to(value, count) for value in leaves(getattr(row, name))]
            array.reshape(len(array), -1)[rows[kept]] = np.array(values).T[kept]


def _looked_up(index: np.ndarray | None, legs: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return otherwise if index is None else index[legs]


def _legs(batch: Batch, numbers: np.ndarray) -> Leg:
    surfaces = _looked_up(batch.targets.surface_of, numbers, numbers)
    rows = {"leg": numbers, "surface": surfaces, "slab": _looked_up(batch.targets.slab_of, numbers, surfaces)}
    return read_leg(lambda name: read_rows(batch.tables[name], rows[batch.forms[name].owner]))
