"""The hits that a file job navigates through, chunk by chunk."""

import bisect

import numpy as np
import xxhash

from gpuprop.detector.detector import Detector, known_rows
from gpuprop.errors import warn
from gpuprop.io.detectors.ids import GEOMETRY_ID, needed_column
from gpuprop.io.hit_table import HitsLike, HitTable, read_hit_table
from gpuprop.io.tracks.hdf5 import Arrays, TracksFile
from gpuprop.result import by_track
from gpuprop.sequences import Sequences
from gpuprop.tracks import Tracks

MISSING = {"f": np.nan, "i": -1, "u": -1, "b": False}  # by kind of number; an unsigned -1 is the largest value


def sorted_hits(given: HitsLike, detector: Detector) -> HitTable:
    hits = read_hit_table(given)
    known_rows(detector, hits.geometry_id)
    if (hits.track[1:] >= hits.track[:-1]).all():
        return hits
    warn("the hits are not sorted by track, but a file's rows are; the column hit gives each row's place in the table")
    name = "hit" if "hit" not in hits.others else "hit_again"
    return _rows(hits._replace(others=hits.others | {name: np.arange(len(hits.track))}), by_track(hits.track))


def _rows(hits: HitTable, rows: np.ndarray | slice) -> HitTable:
    return HitTable(hits.track[rows], hits.geometry_id[rows], {name: each[rows] for name, each in hits.others.items()})


def checksum_of_hits(hits: HitTable) -> str:
    digest = xxhash.xxh3_128(hits.track.tobytes() + hits.geometry_id.tobytes())
    for name, column in hits.others.items():
        digest.update(f"{name} {column.dtype}".encode() + column.tobytes())
    return digest.hexdigest()


def hits_of_tracks(hits: HitTable, first: int, count: int) -> HitTable:
    """Those of `count` tracks, which are numbered anew. `hits` is sorted by track."""
    part = _rows(hits, slice(*np.searchsorted(hits.track, [first, first + count])))
    return part._replace(track=part.track - first)


def stored_hits(file: TracksFile, tracks: range) -> HitTable:
    """From an input that was converted with its hits as targets."""
    assert file.owners is not None
    first, stop = (bisect.bisect_left(file.owners, track) for track in (tracks.start, tracks.stop))
    targets = file.target(slice(tracks.start, tracks.stop), slice(first, stop))
    assert isinstance(targets, Sequences)
    others = dict(targets.extra)
    return HitTable(targets.track, others.pop(needed_column(list(others), GEOMETRY_ID, "geometry_id")), others)


def row_columns(hits: HitTable, tracks: Tracks, has_target: bool) -> Arrays:
    """The hits' other columns for each row, under names that the tracks' own leave free. A target's row has no hit."""
    columns = {f"target_{name}" if name in tracks.extra else name: column for name, column in hits.others.items()}
    if not has_target:
        return columns
    ends = np.cumsum(np.bincount(hits.track, minlength=len(tracks)))
    return {
        name: np.insert(column, ends, np.array(MISSING.get(column.dtype.kind, "")).astype(column.dtype), axis=0)
        for name, column in columns.items()
    }
