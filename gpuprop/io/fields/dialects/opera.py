"""Opera tables: the counts of nodes, a numbered line for each column, and a line that starts with 0."""

import math
import re

from gpuprop.errors import InputError
from gpuprop.io.fields.dialects.header import Header

COLUMN = re.compile(r"\s*(\d+)\s+([A-Za-z][^\s\[]*)\s*(?:\[(.*)\])?[\s,;]*")
END = re.compile(r"\s*0\s*(?:\[(.*)\])?[\s,;]*")
SYSTEMS = {"CGS": ("cm", "gauss"), "SI": ("m", "T"), "MKS": ("m", "T")}
COUNTS = re.compile(r"(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?")


def read_header(lines: list[str], width: int) -> Header | None:
    columns = [match for line in lines if (match := COLUMN.fullmatch(line))]
    if len(columns) < 4 or [int(match[1]) for match in columns] != list(range(1, len(columns) + 1)):
        return None
    if len(columns) != width:
        raise InputError(f"the Opera header names {len(columns)} columns, but the rows have {width}")
    overall = next((match[1] for line in lines if (match := END.fullmatch(line))), None) or ""
    length, field = SYSTEMS.get(overall.upper(), (overall, ""))
    header = Header([])
    for _, name, unit in (match.groups() for match in columns):
        if not unit or unit.upper() in ("LENGU", "FLUXU", "1"):  # "whatever the model's units are"
            unit = length if name.upper() in ("X", "Y", "Z", "R") else field
        header.names.append(f"{name} [{unit}]" if unit else name)
    if match := next(filter(None, map(COUNTS.fullmatch, lines)), None):
        counts = [int(count) for count in match.groups()[:3]]
        # Some writers put the number of rows in all three places.
        header.counts = (math.prod(counts), *(counts[:1] if len(set(counts)) == 1 else []))
    return header
