"""Maps with one row per node: text, CSV, ROOT and Parquet."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpuprop.errors import InputError, warn
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import MAX_NODES
from gpuprop.io.fields.columns import ADVICE, column_for, dimension_of, names_from_comments, renamed, roles_by_name
from gpuprop.io.fields.dialects import Header, read_header
from gpuprop.io.fields.nodes import Nodes, place_rows
from gpuprop.io.files import FilePath
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.table import Table
from gpuprop.io.tables.text import TextTable
from gpuprop.io.tables.text_lines import is_gzipped
from gpuprop.io.units import find_unit, split_unit


def _units_in_comments(lines: Sequence[str]) -> dict[str, str]:
    """Units from remarks such as "# units: cm, gauss" or "# positions in m", where they are not in doubt."""
    words = []
    for line in lines:
        pattern = r"(?<![\d.] )(?<![\w.])([A-Za-z]+)\b" if "unit" in line.lower() else r"(?:\bin |[\[(])([A-Za-z]+)\b"
        words += re.findall(pattern, line)
    found = {}
    for dimension in ("length", "field"):
        units = {factor: word for word in words if (factor := find_unit(dimension, word)) and word not in ("t", "g")}
        if len(units) == 1:
            (found[dimension],) = units.values()
    return found


def _text_header(table: TextTable, is_named: bool) -> tuple[Header, list[str]]:
    """The header, and the table's column for each of its names."""
    layout = table.layout
    has_header = layout.header is not None and not layout.header_is_comment
    header = read_header(layout.preamble, layout.width)
    if header:
        layout.skip = len(layout.preamble)
        least_bytes = 2 * layout.width * min(header.counts, default=0)
        if least_bytes > os.path.getsize(table.path) and not is_gzipped(table.path):
            raise InputError(f"the header claims {header.counts[0]:,} nodes, which is more than the file holds")
        header.units |= _units_in_comments([line for line in layout.preamble if line.lstrip().startswith("#")])
        return header, table.names
    units = _units_in_comments(layout.preamble)
    if has_header or roles_by_name(table.names):
        return Header(table.names, units=units), table.names
    filled = list(next(table.blocks([], table.names)))
    return Header(filled if is_named else names_from_comments(table, len(filled)), units=units), filled


def _read_rows(
    table: Table, coordinates: list[str], components: list[str], zero: list[str]
) -> tuple[list[np.ndarray], np.ndarray, dict[str, float]]:
    """The coordinates, the field, and the largest size of each column that should be zero."""
    pieces: list[list[np.ndarray]] = [[] for _ in coordinates]
    values, rows, largest = [], 0, dict.fromkeys(zero, 0.0)
    for block in table.blocks([*coordinates, *components, *zero]):
        for piece, name in zip(pieces, coordinates, strict=True):
            piece.append(block[name])
        with np.errstate(over="ignore"):
            values.append(np.column_stack([block[name] for name in components]).astype(np.float32))
        largest = {name: np.nanmax(np.abs(block[name]), initial=size) for name, size in largest.items()}
        if (rows := rows + len(values[-1])) > MAX_NODES:
            raise InputError(f"it has more than the limit of {MAX_NODES:,} nodes")
    return [np.concatenate(pieces.pop(0)) for _ in coordinates], np.concatenate(values), largest


def read_field_table(path: FilePath, tree: str | None, columns: Sequence[str] | None, irregular: bool) -> Nodes:
    table = open_table(path, tree, lambda names: bool(columns) or roles_by_name(names) is not None)
    header, own = (
        _text_header(table, bool(columns)) if isinstance(table, TextTable) else (Header(table.names), table.names)
    )
    if len(set(header.names)) < len(header.names):
        if not columns:
            raise InputError(f"its header repeats a name among {', '.join(header.names[:10])}; {ADVICE}")
        header.names = own
    source = dict(zip(header.names, own, strict=True))
    if columns:
        source = {new: source[old] for new, old in renamed(header.names, columns).items()}
    roles = roles_by_name(list(source), complete=bool(columns))
    if roles is None:
        listed = ", ".join(list(columns or source)[:10])
        raise InputError(f"a map needs the columns x y z Bx By Bz, or r z Br Bz; it has {listed}; {ADVICE}")
    axes, components = ([role for role in roles if role.startswith("B") == wanted] for wanted in (False, True))
    azimuthal = column_for(list(source), "Bphi") if axes == ["r", "z"] else None
    unused = {own[i]: header.names[i] for i in header.zero if own[i] not in map(source.get, roles.values())}

    coordinates, values, largest = _read_rows(
        table,
        [source[roles[role]] for role in axes],
        [source[roles[role]] for role in components],
        [*unused, *([source[azimuthal]] if azimuthal else [])],
    )
    if azimuthal and largest[source[azimuthal]] > 1e-6 * np.nanmax(np.abs(values), initial=0):
        raise InputError(f"'{azimuthal}' is not zero, and an rz map has only Br and Bz; give the map in xyz")
    if ignored := [name for column, name in unused.items() if largest[column]]:
        warn(f"{path}: {', '.join(ignored)} is not zero, but only the static magnetic field is used")
    if header.counts and len(values) not in header.counts:
        raise InputError(
            f"the header claims {header.counts[0]:,} nodes, but there are {len(values):,} rows; is it complete?"
        )
    if header.extent and max(np.abs(column).max(initial=0) for column in coordinates) > 2 * header.extent:
        raise InputError("its rows lie beyond the grid that its header gives; export them in SI units")
    placed = place_rows(coordinates, values, axes, irregular)
    units = [split_unit(name, dimension_of(role))[1] for role, name in roles.items()]
    return Nodes(
        *(placed or (coordinates, values)),
        units[: len(axes)],
        units[len(axes) :],
        header.units,
        coordinates=axes,
        components=[role[1:] for role in components],
        factor=header.factor,
        reflections=header.reflections,
        scattered=placed is None,
    )


def write_field_table(path: Path, field: FieldMap, delimiter: str) -> None:
    """One row per node, z fastest, in mm and tesla. With spaces the header is a comment, as ACTS needs it."""
    header = delimiter.join([*field.geometry, *(f"B{name}" for name in field.geometry)])
    others = [grid.ravel() for grid in np.meshgrid(*field.axes[1:], indexing="ij")]
    formats = ["%.15g"] * len(field.axes) + ["%.9g"] * len(field.axes)
    with open(path, "w") as file:
        file.write(f"# {header}\n" if delimiter == " " else f"{header}\n")
        for first, plane in zip(field.axes[0], field.b, strict=True):
            rows = np.column_stack([np.full(len(others[0]), first), *others, plane.reshape(-1, len(field.axes))])
            np.savetxt(file, rows, formats, delimiter)
