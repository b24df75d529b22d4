"""FairShip's ROOT maps, in cm and tesla: the tree Range holds the grid, and Data the nodes."""

import math
from typing import Any

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.fields.nodes import Nodes, place_rows

RANGE = [name for axis in "xyz" for name in (f"{axis}Min", f"{axis}Max", f"d{axis}")]


def read_fairship(file: Any) -> Nodes | None:
    if not {"Range", "Data"} <= set(file.keys(cycle=False)) or not set(RANGE) <= set(file["Range"].keys()):
        return None
    data = file["Data"]
    # Through text, a float32 becomes the decimal that it stands for.
    grid = np.reshape([float(str(np.asarray(file["Range"][name].array())[0])) for name in RANGE], (3, 3))
    shape = [round((last - first) / step) + 1 for first, last, step in grid.tolist()]
    if math.prod(shape) != data.num_entries:
        raise InputError(f"the tree Range claims {math.prod(shape):,} nodes, but Data has {data.num_entries:,}")
    b = np.column_stack([np.asarray(data[f"B{axis}"].array()) for axis in "xyz"])
    if set("xyz") <= set(data.keys()):
        placed = place_rows([np.asarray(data[axis].array(), float) for axis in "xyz"], b, "xyz", False)
        assert placed is not None
        axes, b = placed
    else:  # z runs fastest
        axes = [np.linspace(first, last, count) for (first, last, _), count in zip(grid, shape, strict=True)]
        b = b.reshape(*shape, 3)
    return Nodes(axes, b, [None] * 3, [None] * 3, {"length": "cm", "field": "T"})
