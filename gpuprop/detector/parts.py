"""A detector as a reader hands it over."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.detector.bounds import Shape
from gpuprop.materials.stock import Stock

UNKNOWN_KIND = -1  # a surface that has an id, but that can be neither built nor crossed
NO_MATERIAL = -1


class Coordinate(enum.IntEnum):
    """Of a point in its surface's frame, as bounds.py has it."""

    x = 0
    y = 1
    z = 2
    r = 3
    phi = 4


class Axis(NamedTuple):
    coordinate: Coordinate
    edges: np.ndarray  # ascending, one more than the bins
    wraps: bool = False  # else a point beyond the edges is in the nearest bin


class Layering(NamedTuple):
    """The material on one surface. Uniform material has no axes, and arrays of shape ()."""

    axes: tuple[Axis, ...]  # up to two
    thickness: np.ndarray  # mm, with one dimension for each axis, in their order; on a line, a rod's radius
    material: np.ndarray  # of the same shape: rows of the stock, or NO_MATERIAL


class Parts(NamedTuple):
    """A row for each surface, in the detector's order. The frames are those of ``Surface``."""

    geometry_id: np.ndarray  # uint64
    kind: np.ndarray  # Kind, or UNKNOWN_KIND
    center: np.ndarray
    u: np.ndarray  # a line has one too, since its bounds may need it
    v: np.ndarray
    size: np.ndarray
    sensitive: np.ndarray
    shapes: Sequence[Shape]  # equal shapes should be the same object, which makes tabulating them quick
    layers: Sequence[Layering | None]
    stock: Stock  # the materials that the layers name
    listed_only: np.ndarray  # surfaces that are known by their id, but that navigation ignores
