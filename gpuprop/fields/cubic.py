"""Cubic interpolation: a product of Hermite's cubics, whose gradient is continuous."""

from collections.abc import Sequence

import numpy as np

from gpuprop.fields.slopes import slopes_along

RING_PARITY = np.array([-1, 1, 1], np.float32)  # Br is odd in r, and Bz is even


def blank_nodes(shape: Sequence[int]) -> np.ndarray:
    """In the kernels' form: three axes, three components, and one float of padding for the last vector load."""
    return np.zeros(3 * int(np.prod(shape)) + 1, np.float32)[:-1].reshape(*shape, 3)


def hermite_nodes(nodes: np.ndarray, on_axis: bool) -> np.ndarray:
    """Twice as many along each axis: each node is followed by its slope. So a cell needs 4 x 4 x 4 neighbours."""
    axes = [axis for axis in range(3) if nodes.shape[axis] > 1]
    table = blank_nodes([count * (2 if count > 1 else 1) for count in nodes.shape[:3]])
    known = {(0, 0, 0): nodes}

    def view(start: tuple[int, ...]) -> np.ndarray:
        return table[start[0] :: 2, start[1] :: 2, start[2] :: 2]

    view((0, 0, 0))[...] = nodes
    for axis in axes:
        for start, values in list(known.items()):
            slopes = slopes_along(values, axis, RING_PARITY if on_axis and axis == 0 else None)
            odd = (start[0] + (axis == 0), start[1] + (axis == 1), start[2] + (axis == 2))
            known[odd] = view(odd)
            known[odd][...] = np.where(np.isnan(values), np.nan, slopes)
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
    width, grid = (4 if cubic else 2), table.reshape(-1, 3)
    strides = [table.shape[1] * table.shape[2], table.shape[2], 1] if len(cells) == 3 else [table.shape[2], 1]
    node = np.zeros(len(cells[0]), np.intp)
    for cell, stride in zip(cells, strides, strict=True):
        node = node[..., None, :] + stride * (cell * (width // 2) + np.arange(width)[:, None])
    terms = [grid.take(node, axis=0).astype(fractions[0].dtype)]
    for u in reversed(fractions):
        value, slope = weights_at(u, cubic)[..., None]
        first, *others = [(term * value).sum(axis=-3) for term in terms]
        terms = [first, (terms[0] * slope).sum(axis=-3), *others]
    return np.array(terms).transpose(0, 2, 1)
