"""Arrays that hold a run of rows for each track, such as its hits."""

import functools

import numpy as np


class Groups:
    """Consecutive runs of these lengths. The reductions need every run to have a row."""

    def __init__(self, counts: np.ndarray) -> None:
        self.counts = counts
        self.first = np.cumsum(counts) - counts

    @property
    def last(self) -> np.ndarray:
        return np.asarray(self.first + self.counts - 1)

    @functools.cached_property
    def owner(self) -> np.ndarray:
        """The run of each row."""
        return self.spread(np.arange(len(self.counts)))

    @functools.cached_property
    def place(self) -> np.ndarray:
        """Of each row in its run."""
        return np.arange(len(self.owner)) - self.spread(self.first)

    def spread(self, values: np.ndarray) -> np.ndarray:
        return values.repeat(self.counts, axis=0)

    def rows_of(self, runs: np.ndarray) -> np.ndarray:
        chosen = Groups(self.counts[runs])
        return np.asarray(chosen.spread(self.first[runs]) + chosen.place)

    def chunks(self, rows: int) -> list[np.ndarray]:
        """The runs, in groups of about so many rows."""
        number = self.first // rows
        return np.split(np.arange(len(number)), np.flatnonzero(np.diff(number)) + 1) if len(number) else []

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.first, dtype=np.result_type(values, np.int64))

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.fmax.reduceat(values, self.first)

    def any(self, mask: np.ndarray) -> np.ndarray:
        return np.logical_or.reduceat(mask, self.first) if mask.any() else np.zeros(len(self.counts), bool)

    def count(self, mask: np.ndarray) -> np.ndarray:
        """The sums of a mask, or of numbers of one byte."""
        return np.add.reduceat(mask.view(np.uint8), self.first, dtype=np.int32).astype(np.int64)

    def count_before(self, mask: np.ndarray) -> np.ndarray:
        """How many rows of each run come before the first that the mask marks."""
        marked = np.append(np.flatnonzero(mask), len(mask))
        return np.asarray(np.minimum(marked[marked.searchsorted(self.first)] - self.first, self.counts))

    def first_and_last(self, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of each run that the mask marks, or twice its first row if there is none."""
        marked, counts = np.append(np.flatnonzero(mask), 0), self.count(mask)
        stop = np.cumsum(counts)
        return np.where(counts, marked[stop - counts], self.first), np.where(counts, marked[stop - 1], self.first)

    def argmax(self, values: np.ndarray) -> np.ndarray:
        """The first row of each run that has its largest value."""
        return np.asarray(self.first + self.count_before(values == self.spread(self.max(values))) % self.counts)

    def steps(self, values: np.ndarray) -> np.ndarray:
        """Each value less that of the row before, and 0 in a run's first row."""
        steps = np.empty(len(values))
        np.subtract(values[1:], values[:-1], out=steps[1:])
        steps[self.first] = 0.0
        return steps

    def sorted_by(self, key: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The order of all rows that sorts the runs of a mask."""
        order, rows = np.arange(len(key)), self.rows_of(np.flatnonzero(chosen))
        order[rows] = rows[np.lexsort((key[rows], self.owner[rows]))]
        return order
