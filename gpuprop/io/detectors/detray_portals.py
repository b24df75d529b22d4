"""Merges the two copies of a portal that neighbouring volumes each list.

detray applies one of the two copies: that of the volume which the track enters. Our material cannot depend on the
track's direction, so we keep the copy that a track from the origin meets, and cut its area out of the other.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from gpuprop.detector.bounds import Shape
from gpuprop.detector.parts import SurfaceMaterial
from gpuprop.errors import warn
from gpuprop.io.detectors.detray_surfaces import SHAPES, TOLERANCE, Box, DetraySurface, ShapeId, SurfaceType
from gpuprop.io.files import FilePath
from gpuprop.surfaces.frame import Kind

PARALLEL = 1e-6


def _coincide(one: DetraySurface, other: DetraySurface) -> bool:
    """Whether they lie on the same unbounded cylinder or plane."""
    normal, offset = one.axes[2], other.center - one.center
    if (one.kind == Kind.cylinder) != (other.kind == Kind.cylinder) or abs(one.radius - other.radius) > TOLERANCE:
        return False
    gap = offset - normal * (offset @ normal) if one.kind == Kind.cylinder else offset @ normal
    return bool(np.linalg.norm(gap) <= TOLERANCE and np.linalg.norm(one.axes[:2] @ other.axes[2]) <= PARALLEL)


def _boxes_in_frame_of(one: DetraySurface, other: DetraySurface) -> list[Box] | None:
    """The other's boxes in the coordinates of `one`, or None if they are no boxes there."""
    boxes, rotation, shift = other.boxes(), one.axes @ other.axes.T, one.axes @ (other.center - one.center)
    if boxes is None or one.boxes() is None or one.kind != other.kind:
        return None
    if one.shape_id == ShapeId.ring:
        return boxes if np.linalg.norm(shift) <= TOLERANCE else None
    used = slice(2, 3) if one.kind == Kind.cylinder else slice(0, 2)
    square = np.rint(rotation[used, used])
    if abs(rotation[used, used] - square).max() > PARALLEL:
        return None
    moved = (np.sort(square @ np.clip(box, -1e30, 1e30) + shift[used, None]).tolist() for box in boxes)
    return [tuple((low, high) for low, high in box) for box in moved]


def _without(box: Box, hole: Box) -> list[Box]:
    if any(min(a[1], b[1]) - max(a[0], b[0]) <= TOLERANCE for a, b in zip(box, hole, strict=True)):
        return [box]
    pieces, core = [], list(box)
    for axis, ((low, high), (start, end)) in enumerate(zip(box, hole, strict=True)):
        for span in ((low, start), (end, high)):
            if span[1] - span[0] > TOLERANCE:
                pieces.append((*core[:axis], span, *core[axis + 1 :]))
        core[axis] = (max(low, start), min(high, end))
    return pieces


def _depth_beyond(portal: DetraySurface, same_volume: Sequence[DetraySurface]) -> float:
    """How far the portal's volume extends beyond it, away from the origin."""
    if portal.kind == Kind.cylinder:
        return max(each.radius for each in same_volume) - portal.radius
    normal = portal.axes[2] if portal.axes[2] @ portal.center >= 0 else -portal.axes[2]
    return max(float(normal @ (each.center - portal.center)) for each in same_volume if each.kind != Kind.cylinder)


def _differ(one: SurfaceMaterial, other: SurfaceMaterial, radiation_length: np.ndarray) -> bool:
    """Maps with other bins count as different only if their ranges of x/X0 lie apart."""
    first, second = (each.thickness / radiation_length[each.material] for each in (one, other))
    edges = [np.concatenate([[], *(axis.edges for axis in each.axes)]) for each in (one, other)]
    if one.thickness.shape == other.thickness.shape and np.allclose(edges[0], edges[1]):
        return not np.allclose(first, second, rtol=0.01, atol=0)
    return first.min() > 1.01 * second.max() or second.min() > 1.01 * first.max()


def _is_duplicate(one: DetraySurface, other: DetraySurface) -> bool:
    same_frame = np.allclose(one.axes, other.axes) and np.linalg.norm(one.center - other.center) <= TOLERANCE
    return bool(same_frame and (one.shape_id, one.masks) == (other.shape_id, other.masks))


def join_portals(
    surfaces: Sequence[DetraySurface],
    layers: Mapping[int, SurfaceMaterial],
    radiation_length: np.ndarray,
    path: FilePath,
) -> dict[int, Shape]:
    """What is left of each portal that was cut, by row. `path` is for the warnings."""
    portals = [row for row, each in enumerate(surfaces) if each.type == SurfaceType.portal and each.shape_id in SHAPES]
    by_volume = defaultdict(list)
    for row in portals:
        by_volume[surfaces[row].volume].append(surfaces[row])
    rows = [row for row in portals if row in layers]
    rows.sort(key=lambda row: _depth_beyond(surfaces[row], by_volume[surfaces[row].volume]) <= TOLERANCE)
    # Coincident portals are equally far from the origin, which spares comparing every pair in full.
    distances = np.array([surfaces[row].radius or abs(surfaces[row].center @ surfaces[row].axes[2]) for row in rows])

    shapes: dict[int, Shape] = {}
    conflicting, unresolved = set(), set()
    for rank, row in enumerate(rows):
        surface, left = surfaces[row], surfaces[row].boxes()
        for earlier in (rows[each] for each in np.flatnonzero(abs(distances[:rank] - distances[rank]) < 1.0)):
            other = surfaces[earlier]
            if other.volume == surface.volume or not _coincide(surface, other):
                continue
            holes, before = _boxes_in_frame_of(surface, other), left
            if holes is not None and left is not None:
                for hole in holes:
                    left = [piece for box in left for piece in _without(box, hole)]
            elif _is_duplicate(surface, other):
                left = []
            else:
                unresolved.add(row)
            if left is not None and left != before:
                shapes[row] = surface.shape_of_boxes(left) if left else ()
                if _differ(layers[row], layers[earlier], radiation_length):
                    conflicting.add(row)
    if conflicting:
        warn(
            f"{path}: two volumes give different material to the portal between them "
            f"({len(conflicting):,} portals); that of the volume further from the origin is used"
        )
    if remaining := sum(shapes.get(row) != () for row in unresolved):
        warn(
            f"{path}: {remaining:,} portals lie in the plane of another whose outline cannot be compared with "
            "theirs; where they overlap, the material of both counts"
        )
    return shapes
