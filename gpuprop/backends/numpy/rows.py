"""Moves values between tables and the records that formulae take."""

from typing import Any

import numpy as np

from gpuprop.backends.base import allocate
from gpuprop.basics.algebra import ZERO, Value
from gpuprop.basics.records import Record, blank, leaves, mapped, refilled
from gpuprop.formulae.found_row import RowState, found_row, row_plan
from gpuprop.formulae.stages import Plan
from gpuprop.surfaces.frame import Placement


def read_rows(table: np.ndarray, rows: np.ndarray) -> list[Value]:
    return list((table[rows] if len(table) > 1 else table).T.copy())


def write_rows(array: np.ndarray, rows: np.ndarray, record: Any) -> None:
    values = [np.broadcast_to(value, len(rows)) for value in leaves(record)]
    array.reshape(len(array), -1)[rows] = np.array(values).T


def first_of(record: Record, count: int) -> Record:
    return mapped(lambda value: value if value is ZERO or np.ndim(value) == 0 else value[:count], record)


def rows_of_states(
    plan: Plan, surface: Placement, states: np.ndarray, parameters: np.ndarray, track: np.ndarray
) -> dict[str, np.ndarray]:
    """Rows without derivatives, from a search's RowStates. `parameters` are those that the tracks started with."""
    plan, kept = row_plan(plan), refilled(blank(RowState), states.T)
    with np.errstate(all="ignore"):
        row = found_row(np, plan, surface, kept, read_rows(parameters, track))
    results = allocate(np, plan, len(states))
    for name, array in results.items():
        array[:] = np.column_stack(leaves(getattr(row, name))).reshape(array.shape)
    return results
