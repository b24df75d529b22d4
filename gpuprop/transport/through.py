"""From a table of hits to each track's list of modules, and from the rows back to the table's order."""

import numpy as np

from gpuprop.detector.detector import Detector, known_rows
from gpuprop.errors import InputError
from gpuprop.result import Result
from gpuprop.settings import Settings
from gpuprop.transport.required import HitModules


def check_settings_for_hits(settings: Settings) -> None:
    conflicts = {
        'rows set to "all"': settings.rows == "all",
        "max_crossings": settings.max_crossings,
        "a margin": settings.margin or settings.margin_sigmas,
    }
    for name, is_given in conflicts.items():
        if is_given:
            raise InputError(f"navigation through hits gives one row for each hit, so it cannot go with {name}")


def check_hit_tracks(track: np.ndarray, count: int) -> None:
    if (unknown := (track < 0) | (track >= count)).any():
        raise InputError(
            f"a hit belongs to track {track[unknown][0]}, but there are {count} tracks; "
            "a hit's track is the index of its track, counted from 0"
        )


def hit_modules(detector: Detector, track: np.ndarray, geometry_id: np.ndarray, count: int) -> HitModules:
    """For `count` tracks, whose hits may be interleaved."""
    check_hit_tracks(track, count)
    order = np.argsort(track, kind="stable")
    return HitModules(known_rows(detector, geometry_id)[order], np.bincount(track, minlength=count))


def in_table_order(result: Result, track: np.ndarray, count: int, has_target: bool) -> Result:
    """`track` is that of each hit. A target's row follows its track's last hit, or all hits if there is none."""
    if (track[1:] >= track[:-1]).all():
        return result
    place = np.argsort(track, kind="stable")
    if has_target:
        counts = np.bincount(track, minlength=count)
        ends = np.cumsum(counts)
        place = np.insert(place, ends, np.where(counts > 0, place[ends - 1], len(track)))
    result.settings["interleaved"] = True  # so that sums along a track find its rows, in a file too
    return result[np.argsort(place, kind="stable")]
