"""The headers that programs write above a map's rows.

Each reader takes the lines above the rows and the number of columns, and returns None unless they are its own.
"""

import dataclasses
import math
import re

from gpuprop.errors import InputError, log
from gpuprop.io.units import find_unit, parse_number, unit_factor

OPERA_COLUMN = re.compile(r"\s*(\d+)\s+([A-Za-z][^\s\[]*)\s*(?:\[(.*)\])?[\s,;]*")
OPERA_END = re.compile(r"\s*0\s*(?:\[(.*)\])?[\s,;]*")
OPERA_SYSTEMS = {"CGS": ("cm", "gauss"), "SI": ("m", "T"), "MKS": ("m", "T")}
OPERA_COUNTS = re.compile(r"(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?")

G4BEAMLINE_COLUMNS = {"grid": "x y z Bx By Bz Ex Ey Ez", "cylinder": "r z Br Bz Er Ez"}

ANSYS_TITLE = re.compile(r'(?:(\w+)[\s,;]+(\w+)[\s,;]+(\w+)[\s,;]+)?(Complex )?(Vector|Scalar) data\s*"?([^"]*)')
ANSYS_QUANTITY = re.compile(r"([-+]?[\d.]*\d(?:[eE][-+]?\d+)?)\s*([A-Za-z]+)")

COMSOL_KEY = re.compile(r'%\s*(Model|Version|Dimension|Nodes|Expressions|Length unit)\s*[:,;][\s,;]*"?([^",;]*)')
COMSOL_NAME = re.compile(r'[^\s,;"(]+(?:\s*\([^)]*\))?')
COMSOL_PARAMETER = re.compile(r"@\s*(\d+:\s*)?\w+=[^\s,;]+")
COMSOL_PHYSICS = re.compile(r"^(\w+\.)+")

CST_COLUMN = re.compile(r"(\w+)\s*\[([^\]]*)\]")
CST_COMPONENT = re.compile(r"B?([xyz])(Re|Im)?", re.IGNORECASE)
CST_TESLA = re.compile(r"(V[.*]?s|Wb)/m\^?2")


@dataclasses.dataclass
class Header:
    names: list[str]  # of the columns in order, with their units
    counts: tuple[int, ...] = ()  # the numbers of rows that would agree with it
    units: dict[str, str] = dataclasses.field(default_factory=dict)  # by dimension, as the format implies them
    factor: float = 1.0
    reflections: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    zero: list[int] = dataclasses.field(default_factory=list)  # columns that a static magnetic field leaves at zero
    extent: float | None = None  # the largest size of a coordinate, in the rows' unit


def _opera(lines: list[str], width: int) -> Header | None:
    """Opera tables: the counts of nodes, a numbered line for each column, and a line that starts with 0."""
    columns = [match for line in lines if (match := OPERA_COLUMN.fullmatch(line))]
    if len(columns) < 4 or [int(match[1]) for match in columns] != list(range(1, len(columns) + 1)):
        return None
    if len(columns) != width:
        raise InputError(f"the Opera header names {len(columns)} columns, but the rows have {width}")
    overall = next((match[1] for line in lines if (match := OPERA_END.fullmatch(line))), None) or ""
    length, field = OPERA_SYSTEMS.get(overall.upper(), (overall, ""))
    header = Header([])
    for _, name, unit in (match.groups() for match in columns):
        if not unit or unit.upper() in ("LENGU", "FLUXU", "1"):  # "whatever the model's units are"
            unit = length if name.upper() in ("X", "Y", "Z", "R") else field
        header.names.append(f"{name} [{unit}]" if unit else name)
    if match := next(filter(None, map(OPERA_COUNTS.fullmatch, lines)), None):
        counts = [int(count) for count in match.groups()[:3]]
        # Some writers put the number of rows in all three places.
        header.counts = (math.prod(counts), *(counts[:1] if len(set(counts)) == 1 else []))
    return header


def _number(arguments: dict[str, str], name: str, default: float) -> float:
    value = parse_number(arguments[name]) if name in arguments else default
    if value is None or not math.isfinite(value):
        raise InputError(f"the G4beamline header's {name} is '{arguments[name]}', which is not a number")
    return value


