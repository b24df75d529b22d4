"""BDSIM's field maps: lines such as "nx> 7", then the columns' names after "!". Lengths are in cm."""

import math
import re

from gpuprop.errors import InputError
from gpuprop.io.fields.dialects.header import Header


def read_header(lines: list[str], width: int) -> Header | None:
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
