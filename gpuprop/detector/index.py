"""The search index: a bounding volume hierarchy (BVH) with eight children per node.

A binary tree is built by the surface-area heuristic, a whole level at a time. It is then collapsed so that the areas of
the nodes that remain have the least sum (Ylitie, Karras and Laine, High Performance Graphics 2017).
"""

from typing import NamedTuple

import numpy as np

from gpuprop.basics.groups import Groups
from gpuprop.detector.geometry import BRANCHES, DEEPEST, EMPTY, NODE

FREE_LEVELS = 48  # of the binary tree; below them every group is halved, which bounds the time
REMOTE = 1e8  # mm: a face beyond this belongs to an endless surface
PADDING = 1e-3  # of the size of the whole: a piece of track has a width too
MARGIN = 1e-5  # mm, for the rounding of the boxes themselves


class BinaryTree(NamedTuple):
    """The boxes are the nodes 0 to n - 1. The root is node n, and the others follow it level by level."""

    children: np.ndarray  # (2, nodes)
    levels: list[slice]

    def gathered(self, combine: np.ufunc, of_boxes: np.ndarray) -> np.ndarray:
        """A value for every node, from those of the boxes under it. Nodes run along the last axis."""
        values = np.concatenate([of_boxes, of_boxes[..., 1:]], axis=-1)
        for level in reversed(self.levels):
            left, right = self.children[:, level]
            values[..., level] = combine(values[..., left], values[..., right])
        return values


def build_index(low: np.ndarray, high: np.ndarray, module: np.ndarray, apart: int = 0) -> np.ndarray:
    """Nodes over boxes with these (n, 3) corners. The last `apart` boxes surround the rest, and are kept from them."""
    if len(module) == 1:
        low, high, module = (np.repeat(each, 2, axis=0) for each in (low, high, module))
    # With the lower faces negated, the union of boxes is a maximum.
    reach = np.ascontiguousarray(np.hstack([-low, high]).T)
    scaled = _scaled(reach)
    tree = _split(scaled, apart, FREE_LEVELS)
    branches, depth = _collapse(tree, _area(tree.gathered(np.maximum, scaled)))
    if depth > DEEPEST:
        tree = _split(scaled, 0, 0)
        branches, _ = _collapse(tree, tree.gathered(np.add, np.ones(len(module))))
    return _nodes(branches, tree.gathered(np.maximum, _rounded_up(reach + MARGIN)), module)


def _scaled(reach: np.ndarray) -> np.ndarray:
    """For the heuristic: within about 1 of the origin, none flat, and endless ones cut to where the others are."""
    size = 2 * abs(reach[abs(reach) < REMOTE]).max(initial=1.0)
    return np.clip(reach / size, -1, 1) + PADDING


def _area(reach: np.ndarray) -> np.ndarray:
    x, y, z = reach[:3] + reach[3:]
    return x * (y + z) + y * z


def _split(reach: np.ndarray, apart: int, free_levels: int) -> BinaryTree:
    """Each group is cut at the best place in one of four orders: along each axis, and by size."""
    count = reach.shape[1]
    size = _area(reach)
    size[count - apart :] = np.inf
    orders = np.argsort(np.vstack([reach[3:] - reach[:3], size]), axis=1, kind="stable")
    children = np.zeros((2, 2 * count - 1), np.intp)
    levels: list[slice] = []
    sizes, first = np.array([count]), count
    while len(sizes):
        if not levels and 0 < apart < count:
            best, lefts = np.array([3]), np.array([count - apart])
        else:
            best, lefts = _best_cuts(reach, orders, sizes, halve=len(levels) >= free_levels)
        orders = _partitioned(orders, sizes, best, lefts, count)
        levels.append(slice(first, first + len(sizes)))
        first += len(sizes)
        halves = np.column_stack([lefts, sizes - lefts]).ravel()
        inner = halves > 1
        nodes = np.where(inner, first + np.cumsum(inner) - 1, orders[0, np.cumsum(halves) - 1])
        children[:, levels[-1]] = nodes.reshape(-1, 2).T
        orders, sizes = orders.compress(np.repeat(inner, halves), axis=1), halves[inner]
    return BinaryTree(children, levels)


