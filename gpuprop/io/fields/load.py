"""A field from its name or from any file that gpuprop reads."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.errors import InputError, check_type, is_finite_number, log, unknown, warn
from gpuprop.fields import ConstantField, Field, FieldMap
from gpuprop.fields.grid import check_outside, even_axis, note_file
from gpuprop.fields.mirror import mirror_axes, mirrored
from gpuprop.fields.named import FORMS, named_field
from gpuprop.io.fields.covfie import read_covfie, write_covfie
from gpuprop.io.fields.hdf5 import read_field_file, write_field_file
from gpuprop.io.fields.nodes import Nodes
from gpuprop.io.fields.table import read_field_table, write_field_table
from gpuprop.io.files import FilePath, blaming, creating, format_of
from gpuprop.io.units import unit_factor

STRONGEST = 50.0  # tesla; beyond it, a map is more likely in gauss
FINEST = 0.25  # mm; below it, a map is more likely in metres
WRITERS = {
    ".h5": write_field_file,
    ".hdf5": write_field_file,
    ".cvf": write_covfie,
    ".csv": lambda path, field: write_field_table(path, field, ","),
    ".txt": lambda path, field: write_field_table(path, field, " "),
}


def load_field(
    field: Any,
    *,
    length_unit: str | None = None,
    field_unit: str | None = None,
    mirror: str | Sequence[str] | None = None,
    scale: float = 1.0,
    outside: str = "stop",
    tree: str | None = None,
) -> Field:
    """A field from "2T", "BX,BY,BZ", three numbers, "none", "odd-approx", or a map's file.

    length_unit, field_unit: the units of a file that does not state its own. They default to mm and T.
    mirror: the axes, as in "z" or "xyz", along which the file holds only one half.
    scale: multiplies the field.
    outside: beyond the map, tracks "stop" or carry on in "zero" field.
    tree: the tree to read, where a ROOT file has several.
    """
    if not is_finite_number(scale):
        raise InputError(f"scale must be a finite number, not {scale!r}")
    outside = "stop" if outside is None else outside
    check_outside(outside)
    for name, text in (("length_unit", length_unit), ("field_unit", field_unit), ("tree", tree)):
        check_type(name, text, str | None, "text")
    if mirror is not False:
        check_type("mirror", mirror, str | list | tuple | None, 'letters such as "z" or "xyz"')
    known = field if isinstance(field, ConstantField | FieldMap) else named_field(field)
    if known is not None:
        for name, value in (
            ("length_unit", length_unit),
            ("field_unit", field_unit),
            ("mirror", mirror),
            ("tree", tree),
        ):
            if value:
                raise InputError(f"{name} is for a map's file, not for the field {known.name}")
        if isinstance(known, ConstantField):
            return ConstantField(np.array(known.b) * float(scale))
        if scale == 1 and outside == known.outside:
            return known
        return FieldMap(known.axes, known.b * np.float64(scale), outside=outside, name=known.name)

    if not os.path.lexists(field):
        raise InputError(f"{field}: no such file; a field is {FORMS}")
    with blaming(field):
        kind = format_of(field)
        nodes = {"hdf5": read_field_file, "covfie": read_covfie}.get(kind, lambda p: read_field_table(p, tree))(field)
        result = _build(nodes, field, length_unit, field_unit, mirror, float(scale), outside)
    note_file(result, os.path.abspath(field))
    return result


def _factors(source: FilePath, dimension: str, nodes: Nodes, given: str | None) -> tuple[np.ndarray, bool]:
    """Each column's factor to mm or tesla, and whether it rests on the default."""
    stated = nodes.length_units if dimension == "length" else nodes.field_units
    fallback = given or nodes.mentioned.get(dimension) or next(filter(None, stated), None)
    factors = np.array([unit_factor(dimension, unit or fallback) if unit or fallback else 1.0 for unit in stated])
    if given and (factors != unit_factor(dimension, given)).any():
        warn(f"{source}: the file states its {dimension}s in {stated[0]}, so {dimension}_unit {given} is not used")
    if not given and not any(stated):
        how = f"its comments give {fallback}" if fallback else f"assuming {'mm' if dimension == 'length' else 'T'}"
        log.info(f"{source}: no {dimension} unit on its columns; {how} (set {dimension}_unit to change that)")
    return factors, fallback is None


def _build(
    nodes: Nodes,
    source: FilePath,
    length_unit: str | None,
    field_unit: str | None,
    mirror: Any,
    scale: float,
    outside: str,
) -> FieldMap:
    geometry, b = "xyz" if len(nodes.axes) == 3 else "rz", nodes.b
    lengths, length_assumed = _factors(source, "length", nodes, length_unit)
    strengths, field_assumed = _factors(source, "field", nodes, field_unit)
    axes = []
    for index, (name, axis) in enumerate(zip(geometry, nodes.axes, strict=True)):
        if len(axis) > 1 and axis[0] > axis[-1]:
            axis, b = axis[::-1], np.flip(b, index)
        # Rounding undoes the noise of the product, as in 0.07 * 1000.
        low, high = (float(f"{end * lengths[index]:.15g}") for end in even_axis(axis, name)[[0, -1]])
        axes.append(np.linspace(low, high, len(axis)))
    if (strengths * scale != 1).any():
        with np.errstate(over="ignore"):
            b = np.multiply(b, strengths * scale, out=np.empty(b.shape, np.float32), casting="same_kind")
    mirrors = mirror_axes(mirror, geometry)
    for name in mirrors:
        axes, b = mirrored(axes, b, name, str(source))
    field = FieldMap(axes, b, outside=outside, name=Path(source).name)

    spacings = [axis[1] - axis[0] for axis in axes]
    halves = [n for n, a, h in zip(geometry, axes, spacings, strict=True) if n != "r" and -1e-9 * h <= a[0] <= 0.51 * h]
    if "z" in halves:
        warn(f"{source} holds only {', '.join(halves)} >= 0; if the field is symmetric, give mirror {''.join(halves)}")
    if field_assumed and max(field.b.max(), -field.b.min()) > STRONGEST:
        warn(f"{source} reaches {np.abs(field.b).max():.4g} T; if it is in gauss, give field_unit G")
    if length_assumed and max(spacings) < FINEST:
        warn(f"{source} has nodes {max(spacings):.3g} mm apart; if it is in metres, give length_unit m")
    return field


def describe_field(field: Field) -> str:
    """Its extent, and its value at the origin or the nearest point to that."""
    if isinstance(field, ConstantField):
        return repr(field)
    nearest = [float(np.clip(0, axis[0], axis[-1])) for axis in field.axes]
    point = nearest if field.geometry == "xyz" else [nearest[0], 0.0, nearest[1]]
    value = ", ".join(f"{component + 0:.6g}" for component in field.at(point))
    return f"{field!r}; B({', '.join(f'{x:g}' for x in point)}) = ({value}) T"


def save_field(path: FilePath, field: Field, overwrite: bool, inputs: Sequence[FilePath] = ()) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise unknown("type of output", suffix, WRITERS)
    if not isinstance(field, FieldMap):
        raise InputError("a constant field has no nodes to write")
    with creating(path, overwrite, inputs) as temporary:
        WRITERS[suffix](temporary, field)
