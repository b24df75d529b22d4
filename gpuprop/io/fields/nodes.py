"""A field map as read from a file, and the sorting of a table's rows onto its grid."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from gpuprop.errors import InputError
from gpuprop.fields.grid import MAX_NODES, even_axis

# Coordinates closer than this share of the widest gap are the same node. The finer shares serve graded axes.
SAME_NODE = (0.02, 1e-3, 1e-6)
MIN_FILL = 0.02  # rows that fill less of their grid than this are scattered points


@dataclasses.dataclass
class Nodes:
    """A map in the file's own units. A unit is None where the file does not state it, and NaN marks no data."""

    axes: list[np.ndarray]
    b: np.ndarray
    length_units: Sequence[str | None]
    field_units: Sequence[str | None]
    implied_units: dict[str, str] = dataclasses.field(default_factory=dict)  # by comments or by the format
    coordinates: Sequence[str] = ()  # the axes' names, by default x y z or r z
    components: Sequence[str] = ()  # the directions of b's components, by default those of the axes
    factor: float = 1.0
    reflections: dict[str, list[str]] = dataclasses.field(default_factory=dict)  # by axis, the components that flip
    scattered: bool = False  # then `axes` and `b` have an entry for each point

    def __post_init__(self) -> None:
        self.coordinates = tuple(self.coordinates or ("xyz" if len(self.axes) == 3 else "rz"))
        self.components = tuple(self.components or self.coordinates)


def as_even_axis(axis: np.ndarray) -> np.ndarray | None:
    """The even nodes that an axis stands for, or None if it is uneven."""
    try:
        return even_axis(axis, "axis")
    except InputError:
        return None


def _axis(coordinates: np.ndarray, name: str, share: float) -> tuple[np.ndarray, np.ndarray]:
    """An axis's nodes, and each row's place among them."""
    values = np.unique(coordinates)
    if not len(values):
        raise InputError(f"the map's {name} needs at least two coordinates, and there are no rows")
    if not np.isfinite(values).all():
        raise InputError(f"row {np.argmin(np.isfinite(coordinates)) + 1} of the map has no finite {name}")
    gaps = np.diff(values)
    bounds = np.r_[0, np.flatnonzero(gaps > share * gaps.max(initial=0)) + 1, len(values)]
    return values[(bounds[:-1] + bounds[1:]) // 2], np.searchsorted(values[bounds[1:-1]], coordinates, side="right")


def _has_stray_plane(axes: list[np.ndarray], present: np.ndarray) -> bool:
    """A few rows off the grid make a plane of their own, which would be nearly all without data."""
    for index, axis in enumerate(axes):
        counts = present.sum(axis=tuple(i for i in range(present.ndim) if i != index))
        if as_even_axis(axis) is None and (counts[1:-1] <= 0.25 * np.minimum(counts[:-2], counts[2:])).any():
            return True
    return False


def _is_cut_short(node: np.ndarray, shape: list[int]) -> bool:
    """Whether the rows run through the grid without a hole, and then stop early."""
    indices = [np.abs(index - index[0]) for index in np.unravel_index(node, shape)]
    slowest_first = sorted(range(len(shape)), key=lambda i: -int(np.argmax(indices[i] > 0)))
    order = np.ravel_multi_index([indices[i] for i in slowest_first], [shape[i] for i in slowest_first])
    return bool((order == np.arange(len(node))).all())


def place_rows(
    coordinates: list[np.ndarray], values: np.ndarray, names: Sequence[str], irregular: bool
) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The axes and the grid of values, from one row per node, or None for scattered points.

    Those, and rows that look cut short, are more often damage than meant, so they need `irregular`.
    """

    def place(flat: int) -> str:
        indices = np.unravel_index(flat, shape)
        return ", ".join(f"{name} = {axis[i] + 0:.7g}" for name, axis, i in zip(names, axes, indices, strict=True))

    def scattered() -> None:
        if not irregular:
            raise InputError(
                "some or all of its rows lie on no grid; if they are meant as scattered points, "
                "give resample, a spacing in mm"
            )

    for share in SAME_NODE:
        axes, node = [], np.zeros(len(values), np.int64)
        for name, column in zip(names, coordinates, strict=True):
            axis, index = _axis(column, name, share)
            axes.append(axis)
            node *= len(axis)
            node += index
        shape = [len(axis) for axis in axes]
        count = math.prod(shape)
        if count > min(MAX_NODES, len(node) / MIN_FILL):
            scattered()
            return None
        times = np.bincount(node, minlength=count)
        if times.max() == 1:
            break
    else:
        raise InputError(f"the node at {place(int(np.argmax(times)))} is repeated")
    if count > len(node):
        if _has_stray_plane(axes, times.reshape(shape)):
            scattered()
            return None
        if not irregular and _is_cut_short(node, shape):
            raise InputError(
                f"the node at {place(int(np.argmin(times)))} is missing, and the rows stop {count - len(node):,} short "
                f"of a grid of {' x '.join(map(str, shape))}; if the file is complete, give resample, a spacing in mm"
            )
    grid = np.full((count, values.shape[1]), np.nan, values.dtype)
    grid[node] = values
    return axes, grid.reshape(*shape, -1)
