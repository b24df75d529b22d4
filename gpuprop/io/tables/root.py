"""ROOT trees and RNTuples, flat or with one entry per event."""

import contextlib
import functools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.errors import InputError, require, unknown, warn
from gpuprop.io.files import FilePath, as_input_error, first_line
from gpuprop.io.tables.table import SETTINGS, Block, Flattener, RawColumn, Table

ROWS = 100_000  # roughly, in one block
TABLES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")
# The trees in which Athena, CMSSW and podio describe a file. They can be as slow to open as the events.
METADATA = re.compile(r"MetaData\w*|POOL\w*|DataHeader\w*|EventTag|ParameterSets|Runs|LuminosityBlocks|\w*metadata")


def _suitable(trees: Sequence[str], suits: Callable[[str], bool]) -> list[str]:
    found = [name for name in trees if not METADATA.fullmatch(name) and suits(name)]
    return found or [name for name in trees if METADATA.fullmatch(name) and suits(name)]


def _field_paths(ntuple: Any) -> list[str]:
    """What ``keys()`` gives. That searches all fields for the children of each, which is slow for thousands."""
    fields = getattr(ntuple, "all_fields", None)
    if not fields or not hasattr(fields[0], "is_anonymous"):  # an older uproot
        return list(ntuple.keys())
    return [field.path for field in fields if field.path is not None]


def reading_root(path: FilePath) -> contextlib.AbstractContextManager[None]:
    return as_input_error(f"{path}: a truncated or damaged ROOT file", Exception)  # uproot may raise any


def open_root(path: FilePath) -> Any:
    uproot = require("uproot", "io", "reading ROOT files")
    # As a Path, and with this handler, the name is never taken for a URL or an object's path.
    return uproot.open(Path(path).absolute(), handler=uproot.MemmapSource, array_cache=None)


class RootTable(Table):
    def __init__(self, path: FilePath, tree: str | None, suits: Callable[[Sequence[str]], bool]) -> None:
        self.path = path
        with reading_root(path):
            file, self._awkward = open_root(path), require("awkward", "io", "reading ROOT files")
            names = [name for name, kind in file.classnames(cycle=False).items() if kind in TABLES]
            if tree is not None and tree not in names:
                raise unknown("tree", tree, names)
            names_to_try = [tree] if tree else names
            leaves = functools.cache(lambda name: self._leaves(file[name]))
            chosen = names_to_try if len(names_to_try) == 1 else _suitable(names, lambda n: suits(list(leaves(n))))
            if len(chosen) != 1:
                among = f"choose among {', '.join(chosen or names)} with `tree`" if names else "it holds none"
                raise InputError(
                    f"{path}: {'several trees have' if chosen else 'no tree has'} the usual columns; {among}"
                )
            self._entries, self._branches = file[chosen[0]].num_entries, leaves(chosen[0])
            self.settings = str(file[SETTINGS]) if SETTINGS in file else None
        self.names = list(self._branches)
        self._unreadable: set[str] = set()

    @staticmethod
    def _leaves(tree: Any) -> dict[str, Callable[[], Any]]:
        """A function for each, so that one which uproot cannot open fails only when it is read."""
        if hasattr(tree, "branches"):
            return {branch.name: (lambda b=branch: b) for branch in tree.itervalues() if not branch.branches}  # type: ignore[misc]
        keys = _field_paths(tree)
        parents = {key[:end] for key in keys for end, letter in enumerate(key) if letter == "."}
        return {key: functools.partial(tree.__getitem__, key) for key in keys if key not in parents}

    def _holds_numbers(self, name: str) -> bool:
        try:
            interpretation = self._branches[name]().interpretation
            return interpretation.to_dtype.names is None and not hasattr(interpretation, "model")
        except Exception:
            return False

    def _read(self, name: str, first: int, stop: int, needed: bool) -> RawColumn:
        if name in self._unreadable:
            return None
        try:
            return self._as_numpy(self._branches[name]().array(entry_start=first, entry_stop=stop), needed)
        except Exception as error:
            # After the first block, the rows that were handed on already have this column.
            if needed or (first and self._holds_numbers(name)):
                raise
            if self._holds_numbers(name):  # else it is a class that uproot does not know
                warn(f"{self.path}: the branch '{name}' is damaged, and is left out ({first_line(error)})")
            self._unreadable.add(name)
            return None

    def _as_numpy(self, array: Any, needed: bool) -> RawColumn:
        awkward, counts = self._awkward, None
        while len(array.fields) == 1:
            array = array[array.fields[0]]
        if array.fields:
            return None
        if array.ndim > 1:
            counts, array = np.asarray(awkward.num(array)), awkward.flatten(array)
        if array.ndim > 2 or (array.ndim == 2 and not needed):
            return None
        if array.ndim == 2 and not isinstance(array.type.content, awkward.types.RegularType):
            # A list for each track, such as a covariance: the shorter ones are filled up with NaN.
            lengths = np.asarray(awkward.num(array))
            filled = np.full((len(lengths), lengths.max(initial=0)), np.nan)
            filled[np.arange(filled.shape[1]) < lengths[:, None]] = awkward.to_numpy(awkward.flatten(array))
            return filled, counts
        return np.asarray(awkward.to_numpy(array)), counts

    def blocks(self, numeric: Collection[str], others: Collection[str] = ()) -> Iterator[Block]:
        flatten, first, step = Flattener(self, numeric), 0, 100
        while True:
            stop = min(first + step, self._entries)
            with reading_root(self.path):
                block = flatten({name: self._read(name, first, stop, name in numeric) for name in [*numeric, *others]})
            yield block
            if stop == self._entries:
                return
            rows = len(next(iter(block.values())))
            first, step = stop, max(1, min(ROWS, ROWS * (stop - first) // max(rows, 1)))
