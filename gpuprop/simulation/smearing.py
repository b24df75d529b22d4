"""From true crossings to hits."""

import math

import numpy as np

from gpuprop.basics.arrays import to_host
from gpuprop.basics.groups import Groups
from gpuprop.detector.detector import Detector, parts_of
from gpuprop.fitting.track_hits import readouts_of
from gpuprop.formulae.measurement import Readout, measured_at, units_per_mm
from gpuprop.formulae.random_numbers import Draw, Stream, normal_pair, uniforms, words_of
from gpuprop.hits import Hits
from gpuprop.result import Result
from gpuprop.settings import Settings
from gpuprop.surfaces import Kind

BLOCK = 1 << 13  # hits, whose arrays stay in cache


def smeared_hits(
    rows: Result, modules: np.ndarray, detector: Detector, numbers: np.ndarray, charged: np.ndarray, settings: Settings
) -> tuple[Hits, np.ndarray]:
    """The hits, and whether each row has one. `modules` are by row, and `numbers` and `charged` by track."""
    parts, columns = parts_of(detector), readouts_of(detector).T.copy()
    widths = Readout(*columns)
    measures = np.append(parts.sensitive & ~(np.isnan(widths.width0) & np.isnan(widths.width1)), False)
    has_hit = measures.take(modules, mode="clip") & charged[to_host(rows.track)]
    has_hit &= to_host(rows.ok & (rows.edge_distance >= 0))  # a target has a row beyond its bounds too
    (chosen,), local = np.nonzero(has_hit), to_host(rows.parameters)
    track, modules = to_host(rows.track)[chosen], modules[chosen]
    place = Groups(np.bincount(track)).place
    low, high = words_of(numbers)

    values, seen = np.empty((2, len(chosen))), np.empty(len(chosen), bool)
    for first in range(0, len(chosen), BLOCK):
        some = slice(first, first + BLOCK)
        stream = Stream(*words_of(settings.seed), low[track[some]], high[track[some]], place[some])
        size, azimuth, chance, _ = uniforms(np, stream, Draw.hit)
        readout = Readout(*columns.take(modules[some], axis=1))
        l0, l1 = local.take(chosen[some], axis=0).T[:2]
        with np.errstate(all="ignore"):
            exact = measured_at(np, readout, l0, l1)
            units, errors = (
                units_per_mm(np, readout, exact[0], l0),
                normal_pair(np, size, azimuth.astype(np.float32)),
            )  # for speed
            for i, width in enumerate((readout.width0, readout.width1)):
                values[i, some] = exact[i] + width * units[i] * errors[i]
        around = np.flatnonzero((readout.kind == Kind.disc) & (abs(values[1, some] - exact[1]) > np.pi))
        values[1, first + around] = math.tau * (azimuth[around] - 0.5)  # at a disc's centre, any angle will do
        seen[some] = chance < settings.efficiency
    if not seen.all():
        has_hit[chosen[~seen]], track, modules, values = False, track[seen], modules[seen], values[:, seen]
    return Hits.from_columns(track, parts.geometry_id[modules], l0=values[0], l1=values[1]), has_hit
