"""How many cells a step may pass through in a cubic map without missing a feature of it.

A step looks at the field at its ends and its middle, and so misses the fourth difference of the field at a finer
spacing. That is taken on ever coarser copies of the map. Where it would bend a track by more than the tolerance, a step
must look as closely as that copy's nodes lie. Elsewhere a step may go as far as the nearest such place.
"""

import numpy as np

from gpuprop.basics.constants import LEVER, TESLA

GAP = -1  # the safe step of a cell with a corner that has no data
MOST = 1024  # cells: the longest safe step
ROUGH = 100.0  # where a map's own differences are this many times too large, steps end on every face


def gap_cells(nodes: np.ndarray) -> np.ndarray:
    """A cell has the index of its lowest corner."""
    gaps = np.isnan(nodes[..., 0])
    for axis in range(3):
        along = np.moveaxis(gaps, axis, 0)
        along[:-1] |= along[1:].copy()
    return gaps


def _excess(nodes: np.ndarray, spacings: np.ndarray, tolerance: float) -> np.ndarray:
    """The error, in tolerances, of a 1 GeV track at a distance LEVER after a step that missed each node's detail."""
    excess = np.zeros(nodes.shape[:3], np.float32)
    for axis in (axis for axis in range(3) if nodes.shape[axis] > 1):
        order = min(4, nodes.shape[axis] - 1)
        if order < 2:
            continue
        detail = np.zeros(np.array(excess.shape) - order * np.eye(3, dtype=int)[axis], np.float32)
        for component in np.moveaxis(nodes, 3, 0):
            np.fmax(detail, abs(np.diff(component, order, axis)), out=detail)
        margins = [(order // 2, order - order // 2) if other == axis else (0, 0) for other in range(3)]
        cost = np.float32(TESLA * LEVER * spacings[axis] / 6 / tolerance)
        np.fmax(excess, cost * np.pad(detail, margins, mode="edge"), out=excess)
    return excess


def _distance(marked: np.ndarray) -> np.ndarray:
    """To the nearest marked node, in the largest of the three differences of index."""
    from scipy.ndimage import distance_transform_cdt

    return distance_transform_cdt(~marked) if marked.any() else np.full(marked.shape, MOST, np.int32)


def safe_steps_of(nodes: np.ndarray, spacings: np.ndarray, tolerance: float) -> np.ndarray:
    """For each cell, how many more a step that starts in it may enter along each axis."""
    gaps, excess = gap_cells(nodes), _excess(nodes, spacings, tolerance)
    safe_step = np.maximum(_distance(gaps | (excess > ROUGH)) - 2, 0)
    index, stride = [np.arange(count) for count in gaps.shape], 1
    while stride < MOST:
        allowed = np.maximum((_distance(excess > 1) - 1) * stride - 1, 2 * stride - 1)
        safe_step = np.minimum(safe_step, allowed[np.ix_(*index)])
        # An axis of few nodes stays as it is.
        halved = np.array(nodes.shape[:3]) >= 5
        if not halved.any():
            break
        nodes = nodes[tuple(slice(None, None, 1 + half) for half in halved)]
        index = [each // (1 + half) for each, half in zip(index, halved, strict=True)]
        spacings, stride = spacings * (1 + halved), 2 * stride
        excess = _excess(nodes, spacings, tolerance)
    return np.where(gaps, GAP, np.minimum(safe_step, MOST))
