"""A ROOT histogram for each component, with a node at each bin's centre."""

import re
from typing import Any

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.fields.columns import column_for, dimension_of, role_of
from gpuprop.io.fields.nodes import Nodes
from gpuprop.io.units import find_unit, split_unit

LAYOUTS = (("TH3", "x y z", "x y z"), ("TH3", "r phi z", "r phi z"), ("TH2", "r z", "r z"), ("TH2", "x y", "x y z"))


def _field_unit(name: str, histogram: Any) -> str | None:
    stated = [split_unit(text, "field")[1] for text in (name, histogram.title)]
    return next((unit for unit in stated if unit and find_unit("field", unit)), None)


def read_histograms(file: Any) -> Nodes | None:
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
