"""The .fld files of Ansys Maxwell. The rows are in SI units, whatever units the header gives the grid in."""

import re

from gpuprop.errors import InputError
from gpuprop.io.fields.dialects.header import Header
from gpuprop.io.units import unit_factor

TITLE = re.compile(r'(?:(\w+)[\s,;]+(\w+)[\s,;]+(\w+)[\s,;]+)?(Complex )?(Vector|Scalar) data\s*"?([^"]*)')
QUANTITY = re.compile(r"([-+]?[\d.]*\d(?:[eE][-+]?\d+)?)\s*([A-Za-z]+)")


def read_header(lines: list[str], width: int) -> Header | None:
    title = next(filter(None, map(TITLE.match, lines)), None)
    if title is None:
        return None
    if title[4] or title[5] == "Scalar" or width != 6:
        raise InputError(f"the Ansys file holds '{title[0][:80]}'; export the real vector B")
    axes = [name.lower() for name in title.groups()[:3]] if title[1] else ["x", "y", "z"]
    if axes != ["x", "y", "z"]:
        raise InputError(f"the Ansys grid is in {', '.join(axes)}; export it in Cartesian coordinates")
    is_b = re.fullmatch(r"(Smooth\()?(<Bx,By,Bz>|B|B_Vector)\)?", title[6].replace(" ", ""))
    components = [f"B{axis}" if is_b else f"{title[6]} {i + 1}" for i, axis in enumerate(axes)]
    header = Header(axes + components, units={"length": "m", "field": "T"})
    for line in lines:
        if "Min:" in line and (sizes := QUANTITY.findall(line)):
            header.extent = max(abs(float(size)) * unit_factor("length", unit) for size, unit in sizes) / 1e3
    return header
