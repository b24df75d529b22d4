"""Named columns, whatever file they come from."""

import abc
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from gpuprop.errors import InputError, log, unknown
from gpuprop.io.files import FilePath
from gpuprop.io.units import name_forms, plain

Block = dict[str, np.ndarray]
RawColumn = tuple[np.ndarray, np.ndarray | None] | None  # values, and the lengths of lists; None if unreadable
EVENT_LEVEL = ("eventnumber", "runnumber", "magfieldbz")  # EDM4hep stores these as lists of one
SETTINGS = "gpuprop_settings"  # the key under which Parquet and ROOT files keep a run's settings
MAX_TEXT = 1 << 26  # characters in a column whose cells are all padded to one very long one


class Table(abc.ABC):
    path: FilePath
    names: list[str]
    # Only lists with this prefix belong to the rows. Other lists may have the same lengths by chance.
    collection = ""
    remarks: Sequence[str] = ()  # the lines above the rows
    settings: str | None = None  # of the run that wrote it, as JSON

    @abc.abstractmethod
    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        """At least one block of rows. `numeric` columns come as float64, with NaN for an empty cell.

        The `others` keep their type, and are left out if they hold nested or uneven data.
        """

    def expect_own_text(self) -> None:  # noqa: B027
        """Say that gpuprop wrote the table. Only CSV, which has no types, makes use of that."""

    def whole(self, numeric: Collection[str], others: Collection[str] = ()) -> Block:
        return join_blocks(list(self.blocks(numeric, others)))

    def place_of(self, row: int, numeric: Collection[str]) -> str:
        """Where the user finds a row of `whole(numeric)`, for a message."""
        return f"row {row + 1}"


def find_column(names: Collection[str], aliases: Sequence[str], dimension: str = "number") -> str | None:
    """The column for the earliest alias that matches one. Letter case and a unit in the name are ignored."""
    forms = {name: name_forms(name, dimension) for name in names}
    for alias in aliases:
        found = [name for name in forms if alias in forms[name]]
        if len(found) > 1:
            raise InputError(f"the columns '{found[0]}' and '{found[1]}' mean the same; choose one with `columns`")
        if found:
            return found[0]
    return None


def named_column(names: Collection[str], wanted: str) -> str:
    """The column that a user named."""
    if wanted in names:
        return wanted
    found = [name for name in names if name.casefold() == wanted.casefold()]
    if len(found) != 1:
        raise unknown("column", wanted, found or names)
    return found[0]


def common_type(columns: Sequence[np.ndarray]) -> np.dtype:
    """A type that holds every column exactly, or text if no number type does.

    It is enough to pass the smallest and the largest value of each column.
    """
    filled = [column for column in columns if column.size] or list(columns)
    kinds = {column.dtype.kind for column in filled}
    if kinds & set("USO"):
        return np.result_type(*(column.astype(str) if column.dtype.kind != "S" else column for column in filled))
    dtype = np.result_type(*filled)
    whole = [column for column in filled if column.dtype.kind in "iu" and column.size]
    if dtype.kind != "f" or not whole:
        return dtype
    low, high = min(int(column.min()) for column in whole), max(int(column.max()) for column in whole)
    if "f" not in kinds and (low >= 0 or high < 2**63):
        return np.dtype(np.uint64 if low >= 0 else np.int64)
    return dtype if max(-low, high) <= 2**53 else np.dtype("U32")


def check_text_size(longest: int, rows: int, what: str) -> None:
    if longest > 1000 and longest * rows > MAX_TEXT:
        raise InputError(
            f"{what} has a cell of {longest:,} characters, and its {rows:,} rows at that width "
            f"pass the limit of {MAX_TEXT:,}; shorten the cell"
        )


def text_column(cells: Sequence[str], name: str = "") -> np.ndarray:
    check_text_size(max(map(len, cells), default=0), len(cells), f"the column '{name}'" if name else "a column")
    return np.array(cells, str)


def join_columns(columns: Sequence[np.ndarray]) -> np.ndarray:
    dtype = common_type(columns)
    check_text_size(dtype.itemsize // 4, sum(map(len, columns)), "a column")
    return np.concatenate([column.astype(dtype, copy=False) for column in columns])


def join_blocks(blocks: Sequence[Mapping[str, np.ndarray]]) -> Block:
    shared = [name for name in blocks[0] if all(name in block for block in blocks)]
    return {name: join_columns([block[name] for block in blocks]) for name in shared}


class Flattener:
    """Turns a row of lists for each event into a row for each track. The first numeric list sets the counts."""

    def __init__(self, table: Table, numeric: Collection[str]) -> None:
        self._path, self._collection, self._numeric, self._entry = table.path, table.collection, numeric, 0
        self.left_out: set[str] = set()

    def __call__(self, columns: Mapping[str, RawColumn]) -> Block:
        lists = [
            column[1]
            for name in self._numeric or list(columns)[:1]
            if (column := columns[name]) and column[1] is not None
        ]
        counts, block, before = lists[0] if lists else None, {}, len(self.left_out)
        for name, column in columns.items():
            values, own = column or (None, np.zeros(0))
            if own is not None and plain(name).endswith(EVENT_LEVEL) and (own == 1).all():
                own = None
            foreign = own is not None and not name.startswith(self._collection) and name not in self._numeric
            if values is not None and own is None:
                block[name] = values if counts is None else np.repeat(values, counts, axis=0)
            elif values is not None and own is not None and not foreign and np.array_equal(own, np.asarray(counts)):
                block[name] = values
            elif name in self._numeric:
                raise InputError(f"{self._path}: the column '{name}' does not have one number for each row")
            elif not foreign:
                self.left_out.add(name)
        for name in self._numeric:
            if block[name].dtype.kind not in "fiub":
                raise InputError(f"{self._path}: the column '{name}' holds text where numbers are needed")
            block[name] = block[name].astype(np.float64)
        if counts is not None:
            block.setdefault("entry", np.repeat(np.arange(len(counts)) + self._entry, counts))
            self._entry += len(counts)
        if len(self.left_out) > before:
            names = ", ".join(sorted(self.left_out))
            log.info(f"{self._path}: these columns hold nested or uneven data, so they are not carried: {names}")
        return block


class RenamedTable(Table):
    def __init__(self, table: Table, new_names: Mapping[str, str]) -> None:
        self.path, self.settings, self._table, self._new = table.path, table.settings, table, new_names
        self.names = [new_names.get(name, name) for name in table.names]

    def expect_own_text(self) -> None:
        self._table.expect_own_text()

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        old = dict(zip(self.names, self._table.names, strict=True))
        for block in self._table.blocks([old[name] for name in numeric], [old[name] for name in others]):
            yield {self._new.get(name, name): column for name, column in block.items()}
