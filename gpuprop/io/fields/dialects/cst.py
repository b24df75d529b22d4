"""CST Studio's ASCII export: names with units, above a line of dashes. Only its unit may tell B from a position."""

import re

from gpuprop.io.fields.dialects.header import Header
from gpuprop.io.units import find_unit

COLUMN = re.compile(r"(\w+)\s*\[([^\]]*)\]")
COMPONENT = re.compile(r"B?([xyz])(Re|Im)?", re.IGNORECASE)
TESLA = re.compile(r"(V[.*]?s|Wb)/m\^?2")


def read_header(lines: list[str], width: int) -> Header | None:
    if len(lines) < 2 or not re.fullmatch(r"-{5,}[-\s,;]*", lines[-1]):
        return None
    columns = COLUMN.findall(lines[-2])
    if len(columns) != width:
        return None
    header = Header([])
    for index, (name, unit) in enumerate(columns):
        unit = "T" if TESLA.fullmatch(unit.replace(" ", "")) else unit
        match = COMPONENT.fullmatch(name)
        if match and match[2] == "Im":
            header.zero.append(index)
        elif match and find_unit("field", unit):
            name = f"B{match[1]}"
        elif match and not find_unit("length", unit):
            name = f"{name} in {unit}"
        header.names.append(f"{name} [{unit}]")
    return header
