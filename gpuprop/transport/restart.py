"""Tracks that go on from the rows of an earlier navigation."""

import numpy as np

from gpuprop.basics.arrays import Array, to_host
from gpuprop.detector.detector import Detector, rows_with_ids
from gpuprop.detector.parts import as_ids
from gpuprop.errors import InputError
from gpuprop.tracks import Tracks

NO_MODULE = np.full((1, 1), -1.0)


def start_modules(tracks: Tracks, detector: Detector, ids: Array = None) -> np.ndarray:
    """The detector's row that each track's geometry_id names, or -1, as a column.

    The id may be another detector's, or that of a later hit. So it counts only if the track is on that surface.
    """
    if ids is None:
        ids = getattr(tracks, "geometry_id", None)
    if ids is None and (ids := tracks.extra.get("geometry_id")) is None:
        return NO_MODULE
    try:
        rows = rows_with_ids(detector, as_ids(to_host(ids)))
    except InputError:  # a user's own column of that name, which holds no ids
        return NO_MODULE
    return rows.astype(float)[:, None] if rows.shape == (len(tracks),) else NO_MODULE
