"""The description of a detector that every reader returns: its surfaces, their bounds and their material."""

import dataclasses
import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.basics.records import mapped
from gpuprop.detector.bounds import Shape
from gpuprop.errors import InputError
from gpuprop.materials.material import Material
from gpuprop.materials.table import MaterialTable, tabulate_materials
from gpuprop.surfaces.frame import AXIAL_KINDS
from gpuprop.volumes.tree import VolumeTree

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


@dataclasses.dataclass(frozen=True, eq=False)
class SurfaceMaterial:
    """The material on one surface. Uniform material has no axes, and arrays of shape (). Surfaces may share one."""

    axes: tuple[Axis, ...]  # up to two
    thickness: np.ndarray  # mm, with one dimension for each axis, in their order; on a line, a rod's radius
    material: np.ndarray  # of the same shape: rows of the material table, or NO_MATERIAL


class Parts(NamedTuple):
    """A row for each surface, in the detector's order. The frames are those of ``Surface``."""

    geometry_id: np.ndarray  # uint64
    kind: np.ndarray  # Kind, or UNKNOWN_KIND
    center: np.ndarray
    u: np.ndarray  # a line has one too, since its bounds may need it
    v: np.ndarray
    size: np.ndarray
    sensitive: np.ndarray
    shapes: Sequence[Shape]
    layers: Sequence[SurfaceMaterial | None]
    material_table: MaterialTable  # the materials that the layers name
    listed_only: np.ndarray  # surfaces that are known by their id, but that navigation ignores
    named: Sequence[Material | None] = ()  # the rows of `material_table` as objects, for Detector.surfaces
    # Each is (S, 2), as in surfaces/measuring.py, or None if no surface has any.
    resolution: np.ndarray | None = None  # mm, and NaN where nothing is measured
    stereo: np.ndarray | None = None  # rad
    volumes: VolumeTree | None = None


def no_surfaces(volumes: VolumeTree) -> Parts:
    ids, kind, flags, vectors = np.zeros(0, np.uint64), np.zeros(0, int), np.zeros(0, bool), np.zeros((0, 3))
    return Parts(
        ids, kind, vectors, vectors, vectors, np.zeros(0), flags, [], [], tabulate_materials([]), flags, volumes=volumes
    )


def all_materials(parts: Parts) -> MaterialTable:
    """Those of the layers, and then those of the volumes."""
    if parts.volumes is None:
        return parts.material_table
    return joined_tables(parts.material_table, tabulate_materials(parts.volumes.materials))


def frames_of(parts: Parts) -> np.ndarray:
    """At [row, i], the global vector of the surface's x, y or z."""
    u, v = parts.u, parts.v
    normal, axial = np.cross(u, v), np.isin(parts.kind, AXIAL_KINDS)[:, None]
    return np.stack([u, np.where(axial, -normal, v), np.where(axial, v, normal)], axis=1)


def distinct_shapes(shapes: Sequence[Shape]) -> tuple[list[Shape], np.ndarray]:
    """Each different shape once, and the index of every given one among them."""
    index: dict[Shape, int] = {}
    shape_of = [index.setdefault(shape, len(index)) for shape in shapes]
    return list(index), np.array(shape_of, np.intp)


def joined_tables(first: MaterialTable, second: MaterialTable) -> MaterialTable:
    second = second._replace(owner=second.owner + len(first.properties.density))
    return mapped(lambda *columns: np.concatenate(columns), first, second)


def as_ids(values: ArrayLike, what: str = "geometry_id") -> np.ndarray:
    """Identifiers as uint64. A float of that size has lost its last digits, so it is refused."""
    ids = np.asarray(values)
    if ids.dtype.kind == "f" and not isinstance(values, np.ndarray):
        ids = np.array(values, object)  # NumPy reads a list of large and small integers as floats
    if ids.dtype.kind == "O" and all(isinstance(x, int | np.integer) and 0 <= x < 2**64 for x in ids.flat):
        ids = ids.astype(np.uint64)
    if ids.size and (ids.dtype.kind not in "iu" or ids.min() < 0):
        raise InputError(f"every {what} must be a whole number written in full; a spreadsheet rounds them")
    return ids.astype(np.uint64)
