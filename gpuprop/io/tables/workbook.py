"""A sheet of an xlsx workbook, read as the text that it would be saved as."""

import contextlib
import csv
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from gpuprop.errors import InputError, require, unknown
from gpuprop.io.files import FilePath, as_input_error
from gpuprop.io.tables.compressed import TemporaryCopy
from gpuprop.io.tables.text import TextTable


def _as_text(path: FilePath, sheet: Any) -> TemporaryCopy:
    sheet.reset_dimensions()  # some programs state too few rows
    rows = list(sheet.iter_rows(values_only=True))
    width = max((i + 1 for row in rows for i, cell in enumerate(row) if cell is not None), default=0)
    copy = TemporaryCopy(path)
    with open(copy, "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([*row[:width], *[None] * (width - len(row))] for row in rows)
    return copy


def workbook_table(path: FilePath, sheet: str | None, suits: Callable[[Sequence[str]], bool]) -> TextTable:
    openpyxl = require("openpyxl", "io", "reading xlsx")
    damage = as_input_error(f"{path}: a truncated or damaged workbook", Exception)  # openpyxl may raise any
    with damage, open(path, "rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles
        sheets = {each.title: each for each in openpyxl.load_workbook(file, True, data_only=True).worksheets}
        if sheet is not None and sheet not in sheets:
            raise unknown("sheet", sheet, sheets)
        texts = {name: _as_text(path, each) for name, each in sheets.items() if sheet in (None, name)}
    if len(texts) == 1:
        return TextTable(texts.popitem()[1], "utf-8")
    tables = {}
    for name, text in texts.items():
        with contextlib.suppress(InputError):
            tables[name] = TextTable(text, "utf-8")
    tables = {name: table for name, table in tables.items() if suits(table.names)} or tables
    if len(tables) != 1:
        raise InputError(f"{path}: it has several sheets; choose among {', '.join(tables or texts)} with `tree`")
    return next(iter(tables.values()))
