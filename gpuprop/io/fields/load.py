"""A field from its name or from any file that gpuprop reads.

- A table in text, ROOT or Parquet has ``x y z Bx By Bz``, ``r z Br Bz``, ``r phi z Br Bphi Bz``, or ``x y Bx By`` with
  or without ``Bz``. Its rows may come in any order, but a repeated node is an error.
- ROOT histograms are named ``Bx``, ``By`` and ``Bz``, or ``Br`` and ``Bz``. Their nodes are the bin centres, and their
  units stand in the axis titles.
- An Opera table gives its columns and units in its header. A CST export has real components.
- A COMSOL spreadsheet is in metres unless it gives a length unit, and an Ansys Maxwell .fld file always is.
- A G4beamline ``grid`` or ``cylinder`` is taken at the file's own current, with ``normB`` and its extensions applied.
- BDSIM's maps, FairShip's trees and Celeritas's rz maps are in cm, unless the last has ``_units``.
- covfie's .cvf is an affine map onto a row-major grid, as detray and traccc use it.

The formats of the Open Data Detector's real map have been tested with generated files only. A map may have 500 million
nodes.
"""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpuprop.errors import InputError, check_type, is_finite_number, unknown
from gpuprop.fields import ConstantField, Field, FieldMap, FieldSum
from gpuprop.fields.grid import check_interpolation, extent_of, file_of, has_gaps, note_file
from gpuprop.fields.named import FORMS, named_field
from gpuprop.fields.sum import PlacedMap, check_outside
from gpuprop.io.fields.build import MapOptions, build, field_map
from gpuprop.io.fields.celeritas import read_celeritas
from gpuprop.io.fields.columns import listed_columns
from gpuprop.io.fields.covfie import read_covfie, write_covfie
from gpuprop.io.fields.hdf5 import read_field_file, write_field_file
from gpuprop.io.fields.nodes import Nodes
from gpuprop.io.fields.root import read_root_layouts
from gpuprop.io.fields.table import read_field_table, write_field_table
from gpuprop.io.files import FilePath, blaming, creating, format_of
from gpuprop.io.json_text import read_json_object

WRITERS = {
    ".h5": write_field_file,
    ".hdf5": write_field_file,
    ".cvf": write_covfie,
    ".csv": lambda path, field: write_field_table(path, field, ","),
    ".txt": lambda path, field: write_field_table(path, field, " "),
}


class Default(str):
    """Tells the default outside="stop" from an explicit one, which overrides the setting of a sum of fields."""


STOP = Default("stop")


def load_field(
    field: FilePath | Sequence[float] | np.ndarray | Field,
    *,
    length_unit: str | None = None,
    field_unit: str | None = None,
    mirror: str | Sequence[str] | None = None,
    scale: float = 1.0,
    outside: str | None = STOP,
    tree: str | None = None,
    columns: str | Sequence[str] | None = None,
    resample: float | None = None,
    interpolation: str | None = None,
) -> Field:
    """A field from "2T", "BX,BY,BZ", three numbers, "none", "odd-approx", or a map's file.

    length_unit, field_unit: the units of a file that does not state its own. They default to mm and T.
    mirror: the axes, as in "z" or "xyz", along which the file holds only one half.
    scale: multiplies the field.
    outside: beyond the map, tracks "stop" or carry on in "zero" field. By default they stop, except in a sum.
    tree: the tree to read, where a ROOT file has several.
    columns: the names of a table's columns in their order, as in "z,r,Bz,Br", or pairs such as "Bx=NAME".
    resample: the spacing in mm of an even grid to bring the map onto.
    interpolation: "linear" or "cubic". By default a file's map is linear, and a FieldMap keeps its own.

    The result is in mm and tesla. A map's ``b`` has shape (nx, ny, nz, 3), or (nr, nz, 2) for one in r and z.

    The units are those of the columns, as in "x [cm]"; else of the keywords; else of a comment such as "# units: cm,
    gauss"; else of the format. Angles without a unit are degrees if they exceed 2 pi. Without a header, six columns are
    x y z Bx By Bz, and four are r z Br Bz. In `columns`, "-" skips one.

    A mirrored map must end at 0, or half a spacing from it. Its components get the signs of a solenoid along z, unless
    the nodes on the mirror plane show the other symmetry, as a dipole's do. A note says which changed sign.

    >>> rows = [[r, z, 0, 20] for r in (0, 100) for z in (-300, 300)]
    >>> np.savetxt("solenoid.txt", rows, header="r z Br Bz")
    >>> field = gp.load_field("solenoid.txt", length_unit="cm", field_unit="kG")
    >>> field.b.shape, field.at([0, 0, 2500]).tolist()
    ((2, 2, 2), [0.0, 0.0, 2.0])
    """
    if not is_finite_number(scale):
        raise InputError(f"scale must be a finite number, not {scale!r}")
    if outside is None or outside is STOP:
        outside = field.outside if isinstance(field, FieldSum) else "stop"
    check_outside(outside)
    for name, text in (("length_unit", length_unit), ("field_unit", field_unit), ("tree", tree)):
        check_type(name, text, str | None, "text")
    if mirror is not False:
        check_type("mirror", mirror, str | list | tuple | None, 'letters such as "z" or "xyz"')
    if resample is not None and not (is_finite_number(resample) and resample > 0):
        raise InputError(f"resample must be a spacing in mm above 0, not {resample!r}")
    if interpolation is not None:
        check_interpolation(interpolation)
    names = None if columns is None else listed_columns(columns)
    known = field if isinstance(field, Field) else named_field(field)
    if known is not None:
        units = {"length_unit": length_unit, "field_unit": field_unit}
        for name, value in {**units, "mirror": mirror, "tree": tree, "columns": names, "resample": resample}.items():
            if value:
                raise InputError(f"{name} is for a map's file, not for the field {known.name}")
        return _adjusted(known, float(scale), outside, interpolation)

    assert isinstance(field, str | os.PathLike)
    if not os.path.lexists(field):
        raise InputError(f"{field}: no such file; a field is {FORMS}")
    options = MapOptions(length_unit, field_unit, mirror, float(scale), outside, resample, interpolation or "linear")
    with blaming(field):
        result = build(read_nodes(field, tree, names, resample is not None), str(field), options)
    note_file(result, os.path.abspath(field))
    return result


