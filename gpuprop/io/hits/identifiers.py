"""The whole numbers that name a hit's track, event and surface."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gpuprop.errors import InputError

WHOLE = re.compile(r"([-+]?\d{1,20})(?:[.,]0*)?|(0[xX][0-9a-fA-F]{1,16})")


def whole_numbers(column: np.ndarray, name: str) -> np.ndarray:
    """The column as int64, or as uint64 if it is unsigned or needs all 64 bits."""
    if column.dtype.kind in "iu":
        return column.astype(np.uint64 if column.dtype.kind == "u" else np.int64, copy=False)
    if column.dtype.kind != "f":
        return _from_text(column.astype(str), name)
    if np.isnan(column).any():
        raise _has_empty_cell(name)
    if np.abs(column).max(initial=0) >= 2.0 ** (np.finfo(column.dtype).nmant + 1):
        raise InputError(
            f"'{name}' holds {np.abs(column).max():.6g} as a float, which may have rounded it; "
            "keep the column as 64-bit integers, and write all its digits"
        )
    whole = column.astype(np.int64)
    if len(odd := column[whole != column]):
        raise InputError(f"'{name}' must hold whole numbers, not {odd[0]}")
    return whole


def _has_empty_cell(name: str) -> InputError:
    return InputError(f"'{name}' has an empty cell; fill it, or remove the hits that have no value there")


def _from_text(column: np.ndarray, name: str) -> np.ndarray:
    cells, inverse = np.unique(np.char.strip(column), return_inverse=True)
    numbers = []
    for cell in cells.tolist():
        if not cell:
            raise _has_empty_cell(name)
        if not (match := WHOLE.fullmatch(cell)):
            raise InputError(f"'{name}' must hold whole numbers with all their digits, not '{cell[:40]}'")
        numbers.append(int(match[1]) if match[1] else int(match[2], 16))
    try:
        return np.array(numbers, np.int64 if min(numbers, default=0) < 0 else np.uint64)[inverse]
    except OverflowError:
        raise InputError(f"'{name}' holds numbers that do not fit into 64 bits") from None


def geometry_ids(column: np.ndarray, name: str) -> np.ndarray:
    ids = whole_numbers(column, name)
    if ids.dtype.kind == "i" and ids.min(initial=0) < 0:
        raise InputError(f"'{name}' holds {ids.min()}, but no geometry_id is negative; remove hits on no surface")
    return ids.view(np.uint64)


def _starts(keys: Sequence[np.ndarray]) -> np.ndarray:
    """Which rows differ from the one before."""
    differs = np.zeros(len(keys[0]), bool)
    differs[:1] = True
    for key in keys:
        differs[1:] |= key[1:] != key[:-1]
    return differs


def _distinct_runs(keys: Sequence[np.ndarray]) -> np.ndarray:
    """One row of keys for each run of equal ones."""
    rows = np.flatnonzero(_starts(keys))
    return np.column_stack([key[rows] for key in keys])


def _has_repeats(blocks: Iterable[Sequence[np.ndarray]]) -> bool:
    """Whether a track number stands in two events. The rows are compared each time that their count has doubled."""
    held: list[np.ndarray] = []
    checked = 0

    def compare() -> bool:
        rows = np.concatenate(held)
        rows = rows[np.argsort(rows[:, -1])]
        held[:] = [_distinct_runs(list(rows.T))]
        return not _starts([held[0][:, -1]]).all()

    for keys in blocks:
        held.append(_distinct_runs(keys))
        if sum(map(len, held)) > 2 * checked:
            if compare():
                return True
            checked = len(held[0])
    return compare()


class TrackNumbers:
    """Keeps apart the tracks of different events that have the same number.

    `read` gives the table's blocks anew at each call, as the int64 columns that `names` lists. The last is the track.
    """

    def __init__(self, names: Sequence[str], read: Callable[[], Iterable[Sequence[np.ndarray]]]) -> None:
        low, high = [0] * len(names), [0] * len(names)
        last, ascending = np.zeros((0, len(names)), np.int64), True
        for keys in read():
            rows = np.concatenate([last, _distinct_runs(keys)])
            low = list(map(min, low, rows.min(axis=0, initial=0).tolist()))
            high = list(map(max, high, rows.max(axis=0, initial=0).tolist()))
            track, last = _distinct_runs(list(rows.T))[:, -1], rows[-1:]
            ascending = ascending and bool((track[1:] > track[:-1]).all())
        self.repeat = not ascending and _has_repeats(read())

        # Powers of ten leave the event and the track legible in the new number.
        self._weights = [1]
        for span in [b - a for a, b in zip(low, high, strict=True)][:0:-1]:
            self._weights.insert(0, self._weights[0] * 10 ** len(str(span)))
        self._fits = self._weights[0] * (high[0] - low[0] + 1) < 2**63
        self._counted: dict[tuple[int, ...], int] = {}
        terms = [f"{weight} * {name}" for weight, name in zip(self._weights[:-1], names, strict=False)]
        self.rule = " + ".join([*terms, names[-1]]) if self._fits else "0, 1, 2 and so on, in the order of the table"

    def __call__(self, keys: Sequence[np.ndarray]) -> np.ndarray:
        if not self.repeat:
            return keys[-1]
        if self._fits:
            return np.asarray(sum(weight * key for weight, key in zip(self._weights, keys, strict=True)))
        numbers = [self._counted.setdefault(tuple(row), len(self._counted)) for row in _distinct_runs(keys).tolist()]
        return np.array(numbers, np.int64)[np.cumsum(_starts(keys)) - 1]
