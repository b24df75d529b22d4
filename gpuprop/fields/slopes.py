"""A map's slopes at its nodes, from the side on which the field is smooth.

Each of the four cubics through four neighbouring nodes gives a slope. Where the field is smooth, their weights make a
difference of sixth order. A cubic that spans a coil, an edge or a gap loses its weight, as in the WENO scheme of Jiang
and Peng (SIAM J. Sci. Comput. 21, 2126). Where none is smooth, Hyman's bound keeps the interpolant monotone.
"""

import numpy as np

REACH = 3  # nodes to each side
# Each cubic's weight, and its slope as a sum of the three first differences that it spans.
CUBICS = ((1, (2, -7, 11)), (9, (-1, 5, 2)), (9, (2, 5, -1)), (1, (11, -7, 2)))
UNEVEN = 30.0  # a cubic that is this much rougher than the smoothest has half its weight
ROUNDING = 1e-6  # of the field: what float32 leaves of a second difference
SLAB = 1 << 15  # nodes that are worked on together, to stay in cache


def slopes_along(values: np.ndarray, axis: int, parity: np.ndarray | None = None) -> np.ndarray:
    """The change for each spacing, of values shaped (nx, ny, nz, 3). NaN stands for no data.

    With a `parity` for each component, the field is mirrored about the first node, as it is about the axis of a ring.
    """
    lines = np.moveaxis(values, (3, axis), (0, 1))
    flat = lines.reshape(3, lines.shape[1], -1)
    slopes, width = np.empty(flat.shape, np.float32), max(SLAB // flat.shape[1], 1)
    for first in range(0, flat.shape[2], width):
        padded = np.pad(flat[:, :, first : first + width], ((0, 0), (REACH, REACH), (0, 0)), constant_values=np.nan)
        if parity is not None:
            padded[:, :REACH] = padded[:, 2 * REACH : REACH : -1] * parity[:, None, None]
        with np.errstate(all="ignore"):
            slopes[:, :, first : first + width] = _slopes(padded)
    return np.moveaxis(slopes.reshape(lines.shape), (0, 1), (3, axis))


def _slopes(padded: np.ndarray) -> np.ndarray:
    count = padded.shape[1] - 2 * REACH

    def shifts(array: np.ndarray) -> list[np.ndarray]:
        return [array[..., i : i + count, :] for i in range(array.shape[-2] - count + 1)]

    differences = np.diff(padded, axis=1)
    curvatures = np.diff(differences, axis=1)
    first, second, energy = shifts(differences), shifts(curvatures), shifts(np.square(curvatures).sum(axis=0))
    roughness = [energy[i] + energy[i + 1] for i in range(4)]
    noise = np.square(ROUNDING * padded[:, REACH:-REACH]).sum(axis=0) + np.float32(1e-36)
    scale = UNEVEN * np.fmin.reduce(roughness) + noise

    total, weights = np.zeros_like(first[0]), np.zeros_like(scale)
    for i, (share, (a, b, c)) in enumerate(CUBICS):
        weight = np.fmax(share / (1 + np.square(roughness[i] / scale)), 0)
        total += np.where(weight > 0, weight * (a * first[i] + b * first[i + 1] + c * first[i + 2]), 0)
        weights += weight
    slope = total / (6 * weights)

    before, after = first[2], first[3]
    if np.isnan(slope).any():  # fewer than four nodes in a row
        parabolas = (before + after) / 2, after - second[3] / 2, before + second[1] / 2
        for fallback in (*parabolas, before, after, 0):
            slope = np.where(np.isnan(slope), fallback, slope)

    # A smooth extremum bends one way throughout, and is left alone. At an end, the curvatures further in stand in.
    turns = [second[i] * second[i + 1] <= 0 for i in range(4)]
    oscillates = turns[1] | turns[2] | (np.isnan(before) & turns[3]) | (np.isnan(after) & turns[0])
    low, high = 3 * np.minimum(np.fmax(before, after), 0), 3 * np.maximum(np.fmin(before, after), 0)
    return np.where(oscillates, np.clip(slope, low, high), slope)
