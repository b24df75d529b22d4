"""G4beamline's field maps: commands such as `param` and `grid`, then `data` and a row for each node."""

import math
import re

from gpuprop.errors import InputError, log
from gpuprop.io.fields.dialects.header import Header
from gpuprop.io.units import parse_number

COLUMNS = {"grid": "x y z Bx By Bz Ex Ey Ez", "cylinder": "r z Br Bz Er Ez"}


def _number(arguments: dict[str, str], name: str, default: float) -> float:
    value = parse_number(arguments[name]) if name in arguments else default
    if value is None or not math.isfinite(value):
        raise InputError(f"the G4beamline header's {name} is '{arguments[name]}', which is not a number")
    return value


def read_header(lines: list[str], width: int) -> Header | None:
    commands: dict[str, dict[str, str]] = {}
    for line in lines:
        if not line.startswith(("#", "*")):
            arguments = re.findall(r'(\w+)=("[^"]*"|\S*)', line)
            commands.setdefault(re.split(r"[\s,;]", line)[0], {}).update(arguments)
    kind = next((kind for kind in COLUMNS if "nZ" in commands.get(kind, {})), None)
    if kind is None:
        return None
    names = COLUMNS[kind].split()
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
