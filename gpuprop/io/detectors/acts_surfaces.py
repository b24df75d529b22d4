"""The surfaces of any ACTS file, and how they become a detector."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuprop.detector.bounds import BOUNDLESS, Shape
from gpuprop.detector.extent import FARTHEST
from gpuprop.detector.parts import Parts, SurfaceMaterial
from gpuprop.io.detectors.acts_ids import Address
from gpuprop.materials.table import MaterialTable
from gpuprop.surfaces import Kind
from gpuprop.surfaces.surface import COARSE_ROUNDING

SKEW = 1e-3  # the most by which a frame's axes may miss being orthonormal


class Sheet(NamedTuple):
    """One surface as ACTS describes it."""

    geometry_id: int
    address: Address
    kind: int
    center: Sequence[float]
    rotation: Sequence[float]  # by rows; the columns are u, v and w
    radius: float  # of a cylinder
    shape: Shape | None  # None if it cannot be navigated
    sensitive: bool


class Entry(NamedTuple):
    """What a file says of one identifier."""

    address: Address
    sheet: Sheet | None
    material: Any  # as the file has it, or None


class Listing(NamedTuple):
    entries: list[Entry]
    unused: Counter[str]
    complete: bool = False  # no surface of the geometry is missing
    layered: bool = True  # it may have navigation layers
    units: Any = None  # those of a material map of version 1


def are_rigid(center: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        error = np.abs(rotation @ rotation.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    return np.isfinite(center).all(axis=1) & (error < SKEW)


def _axes(kind: np.ndarray, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The u and v of ``Surface``, and the cosine between them. The axis of a cylinder or a line is ACTS's w."""
    along_w = np.isin(kind, (Kind.cylinder, Kind.line))[:, None]
    u, v = rotation[:, :, 0].copy(), np.where(along_w, rotation[:, :, 2], rotation[:, :, 1])
    with np.errstate(all="ignore"):
        return u, v, (u * v).sum(axis=1) / (np.linalg.norm(u, axis=1) * np.linalg.norm(v, axis=1))


def can_be_placed(kind: np.ndarray, center: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Unlike are_rigid, it asks only for the axes that a surface needs, and not for their length."""
    _, v, cosine = _axes(kind, rotation)
    has_axis = np.isfinite(v).all(axis=1) & v.any(axis=1)
    return (abs(center) < FARTHEST).all(axis=1) & has_axis & ((kind == Kind.line) | (abs(cosine) < SKEW))


def frames_of(sheets: Sequence[Sheet]) -> tuple[np.ndarray, np.ndarray]:
    center = np.array([sheet.center for sheet in sheets], float).reshape(len(sheets), 3)
    return center, np.array([sheet.rotation for sheet in sheets], float).reshape(len(sheets), 3, 3)


def parts_of_sheets(
    sheets: Sequence[Sheet], layers: Sequence[SurfaceMaterial | None], material_table: MaterialTable
) -> Parts:
    """In the order of the ids. A passive surface without material does nothing to a track, so it is only listed."""
    order = sorted(range(len(sheets)), key=lambda row: sheets[row].geometry_id)
    sheets, layers = [sheets[row] for row in order], [layers[row] for row in order]
    center, rotation = frames_of(sheets)
    kind = np.array([sheet.kind for sheet in sheets])
    u, v, cosine = _axes(kind, rotation)
    skew = abs(cosine) > COARSE_ROUNDING / 2  # written with fewer digits than Surface puts up with
    u[skew] -= v[skew] * ((u[skew] * v[skew]).sum(axis=1) / (v[skew] ** 2).sum(axis=1))[:, None]
    sensitive = np.array([sheet.sensitive for sheet in sheets], bool)
    idle = ~sensitive & np.array([layer is None for layer in layers])
    return Parts(
        geometry_id=np.array([sheet.geometry_id for sheet in sheets], np.uint64),
        kind=kind,
        center=center,
        u=u,
        v=v,
        size=np.array([sheet.radius for sheet in sheets], float),
        sensitive=sensitive,
        shapes=[sheet.shape or BOUNDLESS for sheet in sheets],
        layers=layers,
        material_table=material_table,
        listed_only=idle | np.array([sheet.shape is None for sheet in sheets]),
    )
