"""Measured values from a table's columns, with NaN for each way of saying that there is none."""

from collections.abc import Callable, Sequence

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.hits.columns import COORDINATES, HitColumns
from gpuprop.io.tables.table import Block
from gpuprop.io.units import parse_number

PLACEHOLDERS = {sign * (10.0**digits - 1) for sign in (-1, 1) for digits in range(3, 10)}  # -999, 9999 and so on
HUGE = 1e20
EMPTY = {"", "na", "n/a", "null", "none"}
KEY_BITS = {"l0": 2, "l1": 4, "t": 64}  # of ACTS's local_key
OTHER_KEY_BITS = 8 | 16 | 32  # phi, theta and q/p


def _floats(column: np.ndarray, name: str) -> np.ndarray:
    if column.ndim != 1:
        raise InputError(f"the column '{name}' does not have one number for each hit")
    if column.dtype.kind in "fiu":
        return column.astype(np.float64, copy=False)
    cells = [cell.strip() for cell in column.astype(str).tolist()]
    numbers = [np.nan if cell.casefold() in EMPTY else parse_number(cell) for cell in cells]
    if None in numbers:
        raise InputError(f"column '{name}': '{cells[numbers.index(None)][:40]}' is not a number")
    return np.array(numbers, float)


def _extremes(column: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(column, initial=np.nan)), float(np.fmax.reduce(column, initial=np.nan))


def _refuse_placeholder(column: np.ndarray, quantity: str, name: str) -> None:
    for value in _extremes(column):
        if value in PLACEHOLDERS or HUGE <= abs(value) < np.inf or (quantity == "drift" and value == -1):
            raise InputError(
                f"'{name}' holds {value:.9g}, which looks like a mark for no measurement; "
                f"if so, give `missing` {value:.9g}, and if not, `missing` nan"
            )


def _local_keys(column: np.ndarray, name: str) -> np.ndarray:
    """ACTS's bits, from a number or from the character that has that code."""
    cells, inverse = np.unique(column, return_inverse=True)
    keys = []
    for cell in cells.tolist():
        key = ord(cell) if isinstance(cell, str) and len(cell) == 1 and not cell.isdigit() else parse_number(cell)
        if key is None or key not in range(2, 128, 2):
            raise InputError(f"'{name}' holds {cell!r}, which is none of ACTS's keys; remove the column")
        keys.append(int(key))
    return np.array(keys, int)[inverse]


def _clear(values: Block, coordinate: str, rows: np.ndarray) -> None:
    """Mark the coordinate as not measured in these rows."""
    for name in values.keys() & {coordinate, f"var_{coordinate}", *["cov_l0_l1"] * (coordinate in ("l0", "l1"))}:
        values[name] = np.where(rows, np.nan, values[name])


def measured_values(
    block: Block, found: HitColumns, missing: Sequence[float] | None, warn: Callable[[str], None]
) -> Block:
    """The measured columns of `Hits` that the block has. The block's own arrays are never changed."""
    values = {}
    for quantity, name in found.values.items():
        column = _floats(block[name], name)
        if missing is not None:
            with np.errstate(over="ignore"):
                for mark in missing:  # the table may hold it in single precision
                    column = np.where(
                        (column == mark) | (column.astype(np.float32) == np.float32(mark)), np.nan, column
                    )
        elif quantity in COORDINATES:
            _refuse_placeholder(column, quantity, name)
        values[quantity] = column if found.factor[quantity] == 1 else column * found.factor[quantity]

    for name in COORDINATES:
        if (width := values.pop(f"sigma_{name}", None)) is not None:
            with np.errstate(over="ignore"):
                values[f"var_{name}"] = width * np.abs(width)  # a negative width must not pass as a good one
    if (correlation := values.pop("corr_l0_l1", None)) is not None and "cov_l0_l1" not in values:
        if not values.keys() >= {"var_l0", "var_l1"}:
            raise InputError(f"'{found.values['corr_l0_l1']}' needs the errors of l0 and l1 beside it")
        values["cov_l0_l1"] = correlation * np.sqrt(np.abs(values["var_l0"] * values["var_l1"]))

    if "local_key" in found.keys:
        keys = _local_keys(block[found.keys["local_key"]], found.keys["local_key"])
        for name, bit in KEY_BITS.items():
            _clear(values, name, keys & bit == 0)
        if (keys & OTHER_KEY_BITS).any():
            warn("some hits also measure a direction or q/p, which is left out")
    for name in COORDINATES:
        if name in values and (variance := values.get(f"var_{name}")) is not None:
            low, high = _extremes(variance)
            if high >= HUGE:
                _clear(values, name, variance >= HUGE)
            if low <= 0 and (unset := (variance <= 0) & (values[name] == 0)).any():
                warn(f"where '{found.values[name]}' is 0 and has no positive error, it is taken as not measured")
                _clear(values, name, unset)

    if (variance := values.pop("var_drift", None)) is not None and "drift" in values:
        values["var_l0"] = np.where(np.isnan(values["drift"]), values.get("var_l0", np.nan), variance)
    return values
