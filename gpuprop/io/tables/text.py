"""A table in a text file, read a block at a time."""

import contextlib
import importlib.util
import itertools
import os
import re
from collections.abc import Callable, Collection, Iterator

import numpy as np

from gpuprop.errors import InputError, install_hint, log, warn
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.table import Block, Table, text_column
from gpuprop.io.tables.text_cells import BREAK, as_written, quoted_cells, whole_records
from gpuprop.io.tables.text_layout import NUMBER, find_layout, is_blank, is_comment, is_marked_row, split_cells
from gpuprop.io.tables.text_lines import MAX_LINE, text_blocks

BLOCK = 1 << 22  # characters
LARGE = 1 << 22  # bytes: from here on pyarrow parses, where it is installed
MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
INTEGER = re.compile(r"([-+]?[0-9]{1,20})|([-+]?[0-9]{16,20})[.,]0*")  # the second has more digits than a float holds
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
SUMMARY = re.compile(r"(grand |sub)?total:?|sum:?|mean:?|average:?", re.IGNORECASE)
# What another script looks like in the Western code page.
GARBLED = re.compile("[\xa1-\xff\u0152-\u0192\u2018-\u203a]{3}|\ufffd")
TO_PYTHON = str.maketrans({"D": "e", "d": "e", "\N{MINUS SIGN}": "-", ",": ".", "_": "?"})


