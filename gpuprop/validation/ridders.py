"""Ridders' numerical derivatives, for every track and every element at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.validation.measures import local_difference

# The paper's settings.
STEPS = (1.0, 1.0, 20e-3, 1e-3, 1e-3)
RATE, SAFETY = 1.1, 5.0
LEVELS, LEVELS_A_CALL = 60, 6

# From rows of a sample, and shifted parameters for them, to the final parameters.
Mapping = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Derivatives(NamedTuple):
    value: np.ndarray  # (N, 5, 5); NaN where no shifted pair arrived
    error: np.ndarray  # Ridders' own estimate


def _quotients(mapping: Mapping, parameters: np.ndarray, rows: np.ndarray, column: int, steps: np.ndarray) -> np.ndarray:
    """The symmetric difference quotients, as (steps, rows, 5)."""
    shifted = np.tile(parameters[rows], (2, len(steps), 1, 1))
    shifted[..., column] += np.multiply.outer([1, -1], steps)[..., None]
    ends = mapping(np.tile(rows, 2 * len(steps)), shifted.reshape(-1, 5)).reshape(shifted.shape)
    return local_difference(ends[0], ends[1]) / (shifted[0] - shifted[1])[..., column, None]


def ridders(mapping: Mapping, parameters: np.ndarray, steps: Sequence[float] = STEPS) -> Derivatives:
    result = Derivatives(np.full((len(parameters), 5, 5), np.nan), np.full((len(parameters), 5, 5), np.inf))
    for column, step in enumerate(steps):
        best, error = result.value[:, :, column], result.error[:, :, column]
        complete = np.zeros(best.shape, bool)
        previous: list[np.ndarray] = []  # the last column of the table, by order
        for first in range(0, LEVELS, LEVELS_A_CALL):
            rows = np.flatnonzero(~complete.all(axis=1))
            if not len(rows):
                break
            for quotient in _quotients(mapping, parameters, rows, column, step / RATE ** (first + np.arange(LEVELS_A_CALL))):
                table = [np.full(best.shape, np.nan)]
                table[0][rows] = quotient
                for order, above in enumerate(previous, start=1):
                    factor = RATE ** (2 * order)
                    table.append((factor * table[-1] - above) / (factor - 1))
                    change = np.maximum(np.abs(table[-1] - table[-2]), np.abs(table[-1] - above))
                    better = ~complete & (change <= error)
                    best[better], error[better] = table[-1][better], change[better]
                if previous:
                    complete |= ~(np.abs(table[-1] - previous[-1]) < SAFETY * error)
                previous = table
    return result
