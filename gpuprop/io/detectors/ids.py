"""ACTS's geometry_id, and the columns that hold it."""

from collections.abc import Sequence

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.tables.table import find_column
from gpuprop.tracks import Tracks

GEOMETRY_ID = ("geometryid", "geoid", "surfaceid")


def needed_column(names: Sequence[str], aliases: Sequence[str], shown: str) -> str:
    found = find_column(names, aliases)
    if found is None:
        raise InputError(f"there is no column {shown}")
    return found


def geometry_ids(tracks: Tracks) -> np.ndarray:
    return tracks.extra[needed_column(list(tracks.extra), GEOMETRY_ID, "geometry_id, to name each track's surface")]
