"""Works out a text table's delimiter, header and first row from its opening lines."""

import collections
import csv
import dataclasses
import re

from gpuprop.errors import InputError
from gpuprop.io.units import is_unit

DELIMITERS = (";", "\t", ",", "|", " ")  # the last stands for any run of white space
COMMENT = ("#", "%", "//", "!")
NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}]?((\d+([.,]\d+|\.)?|[.,]\d+)([eEdD][-+\N{MINUS SIGN}]?\d+)?|nan|inf(inity)?)", re.I
)


@dataclasses.dataclass
class TextLayout:
    delimiter: str
    width: int
    skip: int  # lines before the first row
    header: list[str] | None
    header_is_comment: bool
    preamble: list[str]


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            spaced = " ".join(line.split()) if delimiter == " " else line
            return [cell.strip() for cell in next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error as error:
            raise InputError(f"the quotes in '{line[:60]}' cannot be read ({error})") from error
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def is_comment(line: str) -> bool:
    start = line.lstrip().lstrip('"')
    return start.startswith(COMMENT) and not start.startswith(("#N/A", "#DIV", "#VALUE", "#NUM", "#REF"))


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\N{NO-BREAK SPACE}\f')


def _numbers(cells: list[str]) -> int:
    return sum(NUMBER.fullmatch(cell) is not None for cell in cells)


def is_marked_row(line: str, layout: TextLayout) -> bool:
    """Whether a line that starts like a comment has the cells of a row."""
    cells = split_cells(line, layout.delimiter)
    return len(cells) == layout.width and 2 * _numbers(cells[1:]) >= layout.width


def _choose_delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most numeric cells. Of equal ones, it takes that with the most even rows."""

    def score(delimiter: str) -> tuple[int, int, int]:
        rows = [split_cells(line, delimiter) for line in lines]
        numbers = sum(map(_numbers, rows))
        if not numbers:
            return 0, 0, len(rows[-1])
        # White space cannot show an empty cell, so it yields to tabs unless those only align the columns.
        return numbers, -len({len(row) for row in rows if _numbers(row)}), 0

    return max(DELIMITERS, key=score)


def _header_cells(line: str, delimiter: str, width: int) -> list[str] | None:
    text = line.lstrip(" #%/!") if is_comment(line) else line
    for separator in (delimiter, " ", ","):
        cells = split_cells(text, separator)
        if separator == " ":  # "x [mm]" is one name
            cells = re.findall(r'[^\s\[("]+(?:\s*[\[(][^\])]*[\])])?|[\[(][^\])]*[\])]', text.replace('"', " "))
            if len(cells) != width:
                cells = split_cells(text, " ")
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if len(cells) in (width, width - 1) and not _numbers(cells) and 2 * sum(map(bool, cells)) > width:
            return cells
    return None


def find_layout(lines: list[str]) -> TextLayout:
    content = [i for i, line in enumerate(lines) if not (is_blank(line) or is_comment(line) or line.startswith("sep="))]
    if not content:
        raise InputError("there is no table in it")
    sample = [lines[i] for i in content[-40:]]
    delimiter = _choose_delimiter(sample)
    rows = [cells for line in sample if _numbers(cells := split_cells(line, delimiter))]
    if not rows:
        header = split_cells(lines[content[-1]], delimiter)
        return TextLayout(delimiter, len(header), content[-1] + 1, header, False, lines[: content[-1]])
    # The rows with the most numbers decide, so that a title with a number in it does not.
    votes: collections.Counter[int] = collections.Counter()
    for cells in rows:
        votes[len(cells)] += _numbers(cells)
    width = votes.most_common(1)[0][0]
    first = next(
        i
        for i in content
        if (len(cells := split_cells(lines[i], delimiter)) == width and _numbers(cells) > 1) or i == content[-1]
    )
    layout = TextLayout(delimiter, width, first, None, False, lines[:first])
    _find_header(layout, lines, first)
    return layout


def _find_header(layout: TextLayout, lines: list[str], first: int) -> None:
    """The last line above the rows that names every column, with a line of units if one follows it."""
    units, skip = None, None
    has_spare_cell = not split_cells(lines[first], layout.delimiter)[-1]  # the rows end with a delimiter
    for i in sorted(reversed(range(first)), key=lambda i: is_comment(lines[i])):
        cells = _header_cells(lines[i], layout.delimiter, layout.width)
        if cells is None or (len(cells) < layout.width and not has_spare_cell):
            continue
        cells += [""] * (layout.width - len(cells))
        if sum(map(is_unit, cells)) > layout.width / 2 and units is None:
            units, skip = [cell.strip("[]() ").removeprefix("-") for cell in cells], i + 1
            continue
        layout.header_is_comment = is_comment(lines[i])
        layout.header = [f"{n} [{u}]" if u else n for n, u in zip(cells, units or [""] * layout.width, strict=True)]
        # Lines between the header and the first complete row count as rows, so that none is skipped unseen.
        layout.skip = skip or i + 1
        if layout.header_is_comment:  # it may be only a remark, with titles below it
            below = (j for j in range(i + 1, first) if not is_comment(lines[j]))
            rows = (j for j in below if 2 * _numbers(split_cells(lines[j], layout.delimiter)) > layout.width)
            layout.skip = next(rows, first)
        return
    above = [line for line in lines[:first] if not is_blank(line) and not is_comment(line)]
    names = split_cells(above[-1], layout.delimiter) if above else []
    if len(names) > 3 and not _numbers(names) and layout.delimiter != " ":
        raise InputError(f"the header names {len(names)} columns, but line {first + 1} has {layout.width}")
