"""The surfaces of detray's geometry file, and their masks."""

import enum
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuprop.detector import shapes
from gpuprop.detector.bounds import Patch, Shape
from gpuprop.detector.parts import UNKNOWN_KIND
from gpuprop.errors import InputError
from gpuprop.surfaces.frame import Kind

TOUCHING = 1e-3  # mm: covers lengths of several metres that went through float32
SKEW = 1e-4  # axes further than this from orthonormal are no rotation


class Use(enum.IntEnum):
    portal = 0
    sensitive = 1
    passive = 2


class Form(enum.IntEnum):
    annulus = 0
    cylinder = 2
    concentric_cylinder = 4
    rectangle = 5
    ring = 6
    trapezoid = 7
    drift_cell = 8
    straw = 9


# Each form's kind of surface, and the number of its boundaries.
FORMS: dict[int, tuple[Kind, int]] = {
    Form.annulus: (Kind.disc, 7),
    Form.cylinder: (Kind.cylinder, 3),
    Form.concentric_cylinder: (Kind.cylinder, 3),
    Form.rectangle: (Kind.plane, 2),
    Form.ring: (Kind.disc, 2),
    Form.trapezoid: (Kind.plane, 4),
    Form.drift_cell: (Kind.line, 2),
    Form.straw: (Kind.line, 2),
}
Mask = tuple[float, ...]
Span = tuple[float, float]
Box = tuple[Span, ...]  # in z on a cylinder, in r on a ring, or in x and y on a rectangle


class Sheet(NamedTuple):
    """One of detray's surfaces."""

    volume: int
    place: int  # in its volume's list
    use: Use
    form: int
    center: np.ndarray
    axes: np.ndarray  # its x, y and z, as rows
    masks: tuple[Mask, ...]
    material_type: int | None  # of the material that it had when the file was written

    @property
    def kind(self) -> int:
        return FORMS[self.form][0] if self.form in FORMS else UNKNOWN_KIND

    @property
    def radius(self) -> float:
        return self.masks[0][0] if self.kind == Kind.cylinder else 0.0

    def __str__(self) -> str:
        return f"surface {self.place} of volume {self.volume}"


def read_sheet(volume: int, place: int, surface: dict[str, Any]) -> Sheet:
    masks = surface["masks"] if "masks" in surface else [surface["mask"]]
    form, transform = int(masks[0]["shape"]), surface["transform"]
    center = np.array(transform["translation"], float).reshape(3)
    axes = np.array(transform["rotation"], float).reshape(3, 3)  # the file has the matrix by columns
    if form == Form.concentric_cylinder:
        center, axes = np.zeros(3), np.eye(3)
    values = tuple(tuple(map(float, mask["boundaries"])) for mask in masks)
    link = surface.get("material")
    sheet = Sheet(volume, place, Use(surface["type"]), form, center, axes, values, link["type"] if link else None)
    if any(mask["shape"] != form for mask in masks):
        raise InputError(f"{sheet} has masks of different shapes")
    if form in FORMS and not all(_is_sound(form, mask) for mask in values):
        raise InputError(f"{sheet} has boundaries that no {Form(form).name.replace('_', ' ')} has: {values}")
    if sheet.kind == Kind.cylinder and any(abs(mask[0] - sheet.radius) > TOUCHING for mask in values):
        raise InputError(f"{sheet} has masks of different radii")
    return sheet


def _is_sound(form: int, mask: Mask) -> bool:
    """A ring or a cylinder may have no width, as some masks of detray's own detectors do."""
    if len(mask) != FORMS[form][1] or any(map(math.isnan, mask)):
        return False
    if FORMS[form][0] == Kind.cylinder:
        return 0 < mask[0] < math.inf and mask[1] <= mask[2]
    if form == Form.ring:
        return 0 <= mask[0] <= mask[1]
    if form == Form.annulus:
        return all(map(math.isfinite, mask)) and 0 <= mask[0] < mask[1] and mask[2] < mask[3]
    if form == Form.trapezoid:
        return all(0 <= value < math.inf for value in mask[:3]) and mask[2] * (mask[0] + mask[1]) > 0
    return min(mask) > 0


def check_frames(sheets: Sequence[Sheet]) -> None:
    axes, centers = np.array([sheet.axes for sheet in sheets]), np.array([sheet.center for sheet in sheets])
    with np.errstate(all="ignore"):
        skew = abs(axes @ axes.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
        sound = (skew < SKEW) & (np.linalg.det(axes) > 0) & np.isfinite(centers).all(axis=1)
    if not sound.all():
        raise InputError(f"the transform of {sheets[int(sound.argmin())]} is not a rotation and a finite shift")


def boxes_of(sheet: Sheet) -> list[Box] | None:
    """None if its masks are no boxes. Spans that touch are joined, since a seam is no edge."""
    if sheet.form == Form.rectangle:
        return [((-x, x), (-y, y)) for x, y in sheet.masks]
    if sheet.form != Form.ring and sheet.kind != Kind.cylinder:
        return None
    spans: list[Span] = []
    for low, high in sorted(mask[-2:] for mask in sheet.masks):
        if spans and low <= spans[-1][1] + TOUCHING:
            spans[-1] = (spans[-1][0], max(high, spans[-1][1]))
        elif high > low:
            spans.append((low, high))
    return [(span,) for span in spans]


def shape_of_boxes(sheet: Sheet, boxes: Sequence[Box]) -> Shape:
    if sheet.form == Form.rectangle:
        return tuple(shapes.rectangle(x[0], y[0], x[1], y[1]) for x, y in boxes)
    if sheet.form == Form.ring:
        return tuple(shapes.radial(*r) for (r,) in boxes)
    return tuple(shapes.tube(sheet.radius, *z) for (z,) in boxes)


@functools.lru_cache(maxsize=256)
def _patch(form: int, mask: Mask) -> Patch:
    if form == Form.trapezoid:
        return shapes.trapezoid(*mask[:3])  # the fourth is 1 / (2 half y), where ACTS has an angle
    if form == Form.annulus:
        return shapes.annulus(*mask)
    return shapes.straw(*mask) if form == Form.straw else shapes.drift_cell(*mask)


def shape_of(sheet: Sheet) -> Shape:
    """It has no patch if there is nothing to cross."""
    if sheet.form not in FORMS:
        return ()
    boxes = boxes_of(sheet)
    return tuple(_patch(sheet.form, mask) for mask in sheet.masks) if boxes is None else shape_of_boxes(sheet, boxes)
