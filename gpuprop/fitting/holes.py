"""The measuring surfaces that a track crosses without a hit."""

import functools

import numpy as np

from gpuprop.backends.targets import Targets
from gpuprop.basics.groups import Groups
from gpuprop.detector.detector import Detector, parts_of
from gpuprop.fitting.reference import Kinks, Starts, pieces_of, search_through
from gpuprop.fitting.track_hits import TrackHits
from gpuprop.transport.navigate import Navigator


@functools.lru_cache(maxsize=4)
def _measures(detector: Detector) -> np.ndarray:
    """For each of its rows, and then for whatever else a leg may end on."""
    parts = parts_of(detector)
    has_resolution = True if parts.resolution is None else np.isfinite(parts.resolution).any(axis=1)
    return np.append(parts.sensitive & has_resolution, False)


def holes_before_rows(detector: Detector, legs: Targets) -> np.ndarray:
    """How many lie between each hit and the one before."""
    passed = np.flatnonzero((legs.row_of < 0) & _measures(detector).take(legs.modules, mode="clip"))
    rows = np.flatnonzero(legs.row_of >= 0)
    return np.bincount(rows.searchsorted(passed), minlength=len(rows))


def holes_of_tracks(detector: Detector, hits: TrackHits, before_hits: np.ndarray) -> np.ndarray:
    """Between each one's first hit and its last, with the crossings that the seeds have added."""
    added = np.flatnonzero(hits.source < 0)
    owners = hits.groups.first.searchsorted(added[_measures(detector).take(hits.module[added], mode="clip")], "right")
    among = hits.groups.sum(before_hits) - before_hits[hits.groups.first]
    return np.asarray(among + np.bincount(owners - 1, minlength=len(among)))


def recounted(
    navigator: Navigator, hits: TrackHits, starts: Starts, kinks: Kinks, before_hits: np.ndarray
) -> np.ndarray:
    """Whether a track passes just inside a module's edge depends on its kinks. So it is searched again at its holes."""
    pieces = pieces_of(navigator.detector, hits, starts, kinks)
    groups, before_hits = Groups(pieces.hits), before_hits.copy()
    before_hits[hits.groups.first] = 0
    if len(chosen := np.flatnonzero(groups.any(before_hits > 0))):
        rows = groups.rows_of(chosen)
        search = search_through(navigator, pieces.starts.of_tracks(chosen), hits.module[rows], pieces.hits[chosen])
        before_hits[rows] = holes_before_rows(navigator.detector, search.legs)
    return before_hits
