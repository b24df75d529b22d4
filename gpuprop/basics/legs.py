"""Rows that are the legs of tracks. Neighbouring rows with the same ``track`` follow one another."""

from collections.abc import Callable

import numpy as np

from gpuprop.basics.arrays import Array, module_of, to_host


def accumulate(values: Array, track: Array | None, combine: Callable[[Array, Array], Array]) -> Array:
    """For each row, ``combine(its value, the total of the row before)``. A track's first row keeps its value."""
    totals, xp = values.copy(), module_of(values)
    if track is None:
        return totals
    track = to_host(track)
    goes_on = np.append(track[1:] == track[:-1], False)
    rows = np.flatnonzero(np.diff(track, prepend=-1))
    # All second legs are taken at once, then all third legs, and so on.
    while len(rows := rows[goes_on[rows]] + 1):
        chosen = xp.asarray(rows)
        totals[chosen] = combine(values[chosen], totals[chosen - 1])
    return totals


def skips_legs(track: Array, rows: np.ndarray) -> Array:
    """Whether these rows lack a leg that comes before one of them, or hold a track's legs out of turn."""
    xp = module_of(track)
    chosen = xp.asarray(rows)
    owner = track[chosen]
    first = (chosen == 0) | (track[chosen - 1] != owner)
    in_turn = xp.where(first[1:], owner[1:] != owner[:-1], chosen[1:] == chosen[:-1] + 1)
    return ~(first[:1].all() & in_turn.all())
