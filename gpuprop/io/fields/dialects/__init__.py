"""The headers that programs write above a map's rows.

Each reader takes the lines above the rows and the number of columns, and returns None unless they are its own.
"""

from gpuprop.io.fields.dialects import ansys, bdsim, comsol, cst, g4beamline, opera
from gpuprop.io.fields.dialects.header import Header


def read_header(lines: list[str], width: int) -> Header | None:
    filled = [line.strip() for line in lines if line.strip()]
    found = (dialect.read_header(filled, width) for dialect in (opera, g4beamline, bdsim, ansys, comsol, cst))
    return next(filter(None, found), None)
