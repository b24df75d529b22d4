"""What a propagation returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuprop.arrays import Array, to_host
from gpuprop.status import Status
from gpuprop.surfaces import Surface
from gpuprop.tracks import Tracks

QUANTITIES = ("jacobian", "noise", "transport_jacobian", "path_length", "steps", "status", "free_parameters", "track")


class Result(Tracks):
    """Tracks on their targets, so that it can start another propagation. What has no value is NaN.

    With several targets a track there is one row a crossing, and ``track`` says whose it is. ``jacobian``,
    ``noise`` and ``path_length`` then belong to the leg that ends there.
    """

    _by_row = (*Tracks._by_row, *QUANTITIES)

    jacobian: Array  # (N, 5, 5), or None with jacobian=False
    noise: Array  # (N, 5, 5), or None without scattering and straggling
    transport_jacobian: Array  # (N, 7, 7) on request, else None
    path_length: Array
    steps: Array
    status: Array  # values of Status
    free_parameters: Array  # (N, 7): x, y, z, nx, ny, nz, q/p; for a failed track, where it ended
    track: Array  # None with one target a track

    def __init__(
        self, arrays: Mapping[str, Array], surface: Surface, origin: Tracks, settings: Mapping[str, Any]
    ) -> None:
        self.parameters, self.covariance, self.surface = arrays["parameters"], arrays.get("covariance"), surface
        self.id, self.mass, self.charge, self.extra = origin.id, origin.mass, origin.charge, dict(origin.extra)
        for name in QUANTITIES:
            setattr(self, name, arrays.get(name))
        self.settings = dict(settings)

    @property
    def backend(self) -> str:
        return str(self.settings["backend"])

    @property
    def ok(self) -> Array:
        """The mask of the tracks that arrived."""
        return self.status == 0

    def __repr__(self) -> str:
        return f"<result of {len(self)} rows: {describe_counts(count_statuses(self.status))}>"


def count_statuses(status: Array) -> np.ndarray:
    return np.bincount(to_host(status), minlength=len(Status))


def describe_counts(counts: np.ndarray) -> str:
    return ", ".join(f"{counts[status]:,} {status.name}" for status in Status if counts[status]) or "none"
