"""From a hierarchy of volumes to the tables that a backend searches."""

import numpy as np

from gpuprop.detector.geometry import BRANCHES, EMPTY, FILLING, NODE, Logical, VolumeTables
from gpuprop.detector.index import MARGIN, REMOTE, build_index
from gpuprop.errors import InputError
from gpuprop.volumes.containment import TOUCHING, surely_within
from gpuprop.volumes.program import INSIDE, Program
from gpuprop.volumes.solid import Box, Solid, moved_box
from gpuprop.volumes.tree import LogicalVolume, VolumeTree

MOST_COMPARED = 5000  # daughters. Of more, each is taken to overlap another, which is only slower.


def _boxes_of(volume: LogicalVolume, matrices: np.ndarray, offsets: np.ndarray) -> Box:
    """Of its daughters, in its own frame. An empty one is a point."""
    by_solid: dict[Solid, list[int]] = {}
    for i, placed in enumerate(volume.daughters):
        by_solid.setdefault(placed.volume.solid, []).append(i)
    low, high = np.empty((2, len(offsets), 3))
    for solid, some in by_solid.items():
        low[some], high[some] = moved_box(solid.box, matrices[some], offsets[some])
    empty = (low > high).any(axis=1)
    low[empty] = high[empty] = offsets[empty]
    return low.clip(-REMOTE, REMOTE), high.clip(-REMOTE, REMOTE)


def _may_stick_out(mother: Solid, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    if type(mother) is Solid:
        return np.zeros(len(low), bool)
    is_cut_off = ((low <= -REMOTE) | (high >= REMOTE)).any(axis=1)
    return np.asarray(is_cut_off | ~surely_within(mother, low, high))


def _may_be_covered(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    if len(low) > MOST_COMPARED:
        return np.ones(len(low), bool)
    meets = np.ones((len(low),) * 2, bool)
    for starts, ends in zip(low.T, high.T, strict=True):
        meets &= starts[:, None] + TOUCHING < ends
    return np.asarray(np.triu(meets & meets.T, 1).any(axis=1))


def _index(low: np.ndarray, high: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if len(rows) > BRANCHES:
        return build_index(low, high, rows)
    node, pad = np.zeros(1, NODE), MARGIN + 2e-7 * np.maximum(abs(low), abs(high))  # for the rounding to float32
    node["faces"][0, 0], node["faces"][0, 1] = EMPTY, -EMPTY
    node["faces"][0, :, :, : len(rows)], node["child"][0, : len(rows)] = ((low - pad).T, (high + pad).T), ~rows
    return node


def tabulate_volumes(tree: VolumeTree, first_material: int) -> VolumeTables:
    """`first_material` is the row that the first of the tree's materials has in the geometry's table."""
    program, row_of = Program(), {volume: row for row, volume in enumerate(tree.logicals)}
    materials = {None: 0} | {material: first_material + i for i, material in enumerate(tree.materials)}
    logicals, daughters, nodes = [], [], [np.zeros(0, NODE)]
    first_daughter = first_node = 0
    low = high = np.zeros((0, 3))
    for volume in tree.logicals:
        is_space = volume is tree.logicals[-1]
        try:
            tests = (INSIDE, INSIDE) if is_space else program.add(volume.solid)
        except InputError as error:
            raise InputError(f"the volume {volume.name}: {error}") from None
        material = FILLING if is_space else materials[volume.material]
        logicals.append(Logical(*tests, first_node if volume.daughters else -1, material, volume.gives_row))
        if not volume.daughters:
            continue
        inner, matrices, offsets, *_ = zip(*volume.daughters, strict=True)
        turns, shifts = np.array(matrices, float), np.array(offsets, float)
        low, high = _boxes_of(volume, turns, shifts)
        flags = _may_stick_out(volume.solid, low, high), _may_be_covered(low, high)
        inward = turns.swapaxes(1, 2).reshape(-1, 9), -np.einsum("nij,ni->nj", turns, shifts)
        daughters.append(np.column_stack([[row_of[each] for each in inner], tree.steps[volume][:-1], *flags, *inward]))
        nodes.append(_index(low, high, first_daughter + np.arange(len(inner))))
        first_daughter, first_node = first_daughter + len(inner), first_node + len(nodes[-1])
    tables = program.table(), np.array(logicals, float), np.concatenate(daughters), np.concatenate(nodes)
    return VolumeTables(*tables, np.array([low, high]))
