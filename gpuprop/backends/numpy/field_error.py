"""A step's error from the field that its stages missed. kernels/stepping/field_error.h gives the reasons."""

from typing import NamedTuple

import numpy as np

from gpuprop.backends.numpy.cells import ConstantCell, Sample
from gpuprop.backends.numpy.magnets import CELLS, Cell, SumCell
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import Value, Vec
from gpuprop.basics.constants import LEAST_QOP, NEIGHBOUR, ROUGH


class FieldError(NamedTuple):
    error_squared: Value = 0.0  # of the step, from the field that its stages missed
    rough: Value = np.False_


def sample_rows(position: Vec, b: Sample) -> np.ndarray:
    """The position, the field, and the field that a neighbouring track gains from the gradient, as rows."""
    return np.array([*position, *b.value, *(NEIGHBOUR * x for part in b.gradient for x in part)])


def size_of(sample: np.ndarray) -> np.ndarray:
    return np.linalg.norm(sample[3:], axis=0)


def field_error_of(
    run: Integration, cell: Cell, seen: list[tuple[Vec, Sample]], h: Value, qop: Value, coupling: Value
) -> FieldError:
    """Sample each cell along the step, and compare with the parabola through what the stages have `seen`."""
    if isinstance(cell, SumCell):
        (start, before), (_, halfway), (end, after) = seen
        odd = after.value - before.value
        for slope, move in zip(halfway.gradient, end - start, strict=True):
            odd = odd - slope * move
        scale = h * h / 3 * np.maximum(abs(qop), 1.0) * coupling
        return FieldError(scale * scale * odd.dot(odd))
    if run.variant.stepper != "paper" or isinstance(cell, ConstantCell):
        return FieldError()
    first, middle, last = (sample_rows(*pair) for pair in seen)
    rise, bow = last - first, first - 2 * middle + last
    cells = np.where(coupling > 0, cell.cells_along(Vec(*rise[:3])), 0)
    samples = np.where(cells > 1, np.floor(cells) + 1, 0)
    size = np.max([size_of(sample) for sample in (first, middle, last)], axis=0)
    kink = np.where((cells > 0) & (samples == 0), np.linalg.norm(rise[6:], axis=0) * abs(h) / (NEIGHBOUR * cells), 0)

    counts = samples.astype(np.intp)
    owner = np.repeat(np.arange(len(counts)), counts)
    t = (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner] + 0.5).astype(h.dtype) / samples[owner]
    expected = first[:, owner] + t * rise[:, owner] + 2 * t * (t - 1) * bow[:, owner]
    at = Vec(*expected[:3])
    unseen = np.zeros_like(h)
    if len(owner):
        here = sample_rows(at, CELLS[run.variant.field](run, at, Vec(*rise[:3, owner]), False).at(at))
        difference = size_of(here - expected)
        np.maximum.at(size, owner, size_of(here))
        np.maximum.at(kink, owner, 8 * difference)
        np.add.at(unseen, owner, difference)
    shift = h * h / 2 * np.maximum(abs(qop), LEAST_QOP) * coupling * unseen / np.maximum(samples, 1)
    return FieldError(shift * shift, kink > ROUGH * size)
