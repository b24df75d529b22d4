"""The legs of a batch, as tables. ``read_leg`` puts one leg's record together from them."""

import dataclasses
import functools
import weakref
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from gpuprop.basics.arrays import Array

VACUUM = 0  # the row of every table of materials that stands for none
NO_FAILURES = np.zeros((1, 1))  # the outcome of all legs
Value = TypeVar("Value")


class LegCounts(NamedTuple):
    """What the host knows of the legs that a search has found, which may be on a GPU."""

    group: int  # tracks
    first_legs: np.ndarray  # the first leg of each group, and the number of all legs
    rows: int


@dataclasses.dataclass(frozen=True, eq=False)
class Targets:
    """Each column is C-ordered float64 with a row for each surface, or with a single row that serves all.

    Legs are numbered through the whole batch, track by track. Nothing may change the arrays while it lives,
    so whatever follows from them is kept by its identity.
    """

    kind: Array  # (S, 1)
    center: Array  # (S, 3)
    u: Array  # (S, 3)
    v: Array  # (S, 3)
    size: Array  # (S, 1)
    thickness: Array  # (S, 1)
    layer: Array  # (S, 1): a row of `materials`
    volume: Array  # (S, 1): the same, for the leg that ends on the surface
    materials: np.ndarray  # (M, table_width), on the host
    has_layers: bool
    has_volumes: bool
    first_leg: Array = None  # int64 (N + 1,); None gives each track one leg
    surface_of: Array = None  # int64 (legs,); None sends leg i to surface i
    # Navigation has found its legs beforehand, and gives all of these.
    slab_of: Array = None  # int64 (legs,): the row of `thickness` and `layer`, in place of the surface's
    row_of: Array = None  # int64 (legs,): its row of the result, or -1 to merge it into the next leg
    length: Array = dataclasses.field(default_factory=lambda: np.full((1, 1), np.nan))  # (legs, 1), as in Leg
    outcome: Array = dataclasses.field(default_factory=lambda: NO_FAILURES)  # likewise
    module_of: Array = None  # int64 (legs,): its row of the geometry, where each leg has a surface of its own
    # For legs just as a search gave them: the detector's table that they point into, and their counts. Only such legs
    # go unchecked, and only their indices may be on a GPU. ``dataclasses.replace`` drops it.
    searched: "tuple[Targets, LegCounts] | None" = dataclasses.field(default=None, init=False)

    @property
    def modules(self) -> Array:
        """The row of the geometry that each leg of a search ends on."""
        return self.surface_of if self.module_of is None else self.module_of


def cached_per_targets(derive: Callable[[Targets], Value]) -> Callable[[Targets], Value]:
    """Keeps what `derive` returns for as long as its targets live. An error is not kept."""
    known: weakref.WeakKeyDictionary[Targets, Value] = weakref.WeakKeyDictionary()

    @functools.wraps(derive)
    def remembered(targets: Targets) -> Value:
        if (value := known.get(targets)) is None:
            value = known[targets] = derive(targets)
        return value

    return remembered
