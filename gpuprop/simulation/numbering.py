"""The number of each track, from which its random numbers follow."""

import numpy as np
import xxhash

from gpuprop.basics.arrays import Array, to_host
from gpuprop.errors import warn
from gpuprop.tracks import Tracks

REPEATED_IDS = (
    "some tracks have the same id, and would get the same random numbers; those follow from the tracks' indices instead"
)


def numbers_of_ids(ids: Array) -> np.ndarray:
    """A whole number stands for itself, whatever its type. Any other id is hashed."""
    ids = to_host(ids)
    if ids.dtype.kind in "iub":
        return ids.astype(np.uint64)
    numbers, is_whole = np.empty(len(ids), np.uint64), np.zeros(len(ids), bool)
    if ids.dtype.kind == "f":
        is_whole = (abs(ids) < 2.0**63) & (ids == np.round(ids))
        numbers[is_whole] = ids[is_whole].astype(np.int64)
    texts = (
        each if isinstance(each, bytes) else str(each).encode(errors="replace") for each in ids[~is_whole].tolist()
    )
    numbers[~is_whole] = np.fromiter(map(xxhash.xxh3_64_intdigest, texts), np.uint64)
    return numbers


def has_repeats(numbers: np.ndarray) -> bool:
    ascending = np.sort(numbers)
    return bool((ascending[1:] == ascending[:-1]).any())


def numbers_of(tracks: Tracks) -> np.ndarray:
    """Their ids, if those tell them apart, and else their indices."""
    if tracks.id is not None:
        if not has_repeats(numbers := numbers_of_ids(tracks.id)):
            return numbers
        warn(REPEATED_IDS)
    return np.arange(len(tracks), dtype=np.uint64)
