"""Celeritas's rz maps in JSON: the ends and counts of each axis, and each component as a list with r fastest."""

from typing import Any

import numpy as np

from gpuprop.errors import InputError, unknown
from gpuprop.io.fields.nodes import Nodes
from gpuprop.io.files import first_line

# The units of length and field, and a factor: CLHEP's unit of field is 1000 T.
SYSTEMS = {
    "si": ("m", "T", 1.0),
    "clhep": ("mm", "T", 1e3),
    **dict.fromkeys(("cgs", "gauss", "G", "native"), ("cm", "G", 1.0)),
    **dict.fromkeys(("tesla", "T"), ("cm", "T", 1.0)),
}


def read_celeritas(content: dict[str, Any]) -> Nodes:
    try:
        shape = int(content["num_grid_z"]), int(content["num_grid_r"])
        b = np.stack([np.array(content[f"field_{name}"], float).reshape(shape).T for name in "rz"], axis=-1)
        ends = [(float(content[f"min_{name}"]), float(content[f"max_{name}"])) for name in "rz"]
    except KeyError as error:
        raise InputError(f"a map in JSON must be an rz map of Celeritas, and this has no {error}") from None
    except (ValueError, TypeError, RecursionError, OverflowError) as error:
        raise InputError(f"not a complete rz map of Celeritas ({first_line(error)})") from error
    axes = [np.linspace(first, last, count) for (first, last), count in zip(ends, b.shape, strict=False)]
    if "_units" not in content:
        return Nodes(axes, b, [None] * 2, [None] * 2, {"length": "cm", "field": "T"})
    if str(content["_units"]) not in SYSTEMS:
        raise unknown("value of _units", content["_units"], SYSTEMS)
    length, field, factor = SYSTEMS[content["_units"]]
    return Nodes(axes, b, [length] * 2, [field] * 2, factor=factor)
