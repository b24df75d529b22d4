"""The measurements that a fit takes."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np

from gpuprop.errors import InputError, unknown

MEASURED = ("l0", "l1", "var_l0", "var_l1", "cov_l0_l1", "t", "var_t", "drift")
COLUMNS = ("track", "geometry_id", *MEASURED)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Hits:
    """A table of N hits, as ``read_hits`` returns it. Every column has shape (N,), and NaN where it has no value.

    track: the whole number that the hits of one track share. They are listed along its way.
    geometry_id: the surface that was hit.
    l0, l1: the measured coordinates in mm, along the surface's measured directions. A disc's l1 is in radians.
    var_l0, var_l1, cov_l0_l1: their covariance. Where a variance is NaN, the detector's resolution serves.
    t, var_t: the time in ns, and its variance.
    drift: a wire's unsigned drift radius in mm, in place of l0. Its variance is var_l0.

    ``hits["l0"]`` is a column, and ``hits[rows]`` selects by a mask, a slice or indices.
    """

    track: np.ndarray  # int64
    geometry_id: np.ndarray  # uint64
    l0: np.ndarray
    l1: np.ndarray
    var_l0: np.ndarray
    var_l1: np.ndarray
    cov_l0_l1: np.ndarray
    t: np.ndarray
    var_t: np.ndarray
    drift: np.ndarray

    @classmethod
    def from_columns(cls, track: np.ndarray, geometry_id: np.ndarray, **measured: np.ndarray) -> "Hits":
        """From arrays of the right types and units. A column that is left out is NaN, and takes no memory."""
        absent = np.broadcast_to(np.nan, len(track))
        return cls(track, geometry_id, **dict.fromkeys(MEASURED, absent) | measured)

    @classmethod
    def concatenate(cls, blocks: Sequence["Hits"]) -> "Hits":
        if len(blocks) == 1:
            return blocks[0]
        held = {name for block in blocks for name in block._held()}
        return cls.from_columns(**{name: np.concatenate([block[name] for block in blocks]) for name in held})

    def _held(self) -> list[str]:
        """The columns that were not left out."""
        absent = [name for name in MEASURED if self[name].strides == (0,) and np.isnan(self[name][:1]).all()]
        return [name for name in COLUMNS if name not in absent]

    def to_table(self) -> dict[str, np.ndarray]:
        """The columns by name, as ``pandas.DataFrame`` takes them. Optional ones with no value are left out."""
        return {name: self[name] for name in COLUMNS if name in COLUMNS[:4] or not np.isnan(self[name]).all()}

    def keys(self) -> tuple[str, ...]:
        return COLUMNS

    def __iter__(self) -> Iterator[str]:
        return iter(COLUMNS)

    def __len__(self) -> int:
        return len(self.track)

    @overload
    def __getitem__(self, key: str) -> np.ndarray: ...  # type: ignore[overload-overlap, unused-ignore]

    @overload
    def __getitem__(self, key: slice | np.ndarray | list[int] | int) -> "Hits": ...

    def __getitem__(self, key: str | slice | np.ndarray | list[int] | int) -> "np.ndarray | Hits":
        if isinstance(key, str):
            if key not in COLUMNS:
                raise unknown("column", key, COLUMNS)
            return np.asarray(getattr(self, key))
        rows = key if isinstance(key, slice) else np.atleast_1d(key)
        if not isinstance(rows, slice):
            if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "biu"):
                raise InputError("select hits by a column's name, a mask, a slice or a list of rows")
            rows = rows if rows.size else rows.astype(int)
        return Hits.from_columns(**{name: self[name][rows] for name in self._held()})

    def __repr__(self) -> str:
        measured = ", ".join(name for name in MEASURED if not np.isnan(self[name]).all())
        return f"<Hits: {len(self):,} hits of {len(np.unique(self.track)):,} tracks, with {measured or 'no values'}>"
