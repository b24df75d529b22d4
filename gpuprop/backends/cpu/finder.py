"""The search for crossings, on threads. kernels/navigation/search.h describes its two halves."""

import ctypes
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpuprop.backends.codegen.layout import table_at
from gpuprop.backends.codegen.search_layout import pack_found, pack_search, search_tables
from gpuprop.backends.codegen.source import found_rows_source, search_source
from gpuprop.backends.cpu.libraries import QUICK_TRACKS, load_libraries, run_chunks
from gpuprop.backends.cpu.results import allocate_results, empty_on_huge_pages
from gpuprop.backends.cpu.running import (
    address_of,
    address_of_function,
    aligned_zeros,
    chunks_of,
    pack_arguments,
    share_out,
)
from gpuprop.backends.found import END_WIDTH, ENTRY_WIDTH, RowColumns, SearchResult, empty_result, first_legs_and_rows
from gpuprop.backends.options import Variant
from gpuprop.backends.search import Search
from gpuprop.backends.targets import LegCounts
from gpuprop.formulae.found_row import row_plan
from gpuprop.formulae.intersection import TrackOptions
from gpuprop.formulae.stages import Plan

CHUNK, LEAST_CHUNK = 512, 64  # tracks
CHUNKS_EACH = 8  # for each thread, so that all finish together
ROOM = 64 * CHUNK  # legs in a log; it grows for tracks that have more
ROWS_CHUNK = 1 << 12
LEGS_EACH = 10  # that a track is taken to have, in choosing a build
BANDS = 16  # to a radian of theta
# The intersector and the search for faces need nothing of either, so they serve every search without cones.
INTERSECTOR_VARIANT = Variant(field="constant", material=False, columns=())
INTERSECTOR_PLAN = Plan(5, False, False, False, noise=False, volume_noise=False, layers=False, chained=False)


class SearchLibraries(NamedTuple):
    finder: ctypes.CDLL
    intersector: ctypes.CDLL
    face_finder: ctypes.CDLL | None
    is_final: bool
    sources: list[str]


def find(search: Search, threads: int) -> SearchResult:
    first = _libraries(search, LEGS_EACH * search.count)
    batch, field, options = pack_arguments(search.integration, search.track_tables | search.shared_tables, {})
    words = pack_search(search, {name: table_at(address_of(a), a) for name, a in search_tables(search).items()})
    order, ends, logs = _by_direction(search), np.empty((search.count, END_WIDTH)), []
    required = search.required.copy()

    def work(libraries: SearchLibraries, chunks: Iterable[range]) -> None:
        finder, intersector, face_finder, *_ = libraries
        candidates = aligned_zeros(intersector.memory_bytes())
        entries = np.array([address_of_function(intersector.intersector), address_of(candidates), 0, 0], np.uint64)
        if face_finder:
            stacks = aligned_zeros(finder.lanes() * face_finder.memory_bytes())
            entries[2:] = address_of_function(face_finder.face_finder), address_of(stacks)
        fixed = [address_of(array) for array in (batch, words, field, options, entries)]
        room, logged = ROOM * (ENTRY_WIDTH + search.volume_width + search.state_width), np.zeros(1, np.int64)
        for chunk in chunks:
            tracks = order[chunk.start : chunk.stop]
            while len(tracks):
                log = np.empty(room)
                memory = *map(address_of, (ends, log)), room, address_of(logged)
                searched = finder.find(address_of(tracks), len(tracks), *fixed, *memory)
                if logged[0] > room:
                    room = 2 * int(logged[0])
                    _restore_required(search, required, tracks[:searched])
                else:
                    log.resize(logged[0], refcheck=False)  # which frees the rest without a copy
                    logs.append(log)
                    tracks = tracks[searched:]

    size = CHUNK if threads == 1 else max(search.count // (CHUNKS_EACH * threads), LEAST_CHUNK)
    size = min(size, CHUNK if first.is_final else QUICK_TRACKS)
    run_chunks(work, first, chunks_of(search.count, size), threads, functools.partial(_libraries, search))

    first_leg, first_row = first_legs_and_rows(ends)
    found = empty_result(np, first_leg, ends, LegCounts(1, first_leg, int(first_row[-1])), search.has_required)
    states = empty_on_huge_pages((found.counts.rows, search.state_width), float)
    volumes = [empty_on_huge_pages((int(first_leg[-1]), width), float) for width in search.volume_widths]
    columns = pack_found(found, first_row, volumes, states, address_of)

    def place(chunks: Iterable[range]) -> None:
        for chunk in chunks:
            first.finder.place(address_of(logs[chunk.start]), len(logs[chunk.start]), address_of(columns))

    share_out(place, chunks_of(len(logs), 1), min(threads, len(logs)))  # no two hold one track
    logs.clear()  # so that the rows can take their memory
    return search.completed(found, volumes, states, lambda: _rows(search, found.rows, states, threads))


def _restore_required(search: Search, required: np.ndarray, tracks: np.ndarray) -> None:
    """A search notes its misses there, which would change the next search of these tracks."""
    options = search.track_options[tracks] if len(search.track_options) > 1 else search.track_options
    each = TrackOptions(*options.T)
    for first, count in np.column_stack([each.first_required, each.required_count]).astype(np.int64):
        search.required[first : first + count] = required[first : first + count]


def _rows(search: Search, rows: RowColumns, states: np.ndarray, threads: int) -> dict[str, np.ndarray]:
    plan, count = row_plan(search.plan), len(states)
    arrays = allocate_results(plan, count)
    if not count:
        return arrays
    (library,), _ = load_libraries([found_rows_source("cpu", plan)], count, "the CPU's rows without derivatives")
    library.found_rows.argtypes, library.found_rows.restype = [ctypes.c_uint64] * 7, None
    batch, *_ = pack_arguments(search.integration, search.track_tables, arrays)
    fixed = [address_of(array) for array in (batch, search.geometry.modules, states, rows.track, rows.surface)]

    def work(chunks: Iterable[range]) -> None:
        for chunk in chunks:
            library.found_rows(*fixed, chunk.start, chunk.stop)

    chunks = chunks_of(count, ROWS_CHUNK)
    share_out(work, chunks, min(threads, len(chunks)))
    return arrays


def _libraries(search: Search, legs: int) -> SearchLibraries:
    bare = INTERSECTOR_VARIANT._replace(cones=search.plan.cones)
    sources = [
        search_source("cpu", search.integration.variant, search.plan, search.effects, bool(search.volume_width)),
        search_source("cpu", bare, INTERSECTOR_PLAN, entry="intersect"),
    ]
    if search.volume_width:
        sources.append(search_source("serial", INTERSECTOR_VARIANT, INTERSECTOR_PLAN, "", True, "faces"))
    what = f"the CPU's {'simulation' if search.effects else 'navigation'} for {search.integration.variant.describe()}"
    (finder, intersector, *others), is_final = load_libraries(sources, legs, what)
    finder.find.argtypes, finder.find.restype = [ctypes.c_uint64] * 11, ctypes.c_int64
    finder.place.argtypes, finder.place.restype = [ctypes.c_uint64] * 3, None
    return SearchLibraries(finder, intersector, others[0] if others else None, is_final, sources)


def _by_direction(search: Search) -> np.ndarray:
    """Tracks that follow each other then meet the same parts of the index, which stay in cache. No result changes."""
    parameters = np.broadcast_to(search.origins.parameters, (search.count, search.plan.given_size))
    with np.errstate(over="ignore", invalid="ignore"):
        key = 8 * np.floor(BANDS * parameters[:, 3]) + parameters[:, 2]
    return np.argsort(key).astype(np.int64, copy=False)
