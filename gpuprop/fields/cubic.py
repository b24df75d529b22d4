"""Cubic interpolation: a product of Hermite's cubics, whose gradient is continuous."""

from collections.abc import Sequence

import numpy as np

from gpuprop.fields.slopes import slopes_along

RING_PARITY = np.array([-1, 1, 1], np.float32)  # Br is odd in r, and Bz is even


def blank_nodes(shape: Sequence[int]) -> np.ndarray:
    """In the kernels' form: three axes, three components, and two floats of padding for the last vector load."""
    return np.zeros(3 * int(np.prod(shape)) + 2, np.float32)[:-2].reshape(*shape, 3)


def hermite_nodes(nodes: np.ndarray, on_axis: bool) -> np.ndarray:
    """Each node is followed along z by its slopes, so that a cell's data lie in few lines of a cache.

    An entry's number has a bit for each axis that it is a derivative by. The last axis has the lowest.
    """
    axes = [axis for axis in (2, 1, 0) if nodes.shape[axis] > 1]
    entries = 2 ** len(axes)
    table = blank_nodes([*nodes.shape[:2], entries * nodes.shape[2]])
    table[:, :, ::entries] = nodes
    for bit, axis in enumerate(axes):
        for entry in range(2**bit):
            values = np.ascontiguousarray(table[:, :, entry::entries])
            slopes = slopes_along(values, axis, RING_PARITY if on_axis and axis == 0 else None)
            table[:, :, entry + 2**bit :: entries] = np.where(np.isnan(values), np.nan, slopes)
    table.flags.writeable = False
    return table


def weights_at(u: np.ndarray, cubic: bool) -> np.ndarray:
    """Of a cell's neighbours along one axis, for the value and for its derivative by u: shape (2, 2 or 4, points)."""
    v = 1 - u
    if not cubic:
        return np.array([[v, u], [-np.ones_like(u), np.ones_like(u)]])
    rise, rate = u * u * (3 - 2 * u), 6 * u * v
    return np.array([[1 - rise, u * v * v, rise, -u * u * v], [-rate, v * (1 - 3 * u), rate, u * (3 * u - 2)]])


def blend(table: np.ndarray, cells: Sequence[np.ndarray], fractions: Sequence[np.ndarray], cubic: bool) -> np.ndarray:
    """The field, and then its derivative by each of two or three fractions: shape (3 or 4, 3, points)."""
    grid, entries = table.reshape(-1, 3), 2 ** len(cells) if cubic else 1
    strides = [table.shape[1] * table.shape[2], table.shape[2], entries][-len(cells) :]
    node = np.zeros(len(cells[0]), np.intp)
    for bit, cell, stride in zip(reversed(range(len(cells))), cells, strides, strict=True):
        neighbours = np.array([0, 2**bit, stride, stride + 2**bit] if cubic else [0, stride])
        node = node[..., None, :] + (stride * cell + neighbours[:, None])
    terms = [grid.take(node, axis=0).astype(fractions[0].dtype)]
    for u in reversed(fractions):
        value, slope = weights_at(u, cubic)[..., None]
        first, *others = [(term * value).sum(axis=-3) for term in terms]
        terms = [first, (terms[0] * slope).sum(axis=-3), *others]
    return np.array(terms).transpose(0, 2, 1)
