"""The format gpuprop.field."""

from pathlib import Path

import numpy as np

from gpuprop.fields import FieldMap
from gpuprop.fields.grid import check_node_count
from gpuprop.io.fields.nodes import Nodes
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.layout import write_whole
from gpuprop.io.hdf5.reading import dataset, reading, stamp, text_of

FORMAT = "gpuprop.field"


def read_field_file(path: FilePath) -> Nodes:
    with reading(path, FORMAT) as file:
        axes = [dataset(file, name, (None,)) for name in ("rz" if "r" in file and "x" not in file else "xyz")]
        shape = [len(axis) for axis in axes]
        check_node_count(shape)
        b = dataset(file, "b", (*shape, len(axes)))
        length_units = [str(text_of(axis.attrs.get("units", "mm"))) for axis in axes]
        field_unit = str(text_of(b.attrs.get("units", "T")))
        return Nodes([np.asarray(axis, float) for axis in axes], b[()], length_units, [field_unit] * len(axes))


def write_field_file(path: Path, field: FieldMap) -> None:
    units = {name: {"units": "mm"} for name in field.geometry} | {"b": {"units": "T"}}
    axes = dict(zip(field.geometry, field.axes, strict=True))
    write_whole(path, {**axes, "b": field.b}, {"/": stamp(FORMAT), **units})
