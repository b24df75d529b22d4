"""Builds a detector's arrays from a list of single surfaces."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.detector.bounds import Shape
from gpuprop.detector.parts import Parts, SurfaceMaterial
from gpuprop.errors import InputError
from gpuprop.materials.table import MaterialTable


class SurfaceRow(NamedTuple):
    """One row of Parts."""

    geometry_id: int
    kind: int
    center: ArrayLike
    u: ArrayLike
    v: ArrayLike
    size: float
    sensitive: bool
    shape: Shape
    layer: SurfaceMaterial | None = None
    listed_only: bool = False
    resolution: ArrayLike = (math.nan, math.nan)
    stereo: ArrayLike = (0.0, 0.0)


def parts_from(entries: Sequence[SurfaceRow], material_table: MaterialTable) -> Parts:
    if not entries:
        raise InputError("it has no surfaces")
    ids, kind, center, u, v, size, sensitive, shapes, layers, listed_only, widths, angles = zip(*entries, strict=True)
    shared: dict[Shape, Shape] = {}
    return Parts(
        np.array(ids, np.uint64),
        np.array(kind, np.int64),
        np.array(center, float),
        np.array(u, float),
        np.array(v, float),
        np.array(size, float),
        np.array(sensitive, bool),
        [shared.setdefault(shape, shape) for shape in shapes],
        list(layers),
        material_table,
        np.array(listed_only, bool),
        resolution=np.array(widths, float),
        stereo=np.array(angles, float),
    )


def are_rigid(center: np.ndarray, rotation: np.ndarray, tolerance: float) -> np.ndarray:
    """Whether each transform has a finite centre and orthonormal axes."""
    with np.errstate(all="ignore"):
        error = np.abs(rotation @ rotation.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    return np.isfinite(center).all(axis=1) & (error < tolerance)
