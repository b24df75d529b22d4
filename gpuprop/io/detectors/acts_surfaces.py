"""The surfaces of any ACTS file, and how they become a detector."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.detector.bounds import BOUNDLESS, Shape
from gpuprop.detector.extent import FARTHEST
from gpuprop.detector.parts import Parts, SurfaceMaterial
from gpuprop.io.detectors.document import Document
from gpuprop.io.detectors.ids import GeometryId
from gpuprop.io.detectors.surface_rows import SurfaceRow, parts_from
from gpuprop.materials.table import MaterialTable
from gpuprop.surfaces.frame import AXIAL_KINDS, Kind
from gpuprop.surfaces.surface import COARSE_ROUNDING

MAX_SKEW = 1e-3  # the most by which a frame's axes may miss being orthonormal


class ActsSurface(NamedTuple):
    """One surface as ACTS describes it."""

    geometry_id: int
    identifier: GeometryId
    kind: int
    center: Sequence[float]
    rotation: Sequence[float]  # by rows; the columns are u, v and w
    radius: float  # of a cylinder, or a cone's half angle
    shape: Shape | None  # None if it cannot be navigated
    sensitive: bool


class ActsEntry(NamedTuple):
    """What a file says of one identifier."""

    identifier: GeometryId
    surface: ActsSurface | None
    material: Document | None  # as the file has it


class MapUnits(NamedTuple):
    length: float = 1.0  # mm
    angle: float = 1.0  # radians
    energy: float = 1.0  # eV
    amount: float = 1.0  # mol


class ActsFile(NamedTuple):
    entries: list[ActsEntry]
    unused: Counter[str]
    complete: bool = False  # no surface of the geometry is missing
    layered: bool = True  # it may have navigation layers
    units: MapUnits | None = None  # those of a material map of version 1


def _axes(kind: np.ndarray, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The u and v of ``Surface``, and the cosine between them. Where v is an axis, it is ACTS's w."""
    along_w = np.isin(kind, AXIAL_KINDS)[:, None]
    u, v = rotation[:, :, 0].copy(), np.where(along_w, rotation[:, :, 2], rotation[:, :, 1])
    with np.errstate(all="ignore"):
        return u, v, (u * v).sum(axis=1) / (np.linalg.norm(u, axis=1) * np.linalg.norm(v, axis=1))


def can_be_placed(kind: np.ndarray, center: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Unlike are_rigid, it asks only for the axes that a surface needs, and not for their length."""
    _, v, cosine = _axes(kind, rotation)
    has_axis = np.isfinite(v).all(axis=1) & v.any(axis=1)
    return (abs(center) < FARTHEST).all(axis=1) & has_axis & ((kind == Kind.line) | (abs(cosine) < MAX_SKEW))


def frames_of(surfaces: Sequence[ActsSurface]) -> tuple[np.ndarray, np.ndarray]:
    center = np.array([surface.center for surface in surfaces], float).reshape(len(surfaces), 3)
    return center, np.array([surface.rotation for surface in surfaces], float).reshape(len(surfaces), 3, 3)


def parts_of_surfaces(
    surfaces: Sequence[ActsSurface], layers: Sequence[SurfaceMaterial | None], material_table: MaterialTable
) -> Parts:
    """In the order of the ids. A passive surface without material does nothing to a track, so it is only listed."""
    order = sorted(range(len(surfaces)), key=lambda row: surfaces[row].geometry_id)
    surfaces, layers = [surfaces[row] for row in order], [layers[row] for row in order]
    center, rotation = frames_of(surfaces)
    kind = np.array([surface.kind for surface in surfaces])
    u, v, cosine = _axes(kind, rotation)
    skew = abs(cosine) > COARSE_ROUNDING / 2  # written with fewer digits than Surface accepts
    u[skew] -= v[skew] * ((u[skew] * v[skew]).sum(axis=1) / (v[skew] ** 2).sum(axis=1))[:, None]
    rows = []
    for i, (each, layer) in enumerate(zip(surfaces, layers, strict=True)):
        frame = each.kind, center[i], u[i], v[i], each.radius
        listed_only = each.shape is None or (layer is None and not each.sensitive)
        rows.append(SurfaceRow(each.geometry_id, *frame, each.sensitive, each.shape or BOUNDLESS, layer, listed_only))
    return parts_from(rows, material_table)
