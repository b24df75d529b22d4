"""Maps with one row per node: text, CSV, Opera tables, ROOT and Parquet."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpuprop.errors import InputError, log
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import MAX_NODES
from gpuprop.io.fields.nodes import Nodes, place_rows
from gpuprop.io.files import FilePath
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.table import Table, find_column
from gpuprop.io.tables.text import TextTable
from gpuprop.io.tables.text_lines import is_gzipped
from gpuprop.io.units import find_unit, split_unit

GEOMETRIES = (
    [["x", "posx"], ["y", "posy"], ["z", "posz"], ["bx", "fieldx"], ["by", "fieldy"], ["bz", "fieldz"]],
    [["r", "rho", "radius"], ["z"], ["br", "brho"], ["bz"]],
)
OPERA_COLUMN = re.compile(r"\s*(\d+)\s+([A-Za-z][^\s\[]*)\s*(?:\[(.*)\])?[\s,;]*")
OPERA_END = re.compile(r"\s*0\s*(?:\[(.*)\])?[\s,;]*")
OPERA_SYSTEMS = {"CGS": ("cm", "gauss"), "SI": ("m", "T"), "MKS": ("m", "T")}


def _dimensions(count: int) -> list[str]:
    return ["length"] * (count // 2) + ["field"] * (count // 2)


def _by_name(names: Sequence[str]) -> list[str] | None:
    for geometry in GEOMETRIES:
        found = [find_column(names, *pair) for pair in zip(geometry, _dimensions(len(geometry)), strict=True)]
        if all(found):
            return list(map(str, found))
    return None


def _read_opera_header(table: TextTable) -> int | None:
    """If the lines above the rows are Opera's, name the columns by them. Returns the number of nodes they claim."""
    lines = [line for line in table.layout.preamble if line.strip()]
    columns = [match for line in lines if (match := OPERA_COLUMN.fullmatch(line))]
    if len(columns) < 4 or [int(match[1]) for match in columns] != list(range(1, len(columns) + 1)):
        return None
    if len(columns) != table.layout.width:
        raise InputError(f"the Opera header names {len(columns)} columns, but the rows have {table.layout.width}")
    overall = next((match[1] for line in lines if (match := OPERA_END.fullmatch(line))), None) or ""
    length, field = OPERA_SYSTEMS.get(overall.upper(), (overall, ""))
    table.names = []
    for _, name, unit in (match.groups() for match in columns):
        if not unit or unit.upper() in ("LENGU", "FLUXU", "1"):  # "whatever the model's units are"
            unit = length if name.upper() in ("X", "Y", "Z", "R") else field
        table.names.append(f"{name} [{unit}]" if unit else name)
    counts = next((m for line in lines if (m := re.fullmatch(r"\s*(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*", line))), None)
    claimed = math.prod(int(n) for n in counts.groups()[:3]) if counts else None
    if claimed and 2 * len(columns) * claimed > os.path.getsize(table.path) and not is_gzipped(table.path):
        raise InputError(f"the header claims {claimed:,} nodes, which is more than the file holds")
    return claimed


def _mentioned_units(lines: Sequence[str]) -> dict[str, str]:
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


def _choose_columns(table: Table) -> list[str]:
    if found := _by_name(table.names):
        return found
    if isinstance(table, TextTable) and (table.layout.header is None or table.layout.header_is_comment):
        filled = list(next(table.blocks([], table.names)))
        if len(filled) in (4, 6):
            order = "x y z Bx By Bz" if len(filled) == 6 else "r z Br Bz"
            log.info(f"{table.path}: no header; taking the columns as {order}")
            return filled
    listed = ", ".join(table.names[:10])
    raise InputError(f"a map needs the columns x y z Bx By Bz, or r z Br Bz; it has {listed}. Give it such a header")


def read_field_table(path: FilePath, tree: str | None) -> Nodes:
    table = open_table(path, tree, lambda names: _by_name(names) is not None)
    claimed = _read_opera_header(table) if isinstance(table, TextTable) else None
    names = _choose_columns(table)
    rank = len(names) // 2
    azimuthal = find_column(table.names, ["bphi"], "field") if rank == 2 else None

    coordinates: list[list[np.ndarray]] = [[] for _ in range(rank)]
    values, rows = [], 0
    for block in table.blocks([*names, *([azimuthal] if azimuthal else [])]):
        for pieces, name in zip(coordinates, names, strict=False):
            pieces.append(block[name])
        with np.errstate(over="ignore"):
            values.append(np.column_stack([block[name] for name in names[rank:]]).astype(np.float32))
        if azimuthal and np.abs(block[azimuthal]).max(initial=0) > 1e-6 * np.abs(values[-1]).max(initial=0):
            raise InputError(f"'{azimuthal}' is not zero, and an rz map has only Br and Bz; give the map in xyz")
        if (rows := rows + len(values[-1])) > MAX_NODES:
            raise InputError(f"it has more than the limit of {MAX_NODES:,} nodes")
    if claimed not in (None, rows):
        raise InputError(f"the header claims {claimed:,} nodes, but there are {rows:,} rows; is it complete?")
    joined = [np.concatenate(coordinates.pop(0)) for _ in range(rank)]
    units = [split_unit(name, dimension)[1] for name, dimension in zip(names, _dimensions(len(names)), strict=True)]
    mentioned = _mentioned_units(table.layout.preamble) if isinstance(table, TextTable) else {}
    return Nodes(*place_rows(joined, np.concatenate(values)), units[:rank], units[rank:], mentioned)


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
