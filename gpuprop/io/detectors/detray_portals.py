"""Makes one wall of the portals that two volumes each list for themselves.

detray applies one of the two copies: that of the volume which the track enters. A wall cannot depend on the track's
direction, so we keep the copy that a track from the origin meets, and cut its area out of the other.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.detector.bounds import Shape
from gpuprop.detector.parts import SurfaceMaterial
from gpuprop.io.detectors.detray_surfaces import (
    FORMS,
    TOUCHING,
    Box,
    Form,
    Sheet,
    Use,
    boxes_of,
    shape_of_boxes,
)
from gpuprop.surfaces.frame import Kind

PARALLEL = 1e-6


class Walls(NamedTuple):
    shapes: dict[int, Shape]  # by row, what is left of each portal that was cut
    disputed: int  # portals that lost an area to a copy with other material
    unresolved: int  # portals that may overlap another in a way that boxes cannot describe


def _coincide(one: Sheet, other: Sheet) -> bool:
    """Whether they lie on the same endless cylinder or plane."""
    normal, offset = one.axes[2], other.center - one.center
    if (one.kind == Kind.cylinder) != (other.kind == Kind.cylinder) or abs(one.radius - other.radius) > TOUCHING:
        return False
    gap = offset - normal * (offset @ normal) if one.kind == Kind.cylinder else offset @ normal
    return bool(np.linalg.norm(gap) <= TOUCHING and np.linalg.norm(one.axes[:2] @ other.axes[2]) <= PARALLEL)


def _seen_from(one: Sheet, other: Sheet) -> list[Box] | None:
    """The other's boxes in the coordinates of `one`, or None if they are no boxes there."""
    boxes, turn, shift = boxes_of(other), one.axes @ other.axes.T, one.axes @ (other.center - one.center)
    if boxes is None or boxes_of(one) is None or one.kind != other.kind:
        return None
    if one.form == Form.ring:
        return boxes if np.linalg.norm(shift) <= TOUCHING else None
    used = slice(2, 3) if one.kind == Kind.cylinder else slice(0, 2)
    square = np.rint(turn[used, used])
    if abs(turn[used, used] - square).max() > PARALLEL:
        return None
    moved = (np.sort(square @ np.clip(box, -1e30, 1e30) + shift[used, None]).tolist() for box in boxes)
    return [tuple((low, high) for low, high in box) for box in moved]


def _without(box: Box, hole: Box) -> list[Box]:
    if any(min(a[1], b[1]) - max(a[0], b[0]) <= TOUCHING for a, b in zip(box, hole, strict=True)):
        return [box]
    pieces, core = [], list(box)
    for axis, ((low, high), (start, end)) in enumerate(zip(box, hole, strict=True)):
        for span in ((low, start), (end, high)):
            if span[1] - span[0] > TOUCHING:
                pieces.append((*core[:axis], span, *core[axis + 1 :]))
        core[axis] = (max(low, start), min(high, end))
    return pieces


def _reach(portal: Sheet, fellows: Sequence[Sheet]) -> float:
    """How far the portal's volume extends beyond it, away from the origin."""
    if portal.kind == Kind.cylinder:
        return max(each.radius for each in fellows) - portal.radius
    normal = portal.axes[2] if portal.axes[2] @ portal.center >= 0 else -portal.axes[2]
    return max(float(normal @ (each.center - portal.center)) for each in fellows if each.kind != Kind.cylinder)


def _range(layer: SurfaceMaterial, radiation_length: np.ndarray) -> tuple[float, float]:
    shares = layer.thickness / radiation_length[layer.material]
    return shares.min(), shares.max()


def _differ(one: SurfaceMaterial, other: SurfaceMaterial, radiation_length: np.ndarray) -> bool:
    """Maps with other bins count as different only if their ranges of x/X0 lie apart."""
    edges = [np.concatenate([[], *(axis.edges for axis in each.axes)]) for each in (one, other)]
    if one.thickness.shape == other.thickness.shape and np.allclose(edges[0], edges[1]):
        shares = [each.thickness / radiation_length[each.material] for each in (one, other)]
        return not np.allclose(shares[0], shares[1], rtol=0.01, atol=0)
    (low, high), (other_low, other_high) = _range(one, radiation_length), _range(other, radiation_length)
    return low > 1.01 * other_high or other_low > 1.01 * high


def _is_twin(one: Sheet, other: Sheet) -> bool:
    same_frame = np.allclose(one.axes, other.axes) and np.linalg.norm(one.center - other.center) <= TOUCHING
    return bool(same_frame and (one.form, one.masks) == (other.form, other.masks))


def join_portals(sheets: Sequence[Sheet], layers: Mapping[int, SurfaceMaterial], radiation_length: np.ndarray) -> Walls:
    portals = [row for row, sheet in enumerate(sheets) if sheet.use == Use.portal and sheet.form in FORMS]
    by_volume = defaultdict(list)
    for row in portals:
        by_volume[sheets[row].volume].append(sheets[row])
    rows = [row for row in portals if row in layers]
    rows.sort(key=lambda row: _reach(sheets[row], by_volume[sheets[row].volume]) <= TOUCHING)
    # Coincident portals have the same level, which spares comparing every pair in full.
    levels = np.array([sheets[row].radius or abs(sheets[row].center @ sheets[row].axes[2]) for row in rows])

    shapes: dict[int, Shape] = {}
    disputed, unresolved = set(), set()
    for rank, row in enumerate(rows):
        sheet, left = sheets[row], boxes_of(sheets[row])
        for earlier in (rows[each] for each in np.flatnonzero(abs(levels[:rank] - levels[rank]) < 1.0)):
            other = sheets[earlier]
            if other.volume == sheet.volume or not _coincide(sheet, other):
                continue
            holes, before = _seen_from(sheet, other), left
            if holes is not None and left is not None:
                for hole in holes:
                    left = [piece for box in left for piece in _without(box, hole)]
            elif _is_twin(sheet, other):
                left = []
            else:
                unresolved.add(row)
            if left is not None and left != before:
                shapes[row] = shape_of_boxes(sheet, left) if left else ()
                if _differ(layers[row], layers[earlier], radiation_length):
                    disputed.add(row)
    return Walls(shapes, len(disputed), sum(shapes.get(row) != () for row in unresolved))
