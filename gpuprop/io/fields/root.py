"""ROOT maps that are more than one table: FairShip's two trees, and histograms."""

import math
import re
from typing import Any

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.fields.columns import column_for, dimension_of, role_of, roles_by_name
from gpuprop.io.fields.nodes import Nodes, place_rows
from gpuprop.io.files import FilePath
from gpuprop.io.tables.root import TABLES, open_root, reading_root
from gpuprop.io.units import find_unit, split_unit

RANGE = [name for axis in "xyz" for name in (f"{axis}Min", f"{axis}Max", f"d{axis}")]
LAYOUTS = (("TH3", "x y z", "x y z"), ("TH3", "r phi z", "r phi z"), ("TH2", "r z", "r z"), ("TH2", "x y", "x y z"))


def _read_fairship(file: Any) -> Nodes | None:
    """FairShip's maps are in cm and tesla: the tree Range holds the grid, and Data the nodes."""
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


def _field_unit(name: str, histogram: Any) -> str | None:
    stated = [split_unit(text, "field")[1] for text in (name, histogram.title)]
    return next((unit for unit in stated if unit and find_unit("field", unit)), None)


def _read_histograms(file: Any) -> Nodes | None:
    """A histogram for each component, with a node at each bin's centre."""
    for kind, coordinates, components in LAYOUTS:
        held = {
            re.sub(r"^h(ist)?_?(?=[Bb])", "", key.rpartition("/")[2]): key
            for key, found in file.classnames(cycle=False).items()
            if found.startswith(kind)
        }
        names = [name for component in components.split() if (name := column_for(list(held), f"B{component}"))]
        if len(names) == len(components.split()):
            return _nodes({name: file[held[name]] for name in names}, coordinates.split(), components.split())
    return None


def _nodes(histograms: dict[str, Any], coordinates: list[str], components: list[str]) -> Nodes:
    first, *others = histograms.values()
    for other in others:
        if not all(np.array_equal(a.edges(), b.edges()) for a, b in zip(first.axes, other.axes, strict=True)):
            raise InputError(f"the histograms {', '.join(histograms)} have different bins")
    titles = [str(axis.member("fTitle")) for axis in first.axes]
    roles = [role_of(title) or usual for title, usual in zip(titles, coordinates, strict=True)]
    if sorted(roles) != sorted(coordinates):
        raise InputError(f"the histograms' axes are titled {titles}, where {', '.join(coordinates)} are needed")
    order = [roles.index(name) for name in coordinates]
    return Nodes(
        [first.axes[i].centers() for i in order],
        np.stack([histogram.values().transpose(order) for histogram in histograms.values()], axis=-1),
        [split_unit(titles[i], dimension_of(roles[i]))[1] for i in order],
        [_field_unit(*entry) for entry in histograms.items()],
        coordinates=coordinates,
        components=components,
    )


def read_root_layouts(path: FilePath, tree: str | None) -> Nodes | None:
    with reading_root(path), open_root(path) as file:
        if tree in (None, "Data") and (nodes := _read_fairship(file)):
            return nodes
        # A tree that holds the map comes first, since histograms beside it may be only plots of it.
        trees = [file[name] for name, kind in file.classnames(cycle=False).items() if kind in TABLES]
        return None if tree or any(roles_by_name(each.keys()) for each in trees) else _read_histograms(file)
