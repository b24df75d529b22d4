"""From true crossings to hits."""

import numpy as np

from gpuprop.backends.smearing import Smearing
from gpuprop.basics.arrays import to_host
from gpuprop.basics.groups import Groups
from gpuprop.detector.detector import Detector, parts_of
from gpuprop.fitting.track_hits import readouts_of
from gpuprop.formulae.random_numbers import words_of
from gpuprop.hits import Hits
from gpuprop.result import Result
from gpuprop.transport.run import Propagator


def measuring_surfaces(detector: Detector) -> np.ndarray:
    """Whether each surface is sensitive and has a resolution."""
    parts = parts_of(detector)
    if parts.resolution is None:
        return np.zeros(len(detector), bool)
    return np.asarray(parts.sensitive & ~(np.isnan(parts.resolution[:, 0]) & np.isnan(parts.resolution[:, 1])))


def smeared_hits(
    rows: Result, modules: np.ndarray, detector: Detector, numbers: np.ndarray, charged: np.ndarray, run: Propagator
) -> tuple[Hits, np.ndarray]:
    """The hits, and whether each row has one. `modules` are by row, and `numbers` and `charged` by track."""
    has_hit = np.append(measuring_surfaces(detector), False).take(modules, mode="clip")
    has_hit &= to_host(rows.ok & (rows.edge_distance >= 0))  # a target has a row beyond its bounds too
    if not charged.all():
        has_hit &= charged[to_host(rows.track)]
    chosen = np.flatnonzero(has_hit)
    track, modules = to_host(rows.track).take(chosen), modules.take(chosen)
    streams = np.column_stack(np.broadcast_arrays(*words_of(run.settings.seed), *words_of(numbers)))
    local, place = np.ascontiguousarray(to_host(rows.parameters), float), Groups(np.bincount(track)).place.astype(float)
    l0, l1, chance = run.backend.smear(Smearing(streams, readouts_of(detector), local, track, modules, chosen, place))
    seen = chance < run.settings.efficiency
    if not seen.all():
        has_hit[chosen[~seen]] = False
        track, modules, l0, l1 = track[seen], modules[seen], l0[seen], l1[seen]
    return Hits.from_columns(track, parts_of(detector).geometry_id.take(modules), l0=l0, l1=l1), has_hit
