"""Hits on their reference tracks: what a backend is asked to smooth."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from gpuprop.backends.batch import check_indices, check_table
from gpuprop.basics.arrays import Array
from gpuprop.errors import InputError
from gpuprop.formulae.measurement import Measurement, Readout
from gpuprop.formulae.smoother import FitStart, HitQuality, TrackQuality, read_start
from gpuprop.surfaces import Kind


class Smoothed(NamedTuple):
    """The fields of StartRow, with a row for each track, and then those of HitRow, with one for each hit."""

    start_parameters: np.ndarray
    start_covariance: np.ndarray
    track_quality: np.ndarray
    parameters: np.ndarray
    covariance: np.ndarray
    hit_quality: np.ndarray


def table_forms(size: int) -> dict[str, tuple[str, int]]:
    """What each table has a row for, as a member of the kernels' Place, and its width."""
    by_hit = {"jacobian": size * size, "noise": size * size, "offset": size, "reference": size}
    by_hit["measurement"] = len(Measurement._fields)
    others = {"readout": ("surface", len(Readout._fields)), "start": ("track", size + len(FitStart._fields) - 1)}
    return {name: ("leg", width) for name, width in by_hit.items()} | others


@dataclasses.dataclass
class Smoothing:
    """Compiled code follows the indices unchecked, so they are checked here. Everything is on the host."""

    size: int  # of the parameter vector
    first_hit: np.ndarray  # of each track
    counts: np.ndarray  # its hits to smooth. Any that lie between those and the next track's get no values.
    surface_of: np.ndarray  # each hit's row of the table "readout"
    tables: dict[str, np.ndarray]  # as `table_forms` names them
    # Arrays of the host for some fields of Smoothed, which a backend may fill in place of new ones.
    into: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self.count, self.hits, surfaces = len(self.counts), len(self.surface_of), len(self.tables["readout"])
        rows = {"track": self.count, "leg": self.hits, "surface": surfaces}
        for name, (owner, width) in table_forms(self.size).items():
            check_table(name, self.tables[name], rows[owner], width)
        for name, count in (("first_hit", self.count), ("counts", self.count), ("surface_of", self.hits)):
            check_indices(name, getattr(self, name), count)
        for name, shape in self._shapes():
            if (array := self.into.get(name)) is not None and (array.shape, array.dtype, array.flags.carray) != (
                shape,
                float,
                True,
            ):
                raise InputError(f"{name} must be a contiguous array of float64, of shape {shape}")
        within = (self.first_hit >= 0) & (self.counts >= 0) & (self.first_hit + np.maximum(self.counts, 1) <= self.hits)
        if not (within.all() and (self.surface_of.view(np.uint64) < surfaces).all()):
            raise InputError("a track points to a hit, or a hit to a surface, that is not in the table")

    @property
    def has_cones(self) -> bool:
        kinds = Readout(*self.tables["readout"].T).kind, self.tables["start"][:, self.size]
        return any((each == Kind.cone).any() for each in kinds)

    @property
    def rounds(self) -> int:
        """Of the filter. A second changes only the tracks that scale their noise."""
        return 2 if read_start(lambda name: list(self.tables[name].T)).scales_noise.any() else 1

    def allocate(self, empty: Callable[..., Array], on_host: bool = True) -> Smoothed:
        given = self.into if on_host else {}
        return Smoothed(
            **{name: given[name] if name in given else empty(shape, float) for name, shape in self._shapes()}
        )

    def _shapes(self) -> Iterable[tuple[str, tuple[int, ...]]]:
        def state(rows: int, quality: Any) -> list[tuple[int, ...]]:
            return [(rows, self.size), (rows, self.size, self.size), (rows, len(quality._fields))]

        return zip(Smoothed._fields, state(self.count, TrackQuality) + state(self.hits, HitQuality), strict=True)

    def longest_first(self) -> np.ndarray:
        """The tracks in an order in which neighbours have as many hits. No result depends on it."""
        return np.argsort(-self.counts, kind="stable").astype(np.int64, copy=False)