def _adjusted(field: Field, scale: float, outside: str, interpolation: str | None) -> Field:
    if isinstance(field, ConstantField):
        return ConstantField(np.array(field.b) * scale)
    if isinstance(field, FieldSum):
        if scale == 1 and outside == field.outside and interpolation is None:
            return field
        parts = [
            PlacedMap(_adjusted_map(part.map, scale, part.map.outside, interpolation), part.offset, part.rotation)
            for part in field.parts
        ]
        return FieldSum(tuple(parts), tuple(scale * value for value in field.background), outside=outside)
    return _adjusted_map(field, scale, outside, interpolation)


def _adjusted_map(field: FieldMap, scale: float, outside: str, interpolation: str | None) -> FieldMap:
    interpolation = interpolation or field.interpolation
    if scale == 1 and outside == field.outside and interpolation == field.interpolation:
        return field
    b = field.b * np.float64(scale)
    result = field_map(field.axes, b, outside=outside, name=field.name, interpolation=interpolation)
    if path := file_of(field):
        note_file(result, path)
    return result


def describe_field(field: Field) -> str:
    """Its extent, and its value at the origin or the nearest point to that."""
    if not isinstance(field, FieldMap):
        return repr(field)
    nearest = [float(np.clip(0, low, high)) for low, high, _ in extent_of(field)]
    point = nearest if field.geometry == "xyz" else [nearest[0], 0.0, nearest[1]]
    where, b = ", ".join(f"{x:g}" for x in point), field.at(point)
    if np.isnan(b).any():
        return f"{field!r}; no data at ({where})"
    return f"{field!r}; B({where}) = ({', '.join(f'{component + 0:.6g}' for component in b)}) T"


def save_field(path: FilePath, field: Field, overwrite: bool, inputs: Sequence[FilePath] = ()) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise unknown("type of output", suffix, WRITERS)
    if isinstance(field, FieldSum):
        raise InputError("a sum of fields, or a placed map, has no single grid to write; write each map by itself")
    if not isinstance(field, FieldMap):
        raise InputError("a constant field has no nodes to write")
    if suffix == ".cvf" and has_gaps(field):
        raise InputError("a .cvf file cannot mark nodes without data; write this map as .h5, .csv or .txt")
    with creating(path, overwrite, inputs) as temporary:
        WRITERS[suffix](temporary, field)


def read_nodes(path: FilePath, tree: str | None, columns: Sequence[str] | None, irregular: bool) -> Nodes:
    kind = format_of(path)
    content = read_json_object(path) if kind == "text" else None
    if columns and (content is not None or kind in ("hdf5", "covfie")):
        raise InputError(f"columns is for a table, not for a file of type {kind if content is None else 'json'}")
    if content is not None:
        return read_celeritas(content)
    if reader := {"hdf5": read_field_file, "covfie": read_covfie}.get(kind):
        return reader(path)
    if kind == "root" and (nodes := read_root_layouts(path, tree)):
        if columns:
            raise InputError("columns is for a table, and this file's layout already names its parts")
        return nodes
    return read_field_table(path, tree, columns, irregular)