def _best_cuts(reach: np.ndarray, orders: np.ndarray, sizes: np.ndarray, halve: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each group, the order to cut, and how many boxes lie before the cut."""
    groups = Groups(sizes)
    starts, group, place = groups.first, groups.owner, groups.place
    before = place + 1.0
    after = sizes[group] - before
    step = 4.0 * group  # lifts each group above the last, so that one running maximum serves them all
    costs = np.zeros(orders.shape)
    for cost, order in zip(costs, orders, strict=True):
        boxes = reach.take(order, axis=1)
        cost += before * _area(np.maximum.accumulate(boxes + step, axis=1) - step)
        cost[:-1] += after[:-1] * _area(np.maximum.accumulate((boxes - step)[:, ::-1], axis=1)[:, ::-1] + step)[1:]
    uneven = abs(before - after)
    least = costs.min(axis=0) * (1 + 1e-3 * uneven / sizes[group])  # of equal cuts, the middle one
    least[(after == 0) | (halve & (uneven > 1))] = np.inf
    ties = np.flatnonzero(least == np.minimum.reduceat(least, starts)[group])
    cuts = ties[np.searchsorted(ties, starts)]
    return costs[:, cuts].argmin(axis=0), place[cuts] + 1


def _partitioned(orders: np.ndarray, sizes: np.ndarray, best: np.ndarray, lefts: np.ndarray, count: int) -> np.ndarray:
    """The orders, with each group's left half before its right one."""
    groups = Groups(sizes)
    group, place = groups.owner, groups.place
    on_right, goes_right = place >= lefts[group], np.empty(count, bool)
    goes_right[orders[best[group], np.arange(len(group))]] = on_right
    left_places, right_places, result = np.flatnonzero(~on_right), np.flatnonzero(on_right), np.empty_like(orders)
    for new, order in zip(result, orders, strict=True):
        right = goes_right[order]
        new[left_places], new[right_places] = order.compress(~right), order.compress(right)
    return result


def _shares(tree: BinaryTree, weight: np.ndarray) -> np.ndarray:
    """At [k, node]: how many of k branches go to the node's left child, or 0 if it had better take just one itself."""
    cost = np.zeros((BRANCHES + 1, len(weight)))
    share = np.zeros(cost.shape, np.int8)
    for level in reversed(tree.levels):
        left, right = (cost[:, child] for child in tree.children[:, level])
        for k in range(BRANCHES, 1, -1):
            ways = left[1:k] + right[k - 1 : 0 : -1]
            least = ways.min(axis=0)
            if k == BRANCHES:
                cost[1, level] = weight[level] + least
            share[k, level] = np.where(least <= cost[1, level], ways.argmin(axis=0) + 1, 0)
            cost[k, level] = np.minimum(least, cost[1, level])
    return share


def _collapse(tree: BinaryTree, weight: np.ndarray) -> tuple[np.ndarray, int]:
    """The binary nodes that are the branches of each wide node, or -1, and the number of levels."""
    share, count = _shares(tree, weight), tree.levels[0].start
    roots, levels = np.array([count]), []
    while len(roots):
        branches, room = np.full(len(roots) * BRANCHES, -1), np.zeros(len(roots) * BRANCHES, np.intp)
        places = np.arange(len(roots)) * BRANCHES
        branches[places], room[places] = roots, BRANCHES
        while len(places := places[share[room[places], branches[places]] > 0]):
            nodes = branches[places]
            taken = share[room[places], nodes]
            others = places + taken
            room[places], room[others] = taken, room[places] - taken
            branches[places], branches[others] = tree.children[:, nodes]
            places = np.concatenate([places, others])
        rows = branches.reshape(-1, BRANCHES)
        levels.append(np.take_along_axis(rows, np.argsort(rows < 0, axis=1, kind="stable"), axis=1))
        roots = branches[branches >= count]
    return np.concatenate(levels), len(levels)


def _rounded_up(values: np.ndarray) -> np.ndarray:
    single = values.astype(np.float32)
    return np.where(single < values, np.nextafter(single, np.float32(np.inf)), single)


def _nodes(branches: np.ndarray, reach: np.ndarray, module: np.ndarray) -> np.ndarray:
    used, inner = branches >= 0, branches >= len(module)
    nodes = np.zeros(len(branches), NODE)
    faces = np.where(used, reach[:, branches], np.float32(-EMPTY))
    faces[:3] *= -1
    nodes["faces"] = faces.transpose(1, 0, 2).reshape(-1, 2, 3, BRANCHES)
    nodes["child"][inner] = np.arange(1, len(branches))
    nodes["child"][used & ~inner] = ~module[branches[used & ~inner]]
    return nodes
