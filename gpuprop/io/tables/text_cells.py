"""Quoted cells of text: those with line breaks, and the escaping in gpuprop's own CSV files."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from gpuprop.io.tables.text_layout import is_comment
from gpuprop.io.tables.text_lines import MAX_LINE

# How a cell starts that a spreadsheet would evaluate. Apostrophes before that are escaped too, so none is lost.
FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
CELL = re.compile(r'(?:^|,)("(?:[^"]|"")*"|[^,]*)')
BREAK = "\uffff"  # a Unicode noncharacter, so it can stand for a line break within a cell
OPEN_CELL = re.compile(r'(?:^|[,;|\s])"(?:[^"]|"")*+$')
CELL_END = re.compile(r'(?:[^"]|"")*+"(?:$|[,;|\s])')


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


def whole_records(blocks: Iterable[str]) -> Iterator[str]:
    """Blank lines follow a joined row, so that the later ones keep their numbers."""
    held: list[str] = []
    size = 0
    for text in blocks:
        if not held and '"' not in text:
            yield text
            continue
        done: list[str] = []
        for line in text.split("\n")[:-1]:
            odd = line.count('"') % 2
            if held and odd and CELL_END.match(line):
                done += [BREAK.join([*held, line]), *[""] * len(held)]
                held = []
            elif held and not odd and size < MAX_LINE:
                held.append(line)
                size += len(line) + 1
            else:
                done, held, size = done + held if held else done, [], 0  # a stray quote joins nothing
                (held if odd and not is_comment(line) and OPEN_CELL.search(line) else done).append(line)
        if done:
            yield "\n".join(done) + "\n"
    if held:
        yield "\n".join(held) + "\n"
