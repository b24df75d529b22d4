"""The search for crossings, on threads."""

import ctypes
from collections.abc import Iterable

import numpy as np

from gpuprop.backends.codegen.layout import pack_batch, pack_options
from gpuprop.backends.codegen.search_layout import pack_search
from gpuprop.backends.codegen.source import search_source
from gpuprop.backends.cpu.running import address_of, building, field_memory, libraries_of, located, share_out
from gpuprop.backends.search import END_WIDTH, LEG_WIDTH, Findings, Search
from gpuprop.basics.records import blank, refilled
from gpuprop.formulae.encounter import TrackEnd

CHUNK = 512  # tracks
ROOM = 32 * CHUNK  # legs; it grows for a track that has more


def find(search: Search, threads: int) -> Findings:
    with building:
        (library,) = libraries_of([search_source("serial", search.integration.variant, search.plan)])
    library.find.argtypes, library.find.restype = [ctypes.c_uint64] * 9, ctypes.c_int64
    batch = np.array(pack_batch(located(search.track_tables | search.shared_tables)), np.uint64)
    words, options = pack_search(search, address_of), pack_options(search.integration)
    field = field_memory(search.integration)
    fixed = address_of(batch), address_of(words), address_of(field), address_of(options)
    ends = np.empty((search.count, END_WIDTH))
    counts, parts = refilled(blank(TrackEnd), ends.T).legs, {}

    def work(chunks: Iterable[range]) -> None:
        legs = np.empty((ROOM, LEG_WIDTH))
        for chunk in chunks:
            first = chunk.start
            while first < chunk.stop:
                stop = library.find(first, chunk.stop, *fixed, address_of(legs), len(legs), address_of(ends))
                parts[first] = legs[: int(counts[first:stop].sum())].copy()
                if stop == first:
                    legs = np.empty((int(counts[first]), LEG_WIDTH))
                first = stop

    chunks = [range(first, min(first + CHUNK, search.count)) for first in range(0, search.count, CHUNK)]
    share_out(work, chunks, min(threads, len(chunks)))
    return Findings(np.concatenate([parts[first] for first in sorted(parts)]), ends)
