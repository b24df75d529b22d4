"""COMSOL's spreadsheet export: lines such as "% Nodes: 8", then the columns' names, such as "mf.Bx (T)"."""

import re

from gpuprop.errors import log
from gpuprop.io.fields.dialects.header import Header

KEY = re.compile(r'%\s*(Model|Version|Dimension|Nodes|Expressions|Length unit)\s*[:,;][\s,;]*"?([^",;]*)')
NAME = re.compile(r'[^\s,;"(]+(?:\s*\([^)]*\))?')
PARAMETER = re.compile(r"@\s*(\d+:\s*)?\w+=[^\s,;]+")
PHYSICS = re.compile(r"^(\w+\.)+")


def read_header(lines: list[str], width: int) -> Header | None:
    keys = {match[1]: match[2].strip() for line in lines if (match := KEY.match(line))}
    names = NAME.findall(PARAMETER.sub("", lines[-1].lstrip("% "))) if lines else []
    is_export = "COMSOL" in keys.get("Version", "") or {"Nodes", "Expressions"} <= set(keys)
    is_marked = is_export or "Length unit" in keys or any(map(PHYSICS.match, names))
    if not is_marked or len(names) != width or KEY.match(lines[-1]):
        return None
    if "VectorX" in names:
        log.info("COMSOL does not say which vector its arrows show; it is taken as B")
    names = [re.sub(r"^Vector(?=[XYZR]$)", "B", PHYSICS.sub("", name)) for name in names]
    header = Header(names, (int(keys["Nodes"]),) if keys.get("Nodes", "").isdecimal() else ())
    if length := keys.get("Length unit", "m" if is_export else None):
        header.units["length"] = length
    return header
