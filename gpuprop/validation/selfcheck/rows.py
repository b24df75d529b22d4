"""A result as plain arrays on the host, so that those of different calls can be lined up track by track."""

from typing import NamedTuple

import numpy as np

from gpuprop.basics.arrays import Array, to_host
from gpuprop.result import QUANTITIES, Result

Columns = dict[str, np.ndarray]


def rows_of_tracks(track: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose ascending `track` is among `chosen`, in that order, and each one's place in `chosen`."""
    first = np.searchsorted(track, chosen)
    counts = np.searchsorted(track, chosen, "right") - first
    place = np.repeat(np.arange(len(chosen)), counts)
    return (first - np.cumsum(counts) + counts)[place] + np.arange(len(place)), place


def arrays_of(result: Result) -> dict[str, Array]:
    named = {name: getattr(result, name) for name in ("parameters", "covariance", *QUANTITIES)}
    return {name: array for name, array in named.items() if array is not None}


class HostResult(NamedTuple):
    columns: Columns  # with a row for each crossing, and always with "track"
    ends: Columns  # of navigated tracks, with a row for each

    @classmethod
    def of(cls, result: Result) -> "HostResult":
        columns = {"track": np.arange(len(result))} | arrays_of(result)
        ends = {} if result.ends is None else vars(result.ends)
        return cls(*({name: to_host(array) for name, array in each.items()} for each in (columns, ends)))

    def of_tracks(self, chosen: np.ndarray) -> "HostResult":
        """What a call with only these tracks, in this order, should give."""
        rows, track = rows_of_tracks(self.columns["track"], chosen)
        columns = {name: array[rows] for name, array in self.columns.items()} | {"track": track}
        return HostResult(columns, {name: array[chosen] for name, array in self.ends.items()})

    @property
    def arrived(self) -> np.ndarray:
        return np.asarray(self.columns["status"] == 0)

    @property
    def named(self) -> Columns:
        return self.columns | {f"ends.{name}": array for name, array in self.ends.items()}
