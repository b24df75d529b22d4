"""The smoother, with all tracks going from hit to hit together."""

from typing import Any

import numpy as np

from gpuprop.backends.numpy.rows import first_of, read_rows, write_rows
from gpuprop.backends.smoothing import Smoothed, Smoothing, table_forms
from gpuprop.basics.records import mapped
from gpuprop.formulae.smoother import (
    HitOnReference,
    filter_hit,
    no_information,
    noise_scale,
    read_hit,
    read_start,
    smooth_hit,
    solve_start,
)


def smooth(smoothing: Smoothing) -> Smoothed:
    smoothed, tracks = smoothing.allocate(np.empty), smoothing.longest_first()
    first_hit, counts, forms = smoothing.first_hit[tracks], smoothing.counts[tracks], table_forms(smoothing.size)
    # The tracks that have a hit at some place are always the first ones.
    places = [first_hit[counts > place] + place for place in range(counts[0])]

    def hit_at(rows: np.ndarray) -> HitOnReference:
        index = {"leg": rows, "surface": smoothing.surface_of[rows]}
        return read_hit(lambda name: read_rows(smoothing.tables[name], index[forms[name][0]]), smoothing.size)

    def write(row: Any, rows: np.ndarray) -> None:
        for name, values in row._asdict().items():
            write_rows(getattr(smoothed, name), rows, values)

    start, scale = read_start(lambda name: read_rows(smoothing.tables[name], tracks)), np.ones(len(tracks))
    for _ in range(smoothing.rounds):
        information, gains = mapped(lambda _: np.zeros(len(tracks)), no_information(smoothing.size)), []
        for rows in reversed(places):
            later = first_of(information, len(rows))
            earlier, gain = filter_hit(np, later, hit_at(rows), scale[: len(rows)])
            mapped(np.copyto, later, earlier)
            gains.append(gain)
        estimate, start_row = solve_start(np, information, start)
        if ((scale := noise_scale(np, start, start_row)) == 1.0).all():
            break
    write(start_row, tracks)
    for rows in places:
        estimate, hit_row = smooth_hit(np, first_of(estimate, len(rows)), gains.pop(), hit_at(rows))
        write(hit_row, rows)
    return smoothed
