"""A map as a file has it, and how rows in any order find their nodes."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gpuprop.errors import InputError
from gpuprop.fields.grid import check_node_count, even_axis

SAME_NODE = 0.02  # coordinates closer than this share of the widest gap are the same node


@dataclasses.dataclass
class Nodes:
    """A map in the file's own units. A unit is None where the file does not state it."""

    axes: list[np.ndarray]
    b: np.ndarray
    length_units: Sequence[str | None]
    field_units: Sequence[str | None]
    mentioned: dict[str, str] = dataclasses.field(default_factory=dict)  # units that a comment names, by dimension


def _axis(coordinates: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """An axis's nodes, and each row's place among them."""
    values = np.unique(coordinates)
    if not np.isfinite(values).all():
        raise InputError(f"row {np.argmin(np.isfinite(coordinates)) + 1} of the map has no finite {name}")
    gaps = np.diff(values)
    clusters = np.split(values, np.flatnonzero(gaps > SAME_NODE * gaps.max(initial=0)) + 1) if len(values) else []
    nodes = even_axis([cluster[len(cluster) // 2] for cluster in clusters], name)
    return nodes, np.rint((coordinates - nodes[0]) / (nodes[1] - nodes[0])).astype(np.int32)


def place_rows(coordinates: list[np.ndarray], values: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The axes and the grid of values, from one row per node. It empties `coordinates`, to save memory."""
    names = "xyz" if len(coordinates) == 3 else "rz"
    axes, node = [], np.zeros(len(values), np.int64)
    for name in names:
        axis, index = _axis(coordinates.pop(0), name)
        axes.append(axis)
        check_node_count([len(axis) for axis in axes])
        node *= len(axis)
        node += index
    shape = [len(axis) for axis in axes]
    count = int(np.prod(shape))

    def place(flat: int) -> str:
        indices = np.unravel_index(flat, shape)
        return ", ".join(f"{name} = {axis[i] + 0:.7g}" for name, axis, i in zip(names, axes, indices, strict=True))

    if count != len(node) or not np.bincount(node, minlength=count).all():
        present, times = np.unique(node, return_counts=True)
        if times.max() > 1:
            raise InputError(f"the node at {place(present[np.argmax(times)])} is repeated")
        first = int(np.argmax(np.append(present != np.arange(len(present)), True)))
        more = f", as are {count - len(node) - 1:,} more" if count - len(node) > 1 else ""
        raise InputError(f"the node at {place(first)} is missing{more}, on a grid of {' x '.join(map(str, shape))}")
    grid = np.empty_like(values)
    grid[node] = values
    return axes, grid.reshape(*shape, -1)
