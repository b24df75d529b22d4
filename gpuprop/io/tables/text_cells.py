"""Escapes text in gpuprop's own CSV files, and restores it when they are read."""

import re

import numpy as np

# How a cell starts that a spreadsheet would evaluate. Apostrophes before that are escaped too, so none is lost.
FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
CELL = re.compile(r'(?:^|,)("(?:[^"]|"")*"|[^,]*)')


def escaped(text: str) -> str:
    return f"'{text}" if FORMULA.match(text) else text


def quoted_cells(line: str) -> list[bool]:
    return [cell.startswith('"') for cell in CELL.findall(line)]


def as_written(column: np.ndarray, quoted: bool) -> np.ndarray:
    """Text without the apostrophes that `escaped` added, and booleans from a bare True and False."""
    if column.dtype.kind != "U" or not len(column):
        return column
    if not quoted and np.isin(column, ("True", "False")).all():
        return np.asarray(column == "True")
    for row in np.flatnonzero(np.char.startswith(column, "'")):
        if FORMULA.match(column[row]):
            column[row] = column[row][1:]
    return column
