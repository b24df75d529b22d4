"""The targets of a batch, as tables that its legs point into."""

import dataclasses

import numpy as np

from gpuprop.basics.arrays import Array

VACUUM = 0  # the row of every table of materials that stands for none


@dataclasses.dataclass(frozen=True)
class Targets:
    """Each column is C-ordered float64 with a row for each surface, or with a single row that serves all.

    Legs are numbered through the whole batch, track by track.
    """

    kind: Array  # (S, 1)
    center: Array  # (S, 3)
    u: Array  # (S, 3)
    v: Array  # (S, 3)
    size: Array  # (S, 1)
    thickness: Array  # (S, 1)
    layer: Array  # (S, 1): a row of `materials`
    volume: Array  # (S, 1): the same, for the leg that ends on the surface
    materials: np.ndarray  # (M, the length of Coefficients), on the host
    has_layers: bool
    has_volumes: bool
    first_leg: np.ndarray | None = None  # int64 (N + 1,), on the host; None gives each track one leg
    surface_of: np.ndarray | None = None  # int64 (legs,), on the host; None sends leg i to surface i
