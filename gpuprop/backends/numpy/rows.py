"""Moves values between tables and the records that formulae take."""

from typing import Any

import numpy as np

from gpuprop.basics.algebra import ZERO, Value
from gpuprop.basics.records import Record, leaves, mapped


def read_rows(table: np.ndarray, rows: np.ndarray) -> list[Value]:
    return list((table[rows] if len(table) > 1 else table).T.copy())


def write_rows(array: np.ndarray, rows: np.ndarray, record: Any) -> None:
    values = [np.broadcast_to(value, len(rows)) for value in leaves(record)]
    array.reshape(len(array), -1)[rows] = np.array(values).T


def first_of(record: Record, count: int) -> Record:
    return mapped(lambda value: value if value is ZERO or np.ndim(value) == 0 else value[:count], record)
