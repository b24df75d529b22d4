"""From true crossings to hits."""

import numpy as np

from gpuprop.basics.arrays import to_host
from gpuprop.detector.detector import Detector, parts_of
from gpuprop.fitting.track_hits import readouts_of
from gpuprop.formulae.measurement import Readout, measured_at, units_per_mm
from gpuprop.formulae.random_numbers import Draw, Stream, normal_pair, uniforms, words_of
from gpuprop.hits import Hits
from gpuprop.result import Result

BLOCK = 1 << 14  # hits, whose arrays stay in cache


def smeared_hits(
    rows: Result, modules: np.ndarray, detector: Detector, numbers: np.ndarray, seed: int, efficiency: float
) -> tuple[Hits, np.ndarray]:
    """The hits, and whether each row has one. `modules` are the rows' own, and `numbers` those of the tracks."""
    parts, readouts = parts_of(detector), readouts_of(detector)
    widths = Readout(*readouts.T)
    measures = np.append(parts.sensitive & ~(np.isnan(widths.width0) & np.isnan(widths.width1)), False)
    has_hit = measures.take(modules, mode="clip") & to_host(rows.ok)
    (chosen,), local = np.nonzero(has_hit), to_host(rows.parameters)
    track, modules = to_host(rows.track)[chosen], modules[chosen]
    counts = np.bincount(track, minlength=len(numbers))
    place = np.arange(len(track)) - (np.cumsum(counts) - counts)[track]
    low, high = words_of(numbers)

    values, seen = np.empty((2, len(chosen))), np.empty(len(chosen), bool)
    for first in range(0, len(chosen), BLOCK):
        some = slice(first, first + BLOCK)
        stream = Stream(*words_of(seed), low[track[some]], high[track[some]], place[some])
        size, azimuth, chance, _ = uniforms(np, stream, Draw.hit)
        readout, l0, l1 = Readout(*readouts.T[:, modules[some]]), local[chosen[some], 0], local[chosen[some], 1]
        with np.errstate(all="ignore"):
            exact = measured_at(np, readout, l0, l1)
            units, errors = units_per_mm(np, readout, exact[0], l0), normal_pair(np, size, azimuth)
            for i, width in enumerate((readout.width0, readout.width1)):
                values[i, some] = exact[i] + width * units[i] * errors[i]
        seen[some] = chance < efficiency
    if not seen.all():
        has_hit[chosen[~seen]], track, modules, values = False, track[seen], modules[seen], values[:, seen]
    return Hits.from_columns(track, parts.geometry_id[modules], l0=values[0], l1=values[1]), has_hit
