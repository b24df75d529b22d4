"""Which volume a point is in. kernels/volumes/ is its twin."""

from typing import NamedTuple

import numpy as np

from gpuprop.detector.geometry import Logical, VolumeTables
from gpuprop.volumes.program import INSIDE, SKIN, Test

UPPER = np.triu_indices(4)


class Level(NamedTuple):
    """Some of the points, each in a volume that is nested equally deep."""

    point: np.ndarray
    logical: np.ndarray
    number: np.ndarray  # of the placement
    inward: np.ndarray  # (n, 3, 4): from global coordinates to the volume's


class Location(NamedTuple):
    number: np.ndarray
    logical: np.ndarray
    levels: list[Level]  # from the space around all volumes down


def applied(inward: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("nij,nj->ni", inward[:, :, :3], points) + inward[:, :, 3])


def into_daughters(tables: VolumeTables, inward: np.ndarray, daughters: np.ndarray) -> np.ndarray:
    rows = tables.daughters[daughters]
    whole = rows[:, 4:13].reshape(-1, 3, 3) @ inward
    whole[:, :, 3] += rows[:, 13:]
    return np.asarray(whole)


def quadric_matrices(numbers: np.ndarray) -> np.ndarray:
    matrices = np.empty((len(numbers), 4, 4))
    matrices[:, UPPER[0], UPPER[1]] = matrices[:, UPPER[1], UPPER[0]] = numbers
    return matrices


def _holds(test: int, numbers: np.ndarray, points: np.ndarray, skin: float) -> np.ndarray:
    low, high, offset = numbers[:, :3], numbers[:, 3:6], points - numbers[:, :3]
    if test in (Test.plane, Test.wall):
        return np.asarray((points * numbers[:, :3]).sum(axis=1) + numbers[:, 3] <= skin * (test == Test.plane))
    if test == Test.quadric:
        whole = np.column_stack([points, np.ones(len(points))])
        return np.asarray(np.einsum("ni,nij,nj->n", whole, quadric_matrices(numbers), whole) <= skin)
    if test == Test.torus:
        height = (offset * numbers[:, 3:6]).sum(axis=1)
        across = np.linalg.norm(offset - height[:, None] * numbers[:, 3:6], axis=1)
        return np.asarray(np.hypot(across - numbers[:, 6], height) - numbers[:, 7] <= skin)
    below = (low - points) * [1, 1, test != Test.column]
    return np.asarray(np.maximum(below, points - high).max(axis=1) <= skin * (test == Test.cuboid))


def contains(tables: VolumeTables, logical: np.ndarray, points: np.ndarray, skin: float = SKIN) -> np.ndarray:
    """Each point is in the frame of its logical volume."""
    at, odd = Logical(*tables.logicals[logical].T).first_test.astype(np.intp), np.zeros(len(points), bool)
    while len(going := np.flatnonzero(at >= 0)):
        rows, holds = tables.tests[at[going]], odd[going]
        for test in np.unique(rows[:, 0]):
            some = np.flatnonzero(rows[:, 0] == test)
            if test < Test.toggle:
                holds[some] = _holds(test, rows[some, 4:], points[going[some]], skin)
            else:
                odd[going[some]] = ~holds[some] & (test == Test.toggle)
        at[going] = np.where(holds, rows[:, 1], rows[:, 2])
    return np.asarray(at == INSIDE)


def daughters_near(tables: VolumeTables, logical: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """As two rows: an index of the boxes, and a daughter of that one's logical volume whose own box meets it."""
    first = Logical(*tables.logicals[logical].T).first_node.astype(np.intp)
    box, pairs = np.flatnonzero(first >= 0), [np.zeros((2, 0), np.intp)]
    node = first[box]
    while len(box):
        faces = tables.nodes["faces"][node]
        met = ((faces[:, 0] <= high[box, :, None]) & (faces[:, 1] >= low[box, :, None])).all(axis=1)
        box, child = box[np.nonzero(met)[0]], tables.nodes["child"][node][met]
        pairs.append(np.array([box[child < 0], ~child[child < 0]]))
        box, node = box[child >= 0], (first[box] + child)[child >= 0]
    return np.concatenate(pairs, axis=1)


def locate(tables: VolumeTables, points: np.ndarray) -> Location:
    count = len(points)
    number, logical = np.zeros(count, np.int64), np.full(count, len(tables.logicals) - 1)
    levels = [Level(np.arange(count), logical.copy(), number.copy(), np.tile(np.eye(3, 4), (count, 1, 1)))]
    while True:
        level = levels[-1]
        local = applied(level.inward, points[level.point])
        own, daughter = daughters_near(tables, level.logical, local, local)
        inward, inner = into_daughters(tables, level.inward[own], daughter), tables.daughters[daughter, 0].astype(int)
        holding = np.flatnonzero(contains(tables, inner, applied(inward, points[level.point[own]])))
        if not len(holding):
            return Location(number, logical, levels)
        holding = holding[np.lexsort((daughter[holding], own[holding]))]
        last = holding[np.diff(own[holding], append=-1) != 0]  # of two, the later counts
        point = level.point[own[last]]
        number[point], logical[point] = (
            number[point] + tables.daughters[daughter[last], 1].astype(np.int64),
            inner[last],
        )
        levels.append(Level(point, logical[point], number[point], inward[last]))
