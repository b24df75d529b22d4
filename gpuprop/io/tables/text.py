"""A table in a text file, read a block at a time."""

import importlib.util
import os
import re
from collections.abc import Collection, Iterator

import numpy as np

from gpuprop.errors import InputError, install_hint, log
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.table import Block, Table
from gpuprop.io.tables.text_layout import find_layout, is_blank, is_comment, split_cells
from gpuprop.io.tables.text_lines import MAX_LINE, text_blocks

BLOCK = 1 << 22  # characters
LARGE = 1 << 22  # bytes: from here on pyarrow parses, where it is installed
MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
INTEGER = re.compile(r"([-+]?[0-9]{1,20})|([-+]?[0-9]{16,20})[.,]0*")  # the second has more digits than a float holds
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
SUMMARY = re.compile(r"(grand |sub)?total:?|sum:?|mean:?|average:?", re.IGNORECASE)
TO_PYTHON = str.maketrans({"D": "e", "d": "e", "\N{MINUS SIGN}": "-", ",": ".", "_": "?"})


class TextTable(Table):
    def __init__(self, path: FilePath) -> None:
        self.path = path
        with blaming(path):
            self.layout = find_layout(next(text_blocks(path, MAX_LINE), "").split("\n"))
            header = self.layout.header or [""] * self.layout.width
            self.names = [name or f"column {i + 1}" for i, name in enumerate(header)]
            if len(set(self.names)) < len(self.names) and self.layout.header_is_comment:
                self.layout.header, self.names = None, [f"column {i + 1}" for i in range(len(header))]
            if repeated := [name for i, name in enumerate(self.names) if name in self.names[:i]]:
                raise InputError(f"two columns are named '{repeated[0]}'; rename one")
        self._decimal: str | None = None  # the decimal mark seen in the file so far
        self._large = os.path.getsize(path) > LARGE
        if self._large and importlib.util.find_spec("pyarrow") is None:
            self._large = False
            log.info(f"{path}: large text reads many times faster with pyarrow; {install_hint('io')}")

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        line, skip = 1, self.layout.skip
        for text in text_blocks(self.path, BLOCK):
            if skip:
                text, line, skip = text.split("\n", skip)[-1], skip + 1, 0
            with blaming(self.path):
                yield (self._large and self._parse_quickly(text, numeric, others)) or self._parse(
                    text, line, numeric, others
                )
            line += text.count("\n")

    def _parse(self, text: str, first_line: int, numeric: Collection[str], others: Collection[str]) -> Block:
        layout, rows, lines = self.layout, [], []
        for number, line in enumerate(text.split("\n"), first_line):
            if is_blank(line) or is_comment(line):
                continue
            cells = split_cells(line, layout.delimiter)
            if len(cells) != layout.width:
                cells = self._fit(cells, line, number)
            if cells != layout.header:  # files joined with cat repeat it
                rows.append(cells)
                lines.append(number)
        columns = dict(zip(self.names, zip(*rows, strict=True) if rows else [()] * layout.width, strict=True))
        if self._decimal is None:
            self._find_decimal_mark([columns[name] for name in numeric or others])
        block = {name: self._floats(columns[name], name, lines) for name in numeric}
        return block | {
            name: self._plain(columns[name]) for name in others if any(columns[name]) or self._is_named(name)
        }

    def _is_named(self, name: str) -> bool:
        return name in (self.layout.header or ())

    def _fit(self, cells: list[str], line: str, number: int) -> list[str]:
        """Mend a row that has a comment, or a delimiter too many or too few, at its end."""
        width = self.layout.width
        cells = split_cells(line.partition("#")[0], self.layout.delimiter)
        if len(cells) == width - 1 and self.layout.header and not self.layout.header[-1]:
            cells.append("")
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"line {number} has {len(cells)} cells where the table has {width}: '{line[:60]}'")
        return cells[:width]

    def _find_decimal_mark(self, columns: list[tuple[str, ...]]) -> None:
        with_comma = [cell for column in columns for cell in column if "," in cell]
        if any("." in cell for column in columns for cell in column) and not (
            with_comma and self.layout.delimiter == ";"
        ):
            self._decimal = "."
        elif with_comma:
            if self.layout.delimiter != ";" and all(map(THOUSANDS.fullmatch, with_comma)):
                raise InputError(f"the comma in '{with_comma[0]}' may mark decimals or thousands; save with points")
            self._decimal = ","

    def _number(self, cell: str) -> float:
        if cell.casefold() in MISSING:
            return np.nan
        if ("." if self._decimal == "," else ",") in cell and THOUSANDS.fullmatch(cell):
            raise ValueError
        return float(cell.partition("#")[0].translate(TO_PYTHON))

    def _floats(self, cells: tuple[str, ...], name: str, lines: list[int]) -> np.ndarray:
        values = dict.fromkeys(cells, 0.0)  # a detector's table repeats most of its numbers
        for cell in values:
            try:
                values[cell] = self._number(cell)
            except ValueError:
                i = cells.index(cell)
                mixed = "; use one decimal mark, and none for thousands" if re.fullmatch(r"[-+\d.,eE ]+", cell) else ""
                raise InputError(f"line {lines[i]}, column '{name}': '{cell[:40]}' is not a number{mixed}") from None
        return np.array([values[cell] for cell in cells], float)

    def _plain(self, cells: tuple[str, ...]) -> np.ndarray:
        """A column in the first type that holds it exactly: integers, floats, or text."""
        whole = [int(match[1] or match[2]) for cell in cells if (match := INTEGER.fullmatch(cell))]
        low, high = min(whole, default=0), max(whole, default=0)
        if len(whole) == len(cells) and low >= -(2**63) and high < (2**64 if low >= 0 else 2**63):
            return np.array(whole, np.uint64 if low >= 0 and high >= 2**53 else np.int64)
        if max(-low, high) <= 2**53:
            try:
                return np.array([self._number(cell) for cell in cells])
            except ValueError:
                pass
        if len(whole) == len(cells) - 1 > 0 and SUMMARY.fullmatch(cells[-1]):
            raise InputError(f"the row '{cells[-1]}' is a summary of the others; remove it")
        return np.array(cells, str)

    def _parse_quickly(self, text: str, numeric: Collection[str], others: Collection[str]) -> Block | None:
        """Returns None for an irregular block, which is then left to the slower parser."""
        import pyarrow
        from pyarrow import compute, csv

        data, delimiter = text.encode(), self.layout.delimiter
        if delimiter == " ":
            data = b"\n".join(map(b" ".join, map(bytes.split, data.split(b"\n")))) if _is_padded(data) else data
        if any(mark.encode() in data for mark in "#%!") or b"//" in data:
            return None
        if self._decimal is None and b"," in data and delimiter != ",":
            return None
        if not others:
            data = data.replace(b"D", b"e") if b"D" in data else data
        types = {**dict.fromkeys(numeric, pyarrow.float64()), **dict.fromkeys(others, pyarrow.string())}
        try:
            table = csv.read_csv(
                pyarrow.BufferReader(data),
                csv.ReadOptions(column_names=self.names, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=delimiter),
                csv.ConvertOptions(column_types=types, include_columns=list(types), decimal_point=self._decimal or "."),
            )
        except pyarrow.ArrowInvalid:
            return None
        if any(table[name].null_count for name in numeric):  # it may be a blank row
            return None
        self._decimal = self._decimal or ("." if b"." in data else None)
        block = {name: table[name].to_numpy() for name in numeric}
        for name in others:
            cells = compute.utf8_trim_whitespace(table[name])
            block[name] = self._cast(cells)
            if not self._is_named(name) and not compute.max(compute.utf8_length(cells)).as_py():
                del block[name]
        return block

    def _cast(self, cells: object) -> np.ndarray:
        import pyarrow
        from pyarrow import compute

        if compute.all(compute.match_substring_regex(cells, r"^-?[0-9]{1,15}$")).as_py():
            return np.asarray(compute.cast(cells, pyarrow.int64()))
        if (
            self._decimal == "."
            and compute.all(compute.match_substring_regex(cells, r"^-?[0-9]{1,15}($|[.eE])")).as_py()
        ):
            try:
                return np.asarray(compute.cast(cells, pyarrow.float64()))
            except pyarrow.ArrowInvalid:
                pass
        return self._plain(tuple(pyarrow.chunked_array(cells).to_pylist()))


def _is_padded(data: bytes) -> bool:
    return data.startswith(b" ") or any(run in data for run in (b"  ", b"\t", b"\n ", b" \n"))
