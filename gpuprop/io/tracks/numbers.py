"""The numbers by which seeds and true tracks are matched to the tracks of a fit."""

import numpy as np

from gpuprop.basics.arrays import to_host
from gpuprop.io.hits.identifiers import whole_numbers
from gpuprop.io.units import plain
from gpuprop.tracks import Tracks


def track_numbers(tracks: Tracks) -> np.ndarray | None:
    """As int64: a result's track, or else a column of that name, or else the id. None if there is none."""
    named = [column for name, column in tracks.extra.items() if plain(name) == "track"]
    for column in (getattr(tracks, "track", None), *named, tracks.id):
        if column is not None:
            return whole_numbers(to_host(column), "track").view(np.int64)
    return None
