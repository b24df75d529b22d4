"""What every backend does."""

import abc
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpuprop.backends.batch import Batch, output_forms
from gpuprop.backends.found import SearchResult
from gpuprop.backends.search import Search
from gpuprop.backends.smearing import Smearing, smear_in_numpy
from gpuprop.backends.smoothing import Smoothed, Smoothing
from gpuprop.basics.arrays import Array, on_device
from gpuprop.errors import InputError
from gpuprop.formulae.smeared_hit import SmearedHit
from gpuprop.formulae.stages import Plan

# Runs a batch again with these bytes in its tables. None says that it cannot do so now.
Rerun = Callable[[bytes], dict[str, Array] | None]


class Backend(abc.ABC):
    """Constructing one raises BackendError if it cannot run here."""

    name: str
    threads = 1  # of the host that share a call's work

    @abc.abstractmethod
    def run(self, batch: Batch) -> dict[str, Array]:
        """The arrays that `output_forms` names, with a row for each leg that is not merged into the next."""

    @abc.abstractmethod
    def find(self, search: Search) -> SearchResult:
        """The legs that each track takes through a detector, and how it ends."""

    @abc.abstractmethod
    def smooth(self, smoothing: Smoothing) -> Smoothed:
        """One linear fit of each of the tracks, of which there is at least one."""

    @abc.abstractmethod
    def describe(self) -> str: ...

    def smear(self, smearing: Smearing) -> SmearedHit:
        """An array of each value, on the host."""
        return smear_in_numpy(smearing)

    def prepare_to_smooth(self, size: int, cones: bool, hits: int) -> None:
        """Says that such a Smoothing will come, so that its kernel may be compiled beside those of the search."""
        return None

    def keep(self, batch: Batch, sizes: Mapping[str, int]) -> Rerun | None:
        """A quick way to run a small batch again with other numbers, if this backend has one.

        `sizes` names the tables that change, in the order of their bytes, and says how many bytes each has.
        """
        return None

    def take(self, column: np.ndarray, rows: Array) -> Array:
        """Rows of a column that never changes, on the device that `rows` are on. Any beyond it get its last."""
        return column.take(rows, mode="clip")

    def claim(self) -> None:  # noqa: B027
        """Take hold now of what a run would take, or raise BackendError. Only a GPU can be busy."""

    def refuse_device_arrays(self, tables: Mapping[str, Array]) -> None:
        if any(map(on_device, tables.values())):
            raise InputError(f"the {self.name} backend takes NumPy arrays; use backend cuda, or call .get() on them")


def allocate(xp: Any, plan: Plan, rows: int) -> dict[str, Array]:
    return {name: xp.empty((rows, *shape), dtype) for name, (shape, dtype) in output_forms(plan).items()}