class TextTable(Table):
    def __init__(self, path: FilePath, encoding: str | None = None) -> None:
        self.path, self._encoding = path, encoding
        self._reported: set[str] = set()
        self._is_own = False
        self._quoted: set[str] = set()  # the columns that are text, whatever they look like
        with blaming(path):
            lines = next(whole_records(text_blocks(path, MAX_LINE, encoding)), "").split("\n")
            self.layout = find_layout(lines)
            self.remarks = self.layout.preamble
            rows = (line for line in lines[self.layout.skip :] if not (is_blank(line) or is_comment(line)))
            self._first_row = next(rows, "label")
            first = split_cells(self._first_row, self.layout.delimiter)[0]
            self._starts_with_label = not (NUMBER.fullmatch(first) or self.layout.header_is_comment)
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

    def expect_own_text(self) -> None:
        self._is_own, quoted = True, quoted_cells(self._first_row)
        if len(quoted) == len(self.names) and not all(quoted):  # a program that saved it again may quote every cell
            self._quoted = set(itertools.compress(self.names, quoted))

    def _texts(self) -> Iterator[tuple[str, int]]:
        """The blocks of text below the header, each with the number of its first line."""
        line, skip = 1, self.layout.skip
        for text in whole_records(text_blocks(self.path, BLOCK, self._encoding)):
            if skip:
                text, line, skip = text.split("\n", skip)[-1], skip + 1, 0
            yield text, line
            line += text.count("\n")

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        for text, line in self._texts():
            with blaming(self.path):
                block = self._parse_with_pyarrow(text, numeric, others) if self._large else None
                block = block or self._parse(text, line, numeric, others)
            if self._is_own:
                block = {name: as_written(column, name in self._quoted) for name, column in block.items()}
            yield block

    def place_of(self, row: int, numeric: Collection[str]) -> str:
        lines = (number for text, line in self._texts() for number in self._rows(text, line, numeric)[1])
        return f"line {next(itertools.islice(lines, row, None))}"

    def _rows(self, text: str, first_line: int, numeric: Collection[str]) -> tuple[list[list[str]], list[int]]:
        """Each row's cells, and its line."""
        layout, rows, lines = self.layout, [], []
        for number, line in enumerate(text.split("\n"), first_line):
            if is_blank(line) or (is_comment(line) and not self._is_row(line, number, numeric)):
                continue
            cells = split_cells(line, layout.delimiter)
            if len(cells) != layout.width:
                cells = self._repair_row(cells, line, number)
            if cells != layout.header:  # files joined with cat repeat it
                rows.append(cells)
                lines.append(number)
        return rows, lines

    def _parse(self, text: str, first_line: int, numeric: Collection[str], others: Collection[str]) -> Block:
        layout, (rows, lines) = self.layout, self._rows(text, first_line, numeric)
        columns = dict(zip(self.names, zip(*rows, strict=True) if rows else [()] * layout.width, strict=True))
        if self._decimal is None:
            self._find_decimal_mark([columns[name] for name in numeric or others])
        block = {name: self._floats(columns[name], name, lines) for name in numeric}
        kept = [name for name in others if any(columns[name]) or self._is_named(name)]
        return block | {name: self._typed(columns[name], name) for name in kept}

    def _say_once(self, kind: str, message: str, say: Callable[[str], None] = warn) -> None:
        if kind not in self._reported:
            self._reported.add(kind)
            say(f"{self.path}: {message}")

    def _is_row(self, line: str, number: int, numeric: Collection[str]) -> bool:
        """Whether a line that starts like a comment is a row, as it is where the first column holds labels."""
        if not is_marked_row(line, self.layout):
            return False
        if self._starts_with_label and self.names[0] not in numeric:
            message = f"line {number} and its like are read as rows, though they start as comments do"
            self._say_once("label", message, log.info)
            return True
        self._say_once("comment", f"line {number} and its like look like rows, but are left out as comments")
        return False

    def _is_named(self, name: str) -> bool:
        return name in (self.layout.header or ())

    def _repair_row(self, cells: list[str], line: str, number: int) -> list[str]:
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
        has_point = any("." in cell for column in columns for cell in column)
        if has_point and not (with_comma and self.layout.delimiter == ";"):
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

    def _typed(self, cells: tuple[str, ...], name: str = "") -> np.ndarray:
        """A column in the first type that holds it exactly: integers, floats, or text."""
        if name in self._quoted:
            return text_column([cell.replace(BREAK, "\n") for cell in cells], name)
        whole = [int(match[1] or match[2]) for cell in cells if (match := INTEGER.fullmatch(cell))]
        low, high = min(whole, default=0), max(whole, default=0)
        if len(whole) == len(cells) and low >= -(2**63) and high < (2**64 if low >= 0 else 2**63):
            return np.array(whole, np.uint64 if low >= 0 and high >= 2**53 else np.int64)
        if max(-low, high) <= 2**53:
            with contextlib.suppress(ValueError):
                return np.array([self._number(cell) for cell in cells])
        if len(whole) == len(cells) - 1 > 0 and SUMMARY.fullmatch(cells[-1]):
            raise InputError(f"the row '{cells[-1]}' is a summary of the others; remove it")
        if cells and SUMMARY.fullmatch(cells[-1]) and cells.count(cells[-1]) == 1:
            self._say_once("summary", f"the row '{cells[-1]}' is read like the others; if it sums them up, remove it")
        garbled = next((cell for cell in cells if not cell.isascii() and GARBLED.search(cell)), None)
        if garbled and self._encoding is None:
            self._say_once("encoding", f"'{garbled[:40]}' looks garbled; give the file's `encoding`, as in cp1251")
        return text_column([cell.replace(BREAK, "\n") for cell in cells], name)

    def _parse_with_pyarrow(self, text: str, numeric: Collection[str], others: Collection[str]) -> Block | None:
        """Returns None for an irregular block, which is then left to the slower parser."""
        import pyarrow
        from pyarrow import compute, csv

        data, delimiter = text.encode(), self.layout.delimiter
        if delimiter == " " and _is_padded(data):
            data = b"\n".join(map(b" ".join, map(bytes.split, data.split(b"\n"))))
        if any(mark.encode() in data for mark in "#%!") or b"//" in data:
            return None
        if self._decimal is None and b"," in data and delimiter != ",":
            return None
        if not others:
            data = data.replace(b"D", b"e")  # Fortran's exponents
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
        block = {name: table[name].to_numpy() for name in numeric}
        if block and all(table[name].null_count for name in numeric) and np.isnan([*block.values()]).all(axis=0).any():
            return None  # it may be a blank row
        self._decimal = self._decimal or ("." if b"." in data else None)
        for name in others:
            cells = compute.utf8_trim_whitespace(table[name])
            block[name] = self._typed(tuple(cells.to_pylist()), name) if name in self._quoted else self._cast(cells)
            if not self._is_named(name) and not compute.max(compute.utf8_length(cells)).as_py():
                del block[name]
        return block

    def _cast(self, cells: object) -> np.ndarray:
        import pyarrow
        from pyarrow import compute

        if compute.all(compute.match_substring_regex(cells, r"^-?[0-9]{1,15}$")).as_py():
            return np.asarray(compute.cast(cells, pyarrow.int64()))
        if compute.all(compute.match_substring_regex(cells, r"^[0-9]{1,19}$")).as_py():  # such as geometry ids
            whole = np.asarray(compute.cast(cells, pyarrow.uint64()))
            return whole if whole.max() >= 2**53 else whole.astype(np.int64)
        are_decimals = compute.match_substring_regex(cells, r"^-?[0-9]{1,15}($|[.eE])")
        if self._decimal == "." and compute.all(are_decimals).as_py():
            with contextlib.suppress(pyarrow.ArrowInvalid):
                return np.asarray(compute.cast(cells, pyarrow.float64()))
        return self._typed(tuple(pyarrow.chunked_array(cells).to_pylist()))


def _is_padded(data: bytes) -> bool:
    return data.startswith(b" ") or any(run in data for run in (b"  ", b"\t", b"\n ", b" \n"))
