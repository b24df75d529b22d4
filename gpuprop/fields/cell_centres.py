"""An rz map whose first nodes lie half a spacing from the axis, as the centres of cells or of a histogram's bins do.

Br is odd in r and Bz is even, which gives the field between those nodes and the axis. The kernels get the same
interpolant on a grid of half the spacing in r, which starts on the axis. A node at a negative r would need no finer
grid, but Br / r would then lose all its digits near the axis.
"""

import numpy as np

from gpuprop.fields.cubic import RING_PARITY, blank_nodes, hermite_nodes
from gpuprop.fields.slopes import REACH


def with_images(nodes: np.ndarray, count: int) -> np.ndarray:
    """The nodes, after the images of the first `count` beyond the axis. Br is the first component."""
    return np.concatenate([nodes[:count][::-1] * RING_PARITY[: nodes.shape[-1]], nodes])


def _interleaved(middles: np.ndarray, centres: np.ndarray) -> np.ndarray:
    table = blank_nodes([2 * len(centres), 1, centres[0].size // 3])
    table[::2], table[1::2] = (part.reshape(len(centres), 1, -1, 3) for part in (middles, centres))
    table.flags.writeable = False
    return table


def linear_to_axis(nodes: np.ndarray) -> np.ndarray:
    return _interleaved(with_images(nodes, 1)[:-1] / 2 + nodes / 2, nodes)


def cubic_to_axis(nodes: np.ndarray) -> np.ndarray:
    """In the form of `hermite_nodes`."""
    images = min(REACH + 1, len(nodes))
    table = hermite_nodes(with_images(nodes, images), False)[images - 1 :].astype(float)
    values, slopes = np.moveaxis(table.reshape(len(table), -1, 2, 2, 3), 2, 0)  # the slopes are those along r
    middle_values = (values[:-1] + values[1:]) / 2 + (slopes[:-1] - slopes[1:]) / 8
    middle_slopes = 1.5 * (values[1:] - values[:-1]) - (slopes[:-1] + slopes[1:]) / 4
    # On the axis these vanish but for rounding. A product keeps the NaN of a node without data.
    middle_values[0, ..., 0] *= 0
    middle_slopes[0, ..., 2] *= 0
    middles = np.stack([middle_values, middle_slopes / 2], axis=2)
    return _interleaved(middles, np.stack([values[1:], slopes[1:] / 2], axis=2))
