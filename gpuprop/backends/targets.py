"""The legs of a batch, as tables. ``read_leg`` puts one leg's record together from them."""

import dataclasses
import functools
import weakref
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gpuprop.basics.arrays import Array

VACUUM = 0  # the row of every table of materials that stands for none
Value = TypeVar("Value")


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
    first_leg: np.ndarray | None = None  # int64 (N + 1,), on the host; None gives each track one leg
    surface_of: np.ndarray | None = None  # int64 (legs,), on the host; None sends leg i to surface i
    # Navigation has found its legs beforehand, and gives all of these.
    slab_of: np.ndarray | None = None  # int64 (legs,): the row of `thickness` and `layer`, in place of the surface's
    row_of: np.ndarray | None = None  # int64 (legs,): its row of the result, or -1 to merge it into the next leg
    length: np.ndarray = dataclasses.field(default_factory=lambda: np.full((1, 1), np.nan))  # (legs, 1), as in Leg
    outcome: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((1, 1)))  # likewise


def cached_per_targets(derive: Callable[[Targets], Value]) -> Callable[[Targets], Value]:
    """Keeps what `derive` returns for as long as its targets live. An error is not kept."""
    known: weakref.WeakKeyDictionary[Targets, Value] = weakref.WeakKeyDictionary()

    @functools.wraps(derive)
    def remembered(targets: Targets) -> Value:
        if (value := known.get(targets)) is None:
            value = known[targets] = derive(targets)
        return value

    return remembered
