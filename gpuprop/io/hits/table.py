"""Hits from a table that has a row, or an element of a list, for each."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.errors import InputError, log, warn
from gpuprop.hits import Hits
from gpuprop.io.hits.columns import ENTRY, HitColumns, find_hit_columns, no_column, refuse_true_rows
from gpuprop.io.hits.identifiers import TrackNumbers, geometry_ids, whole_numbers
from gpuprop.io.hits.values import measured_values
from gpuprop.io.tables.table import Block, Table
from gpuprop.io.tracks.unit_checks import commented_units

COMMENTED = {"length": "length", "time": "t", "t": "t", "d0": "l0", "z0": "l1"}  # from the names that tracks have


@dataclasses.dataclass(frozen=True)
class HitOptions:
    columns: Mapping[str, str]
    units: Mapping[str, str]
    tree: str | None
    collection: str | None
    encoding: str | None
    missing: Sequence[float] | None


class NumericArrays(Table):
    """Flat arrays of numbers in memory, which are handed on whole and without a copy."""

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self.path, self.names, self._columns = "the table", list(columns), columns

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        yield {name: self._columns[name] for name in (*numeric, *others)}


def numeric_arrays(source: Any, options: HitOptions) -> Table | None:
    """A mapping, DataFrame or structured array as such a table, if the columns of its hits are plain numbers."""
    if isinstance(source, Mapping):
        names = list(source)
    elif hasattr(source, "iloc") and hasattr(source, "columns") and not any(source.index.names):
        names = list(source.columns)
    else:
        names = list(getattr(getattr(source, "dtype", None), "names", None) or ())
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        return None
    try:
        found = find_hit_columns(names, options.columns, options.units, options.collection)
    except InputError:
        return None  # they may be members of a record
    arrays = {}
    for name in (*found.keys.values(), *found.values.values()):
        column: Any = source[name] if name in names else None
        if getattr(getattr(column, "dtype", None), "kind", "O") not in "fiu" or np.ma.is_masked(column):
            return None
        if not isinstance(column.dtype, np.dtype) and column.hasnans:  # pandas' nullable types
            if name in found.keys.values():
                return None
            column = column.to_numpy(float, na_value=np.nan)
        arrays[name] = np.asarray(column)
    if len({array.shape for array in arrays.values()}) > 1 or arrays[name].ndim != 1:
        return None
    table = NumericArrays(arrays)
    table.names = names
    return table


class HitTable:
    def __init__(self, table: Table, options: HitOptions, in_memory: bool = False) -> None:
        refuse_true_rows(table.names)
        self._table, self._missing, self._in_memory = table, options.missing, in_memory
        self._warned: set[str] = set()
        commented = commented_units(table.path, table.remarks, options.units)
        units = {COMMENTED[key]: unit for key, unit in commented.items() if key in COMMENTED}
        if "length" in options.units:
            units = {key: unit for key, unit in units.items() if key == "t"}
        units |= options.units
        self.found: HitColumns = find_hit_columns(table.names, options.columns, units, options.collection)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(f"{self._table.path}: {message}")

    def blocks(self, values: Collection[str], keys: Collection[str]) -> Iterator[Block]:
        values = list(dict.fromkeys(values))
        others = [name for name in dict.fromkeys(keys) if name in self._table.names and name not in values]
        # Cells in memory keep their type, since they may be numbers as text.
        for block in self._table.blocks([], values + others) if self._in_memory else self._table.blocks(values, others):
            for name in (*values, *keys):
                if name not in block or block[name].ndim != 1:
                    raise InputError(f"the column '{name}' does not have one value for each hit")
            yield block

    def convert(self, block: Block, track: np.ndarray) -> Hits:
        name = self.found.keys["geometry_id"]
        ids = geometry_ids(block[name], name)
        if len(ids) > 2 and ids[:100].min() > 10**17 and not (ids[:100] % 1000).any():
            self._warn(f"the numbers in '{name}' end in 000, as if a spreadsheet had rounded them")
        for doubt in self.found.doubts:
            self._warn(doubt)
        return Hits.from_columns(track, ids, **measured_values(block, self.found, self._missing, self._warn))

    def _signed(self, block: Block, name: str) -> np.ndarray:
        numbers = whole_numbers(block[name], name)
        if numbers.dtype.kind == "u" and numbers.max(initial=0) >= 2**63:
            self._warn(f"numbers from 2^63 on in '{name}' become negative; view them as uint64 to restore them")
        return numbers.view(np.int64)

    def _track_columns(self, one_value: list[str]) -> list[str]:
        """The columns that together name a track. A row of lists is a track, or an event if it numbers its tracks."""
        keys, names = self.found.keys, self._table.names
        events = [keys[name] for name in ("run", "event") if name in keys]
        has_lists = ENTRY not in names and ENTRY in next(self.blocks(one_value, []))
        if "track" in keys:
            if "event" not in keys and (has_lists or ENTRY in names) and keys["track"] != ENTRY:
                events.append(ENTRY)
            return [*events, keys["track"]]
        if not has_lists or "event" in keys:
            raise no_column("track", [ENTRY] * has_lists + names)
        log.info(f"{self._table.path}: no column for the track, so each entry is one track")
        return [ENTRY]

    def _check_noise(self, track: np.ndarray, name: str) -> None:
        low = track.min(initial=1)
        is_barcode = low == 0 and "particle" in name.casefold() and track.max() > 2**32
        if low == -1 or is_barcode:
            self._warn(f"the hits whose '{name}' is {low} are read as one track; if they are noise, remove them")

    def hits(self) -> Iterator[Hits]:
        values = list(self.found.values.values())
        names = self._track_columns(values[:1])
        numbers = None
        if len(names) > 1:
            numbers = TrackNumbers(
                names, lambda: ([self._signed(b, name) for name in names] for b in self.blocks(values[:1], names))
            )
            if numbers.repeat:
                self._warn(f"'{names[-1]}' repeats between events, so the tracks are numbered {numbers.rule}")
        for block in self.blocks(values, [*self.found.keys.values(), *names]):
            keys = [self._signed(block, name) for name in names]
            self._check_noise(keys[-1], names[-1])
            yield self.convert(block, numbers(keys) if numbers else keys[0])
