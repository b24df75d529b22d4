"""A detector as the tables that a backend searches. Each row of a table is one flattened record, as float64."""

import dataclasses
import enum
from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import Value, Vec
from gpuprop.surfaces.frame import Placement

BRANCHES = 8
DEEPEST = 14  # levels of the index, which bounds the stack of a search
FILLING = -1  # the material around the volumes, which each call names
EMPTY = 3e30  # an unused branch has its lower faces here, and its upper ones at the negative
# `faces[side, axis, branch]` has the lower faces first. A child from 1 up is a later node, and ~child a module.
NODE = np.dtype([("faces", np.float32, (2, 3, BRANCHES)), ("child", np.int32, (BRANCHES,))])


class Role(enum.IntEnum):
    passive = 0
    sensitive = 1
    exit = 2  # a face of the world box around the detector, with its normal outward
    target = 3  # a surface that one call adds, after the exits


class Module(NamedTuple):
    placement: Placement  # u is a unit vector across the axis, on a line too
    axis: Vec  # the z of its frame
    role: Value
    first_bound: Value
    bound_count: Value
    layer_map: Value  # row 0 stands for no material


class Binning(NamedTuple):
    coordinate: Value  # a Coordinate
    low: Value
    high: Value
    bins: Value  # 1 for an axis that is not used
    wraps: Value
    first_edge: Value  # in `edges`, which holds all bins + 1 of them, or -1 where the bins are even


class LayerMap(NamedTuple):
    """Bin (i, j) is the slab `first_slab + i * second.bins + j`."""

    first: Binning
    second: Binning
    first_slab: Value


class Logical(NamedTuple):
    """A logical volume."""

    first_test: Value  # of its solid
    stop_test: Value
    first_node: Value  # of the index of its daughters, which counts its nodes from there, or -1
    material: Value  # a row of the geometry's materials, or FILLING
    gives_row: Value


class VolumeTables(NamedTuple):
    tests: np.ndarray  # as volumes/program.py has them
    logicals: np.ndarray  # of Logical; the last is the space around the others
    # A row has the logical volume, the step from its mother's number to its own, whether it may stick out of its
    # mother, whether a later sibling may cover a part of it, and the 3 x 3 matrix and the offset into its frame.
    daughters: np.ndarray
    nodes: np.ndarray  # of NODE, whose leaves are rows of `daughters`
    boxes: np.ndarray  # (2, n, 3): the corners of the outermost volumes' boxes


@dataclasses.dataclass(frozen=True, eq=False)
class Geometry:
    """Nothing may change the arrays. All are C-ordered and on the host."""

    span: float  # the diagonal of the box around the detector, without its endless parts
    nodes: np.ndarray  # of NODE; node 0 is the root, and a module may lie in several leaves or in none
    modules: np.ndarray  # of Module: the detector's surfaces in its order, then the six exits
    bounds: np.ndarray  # of Bound, with at least one row
    layer_maps: np.ndarray  # of LayerMap; row 0 has one bin, which is slab 0
    edges: np.ndarray  # (E, 1), with at least one row
    thickness: np.ndarray  # (slabs, 1); slab 0 is none
    layer: np.ndarray  # (slabs, 1): each slab's row of `materials`, or 0 where it has no material or no thickness
    materials: np.ndarray  # a table of coefficients without the radiative series; row 0 is the vacuum
    boxes: np.ndarray  # (2, n, 3): the lowest and highest corners of boxes that hold all surfaces and volumes
    volumes: VolumeTables | None = None
