"""The surfaces of detray's geometry file, and their masks."""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.detector import shapes
from gpuprop.detector.bounds import Patch, Shape
from gpuprop.detector.parts import UNKNOWN_KIND
from gpuprop.errors import InputError
from gpuprop.io.detectors.document import Document
from gpuprop.io.detectors.surface_rows import are_rigid
from gpuprop.surfaces.frame import Kind

TOLERANCE = 1e-3  # mm: covers lengths of several metres that went through float32
MAX_SKEW = 1e-4  # axes further than this from orthonormal are no rotation


class SurfaceType(enum.IntEnum):
    portal = 0
    sensitive = 1
    passive = 2


class ShapeId(enum.IntEnum):
    annulus = 0
    cylinder = 2
    concentric_cylinder = 4
    rectangle = 5
    ring = 6
    trapezoid = 7
    drift_cell = 8
    straw = 9


# Each mask shape's kind of surface, and the number of its boundaries.
SHAPES: dict[int, tuple[Kind, int]] = {
    ShapeId.annulus: (Kind.disc, 7),
    ShapeId.cylinder: (Kind.cylinder, 3),
    ShapeId.concentric_cylinder: (Kind.cylinder, 3),
    ShapeId.rectangle: (Kind.plane, 2),
    ShapeId.ring: (Kind.disc, 2),
    ShapeId.trapezoid: (Kind.plane, 4),
    ShapeId.drift_cell: (Kind.line, 2),
    ShapeId.straw: (Kind.line, 2),
}
Mask = tuple[float, ...]
Span = tuple[float, float]
Box = tuple[Span, ...]  # in z on a cylinder, in r on a ring, or in x and y on a rectangle


class DetraySurface(NamedTuple):
    """One of detray's surfaces."""

    volume: int
    local_index: int  # in its volume's list
    type: SurfaceType
    shape_id: int
    center: np.ndarray
    axes: np.ndarray  # its x, y and z, as rows
    masks: tuple[Mask, ...]
    material_type: int | None  # of the material that it had when the file was written

    @property
    def kind(self) -> int:
        return SHAPES[self.shape_id][0] if self.shape_id in SHAPES else UNKNOWN_KIND

    @property
    def radius(self) -> float:
        return self.masks[0][0] if self.kind == Kind.cylinder else 0.0

    def boxes(self) -> list[Box] | None:
        """None unless the masks are ranges of the local coordinates. Ranges that touch are merged."""
        if self.shape_id == ShapeId.rectangle:
            return [((-x, x), (-y, y)) for x, y in self.masks]
        if self.shape_id != ShapeId.ring and self.kind != Kind.cylinder:
            return None
        spans: list[Span] = []
        for low, high in sorted(mask[-2:] for mask in self.masks):
            if spans and low <= spans[-1][1] + TOLERANCE:
                spans[-1] = (spans[-1][0], max(high, spans[-1][1]))
            elif high > low:
                spans.append((low, high))
        return [(span,) for span in spans]

    def shape_of_boxes(self, boxes: Sequence[Box]) -> Shape:
        if self.shape_id == ShapeId.rectangle:
            return tuple(shapes.rectangle(x[0], y[0], x[1], y[1]) for x, y in boxes)
        if self.shape_id == ShapeId.ring:
            return tuple(shapes.radial(*r) for (r,) in boxes)
        return tuple(shapes.tube(self.radius, *z) for (z,) in boxes)

    def __str__(self) -> str:
        return f"surface {self.local_index} of volume {self.volume}"


def read_surface(volume: int, index: int, node: Document) -> DetraySurface:
    masks = node["masks"] if "masks" in node else [node["mask"]]
    shape_id, transform = int(masks[0]["shape"]), node["transform"]
    center = np.array(transform["translation"], float).reshape(3)
    axes = np.array(transform["rotation"], float).reshape(3, 3)  # the file has the matrix by columns
    if shape_id == ShapeId.concentric_cylinder:
        center, axes = np.zeros(3), np.eye(3)
    values = tuple(tuple(map(float, mask["boundaries"])) for mask in masks)
    material_type = link["type"] if (link := node.get("material")) else None
    surface = DetraySurface(volume, index, SurfaceType(node["type"]), shape_id, center, axes, values, material_type)
    if any(mask["shape"] != shape_id for mask in masks):
        raise InputError(f"{surface} has masks of different shapes")
    if shape_id in SHAPES and not all(_is_valid(shape_id, mask) for mask in values):
        raise InputError(f"{surface} has boundaries that no {ShapeId(shape_id).name.replace('_', ' ')} has: {values}")
    if surface.kind == Kind.cylinder and any(abs(mask[0] - surface.radius) > TOLERANCE for mask in values):
        raise InputError(f"{surface} has masks of different radii")
    return surface


def _is_valid(shape_id: int, mask: Mask) -> bool:
    """A ring or a cylinder may have no width, as some masks of detray's own detectors do."""
    if len(mask) != SHAPES[shape_id][1] or any(map(math.isnan, mask)):
        return False
    if SHAPES[shape_id][0] == Kind.cylinder:
        return 0 < mask[0] < math.inf and mask[1] <= mask[2]
    if shape_id == ShapeId.ring:
        return 0 <= mask[0] <= mask[1]
    if shape_id == ShapeId.annulus:
        return all(map(math.isfinite, mask)) and 0 <= mask[0] < mask[1] and mask[2] < mask[3]
    if shape_id == ShapeId.trapezoid:
        return all(0 <= value < math.inf for value in mask[:3]) and mask[2] * (mask[0] + mask[1]) > 0
    return min(mask) > 0


def check_frames(surfaces: Sequence[DetraySurface]) -> None:
    axes, centers = np.array([surface.axes for surface in surfaces]), np.array([surface.center for surface in surfaces])
    with np.errstate(all="ignore"):
        valid = are_rigid(centers, axes, MAX_SKEW) & (np.linalg.det(axes) > 0)
    if not valid.all():
        raise InputError(f"the transform of {surfaces[int(valid.argmin())]} is not a rotation and a finite shift")


def _patch(shape_id: int, mask: Mask) -> Patch:
    if shape_id == ShapeId.trapezoid:
        return shapes.trapezoid(*mask[:3])  # the fourth is 1 / (2 half y), where ACTS has an angle
    if shape_id == ShapeId.annulus:
        return shapes.annulus(*mask)
    return shapes.straw(*mask) if shape_id == ShapeId.straw else shapes.drift_cell(*mask)


def shape_of(surface: DetraySurface) -> Shape:
    """The bounds, which are empty if the masks have no area or an unknown shape."""
    if surface.shape_id not in SHAPES:
        return ()
    if (boxes := surface.boxes()) is not None:
        return surface.shape_of_boxes(boxes)
    return tuple(_patch(surface.shape_id, mask) for mask in surface.masks)
