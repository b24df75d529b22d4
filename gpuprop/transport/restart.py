"""Tracks that go on from the rows of an earlier navigation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuprop.basics.arrays import Array, to_host
from gpuprop.detector.detector import Detector, rows_with_ids
from gpuprop.detector.parts import as_ids
from gpuprop.errors import InputError
from gpuprop.result import Result
from gpuprop.tracks import Tracks

NO_MODULE = np.full((1, 1), -1.0)


class StartRows(NamedTuple):
    """What a navigation's rows tell the next one, besides their states."""

    geometry_id: Array = None
    edge_distance: Array = None
    settings: Mapping[str, object] = {}

    @classmethod
    def of(cls, tracks: Tracks) -> "StartRows":
        return cls(tracks.geometry_id, tracks.edge_distance, tracks.settings) if isinstance(tracks, Result) else cls()

    @property
    def has_margin(self) -> bool:
        """With one, a row outside its bounds met no material. Without, it is that of a hit or a target, and did."""
        return bool(self.settings.get("margin") or self.settings.get("margin_sigmas"))


def crossed_outside_bounds(rows: StartRows, modules: np.ndarray) -> np.ndarray | None:
    """The start's module where its layer was crossed outside its bounds, else -1. None if no track's was."""
    if rows.edge_distance is None or rows.has_margin:
        return None
    outside = (to_host(rows.edge_distance) < 0) & (modules[:, 0] >= 0)
    return np.where(outside, modules[:, 0], -1) if outside.any() else None


def start_modules(tracks: Tracks, detector: Detector, ids: Array) -> np.ndarray:
    """The detector's row that each track's geometry_id names, or -1, as a column.

    The id may be another detector's, or that of a later hit. So it counts only if the track is on that surface.
    """
    if ids is None and (ids := tracks.extra.get("geometry_id")) is None:
        return NO_MODULE
    try:
        rows = rows_with_ids(detector, as_ids(to_host(ids)))
    except InputError:  # a user's own column of that name, which holds no ids
        return NO_MODULE
    return rows.astype(float)[:, None] if rows.shape == (len(tracks),) else NO_MODULE
