"""Ridders' numerical derivatives, for every track and every element at once."""

from collections.abc import Callable, Sequence

import numpy as np

from gpuprop.validation.measures import local_difference

# The paper's settings.
STEPS = (1.0, 1.0, 20e-3, 1e-3, 1e-3)
RATE, SAFETY = 1.1, 5.0
LEVELS, LEVELS_PER_CALL = 60, 6

# From rows of a sample, and shifted parameters for them, to the final parameters.
Transport = Callable[[np.ndarray, np.ndarray], np.ndarray]


def ridders(
    transport: Transport, parameters: np.ndarray, scales: Sequence[float] = (1.0,)
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives with the paper's first steps times each scale, as (scales, N, 5, 5), and Ridders' own errors.

    A derivative is NaN where no shifted pair arrived.
    """
    # One problem is one column of one track's Jacobian, at one scale.
    shape = (len(scales), len(parameters), 5)
    scale, track, column = (index.ravel() for index in np.indices(shape))
    first_step = np.take(scales, scale) * np.take(STEPS, column)

    def quotients(problems: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The symmetric difference quotients, as (levels, problems, 5)."""
        shift = (first_step[problems] / RATE ** levels[:, None])[..., None] * np.eye(5)[column[problems]]
        shifted = parameters[track[problems]] + np.stack([shift, -shift])
        ends = transport(np.tile(track[problems], 2 * len(levels)), shifted.reshape(-1, 5)).reshape(shifted.shape)
        return local_difference(ends[0], ends[1]) / (shifted[0] - shifted[1]).sum(axis=-1, keepdims=True)

    best, error = np.full((len(track), 5), np.nan), np.full((len(track), 5), np.inf)
    complete = np.zeros(best.shape, bool)
    previous: list[np.ndarray] = []  # the table's last column, by order
    for levels in np.arange(LEVELS).reshape(-1, LEVELS_PER_CALL):
        problems = np.flatnonzero(~complete.all(axis=1))
        for quotient in quotients(problems, levels) if len(problems) else []:
            table = [np.full(best.shape, np.nan)]
            table[0][problems] = quotient
            for order, above in enumerate(previous, start=1):
                factor = RATE ** (2 * order)
                table.append((factor * table[-1] - above) / (factor - 1))
                change = np.maximum(np.abs(table[-1] - table[-2]), np.abs(table[-1] - above))
                better = ~complete & (change <= error)
                best[better], error[better] = table[-1][better], change[better]
            if previous:
                complete |= ~(np.abs(table[-1] - previous[-1]) < SAFETY * error)
            previous = table
    return best.reshape(*shape, 5).swapaxes(2, 3), error.reshape(*shape, 5).swapaxes(2, 3)