def _g4beamline(lines: list[str], width: int) -> Header | None:
    """G4beamline's field maps: commands such as `param` and `grid`, then `data` and a row for each node."""
    commands: dict[str, dict[str, str]] = {}
    for line in lines:
        if not line.startswith(("#", "*")):
            arguments = re.findall(r'(\w+)=("[^"]*"|\S*)', line)
            commands.setdefault(re.split(r"[\s,;]", line)[0], {}).update(arguments)
    kind = next((kind for kind in G4BEAMLINE_COLUMNS if "nZ" in commands.get(kind, {})), None)
    if kind is None:
        return None
    names = G4BEAMLINE_COLUMNS[kind].split()
    rank = len(names) // 3
    extensions = {f"extend{axis.upper()}": axis for axis in names[:rank] if axis != "r"}
    if "data" not in commands:
        raise InputError("this G4beamline map lists its components in blocks; write it with a data section instead")
    if unsupported := set(commands) - {"param", "data", kind, *extensions}:
        raise InputError(f"the G4beamline command '{min(unsupported)}' is not understood")
    if width not in (2 * rank, 3 * rank):
        raise InputError(f"a G4beamline {kind} has {2 * rank} or {3 * rank} columns, but the rows have {width}")
    header = Header(names[:width], units={"length": "mm", "field": "T"}, zero=list(range(2 * rank, width)))
    header.counts = (math.prod(int(_number(commands[kind], f"n{axis.upper()}", 2)) for axis in names[:rank]),)
    header.factor = _number(commands.get("param", {}), "normB", 1)
    if (current := _number(commands.get("param", {}), "current", 1)) != 1:
        log.info(
            f"the G4beamline map is taken at its own current, {current:g}; for a current I, scale by I/{current:g}"
        )
    for command, axis in extensions.items():
        if command in commands:
            flipped = re.findall(r"\w+", commands[command].get("flip", ""))
            if not set(flipped) <= set(names[rank:]):
                raise InputError(f"{command} flips {', '.join(flipped)}, but the map has {', '.join(names[rank:])}")
            header.reflections[axis] = [name[1:] for name in flipped if name.startswith("B")]
    return header


def _bdsim(lines: list[str], width: int) -> Header | None:
    """BDSIM's field maps: lines such as "nx> 7", then the columns' names after "!". Lengths are in cm."""
    counts = {match[1]: int(match[2]) for line in lines if (match := re.match(r"n([xyzt])\s*>[\s,;]*(\d{1,9})", line))}
    if not counts:
        return None
    if "t" in counts:
        raise InputError("this BDSIM map varies in time, and only a static field can be used")
    names = next((re.findall(r"\w+", line) for line in reversed(lines) if line.startswith("!")), [])
    if len(names) != width:
        raise InputError(f"the BDSIM header names {len(names)} columns after '!', but the rows have {width}")
    names = [re.sub(r"^F(?=[xyz]$)", "B", name) for name in names]
    return Header(names, (math.prod(counts.values()),), {"length": "cm", "field": "T"})


def _ansys(lines: list[str], width: int) -> Header | None:
    """The .fld files of Ansys Maxwell. The rows are in SI units, whatever units the header gives the grid in."""
    title = next(filter(None, map(ANSYS_TITLE.match, lines)), None)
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
        if "Min:" in line and (sizes := ANSYS_QUANTITY.findall(line)):
            header.extent = max(abs(float(size)) * unit_factor("length", unit) for size, unit in sizes) / 1e3
    return header


def _comsol(lines: list[str], width: int) -> Header | None:
    """COMSOL's spreadsheet export: lines such as "% Nodes: 8", then the columns' names, such as "mf.Bx (T)"."""
    keys = {match[1]: match[2].strip() for line in lines if (match := COMSOL_KEY.match(line))}
    names = COMSOL_NAME.findall(COMSOL_PARAMETER.sub("", lines[-1].lstrip("% "))) if lines else []
    is_export = "COMSOL" in keys.get("Version", "") or {"Nodes", "Expressions"} <= set(keys)
    is_marked = is_export or "Length unit" in keys or any(map(COMSOL_PHYSICS.match, names))
    if not is_marked or len(names) != width or COMSOL_KEY.match(lines[-1]):
        return None
    if "VectorX" in names:
        log.info("COMSOL does not say which vector its arrows show; it is taken as B")
    names = [re.sub(r"^Vector(?=[XYZR]$)", "B", COMSOL_PHYSICS.sub("", name)) for name in names]
    header = Header(names, (int(keys["Nodes"]),) if keys.get("Nodes", "").isdecimal() else ())
    if length := keys.get("Length unit", "m" if is_export else None):
        header.units["length"] = length
    return header


def _cst(lines: list[str], width: int) -> Header | None:
    """CST Studio's ASCII export: names with units, above a line of dashes. Only its unit may tell B from a position."""
    if len(lines) < 2 or not re.fullmatch(r"-{5,}[-\s,;]*", lines[-1]):
        return None
    columns = CST_COLUMN.findall(lines[-2])
    if len(columns) != width:
        return None
    header = Header([])
    for index, (name, unit) in enumerate(columns):
        unit = "T" if CST_TESLA.fullmatch(unit.replace(" ", "")) else unit
        match = CST_COMPONENT.fullmatch(name)
        if match and match[2] == "Im":
            header.zero.append(index)
        elif match and find_unit("field", unit):
            name = f"B{match[1]}"
        elif match and not find_unit("length", unit):
            name = f"{name} in {unit}"
        header.names.append(f"{name} [{unit}]")
    return header


def read_header(lines: list[str], width: int) -> Header | None:
    filled = [line.strip() for line in lines if line.strip()]
    found = (read(filled, width) for read in (_opera, _g4beamline, _bdsim, _ansys, _comsol, _cst))
    return next(filter(None, found), None)
