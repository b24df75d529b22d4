"""From the parts of a detector to the tables that a backend searches."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.detector.bounds import Bound, Shape
from gpuprop.detector.extent import Boxes, boxes_of
from gpuprop.detector.geometry import Binning, Geometry, Role
from gpuprop.detector.index import REMOTE, build_index
from gpuprop.detector.parts import (
    UNKNOWN_KIND,
    Axis,
    Parts,
    SurfaceMaterial,
    all_materials,
    distinct_shapes,
    frames_of,
    joined_tables,
)
from gpuprop.detector.shapes import rectangle
from gpuprop.detector.volume_tables import tabulate_volumes
from gpuprop.materials.coefficients import coefficient_table
from gpuprop.materials.table import MaterialTable, tabulate_materials
from gpuprop.surfaces.frame import Kind

CLEARANCE = 0.01  # mm between the surfaces and the exits
OVERLAP = 1e-3  # mm by which an exit reaches beyond its neighbours, so that no track slips out along an edge
UNBINNED = Binning(0, 0.0, 1.0, 1, False, -1)


class LayerTables(NamedTuple):
    """As in Geometry, with each surface's row of `layer_maps`."""

    map_of: np.ndarray
    layer_maps: np.ndarray
    edges: np.ndarray
    thickness: np.ndarray
    layer: np.ndarray


def tabulate(parts: Parts) -> Geometry:
    crossable = (parts.kind != UNKNOWN_KIND) & ~parts.listed_only
    boxes = boxes_of(parts, np.flatnonzero(crossable))
    first_material = 1 + len(parts.material_table.properties.density)
    volumes = tabulate_volumes(parts.volumes, first_material) if parts.volumes else None
    corners = np.concatenate([[boxes.low, boxes.high], *([volumes.boxes] if volumes else [])], axis=1)
    corners = corners if corners.size else np.zeros((2, 1, 3))
    exit_frames, exit_shapes, exit_boxes = _exits(corners, len(crossable))
    bounds, spans = bound_table([*parts.shapes, *exit_shapes])
    map_of, *layers = layer_tables(parts.layers, parts.material_table)

    frames = np.column_stack(
        [np.maximum(parts.kind, 0), parts.center, parts.u, parts.v, parts.size, frames_of(parts)[:, 2]]
    )
    roles = np.r_[np.where(parts.sensitive, Role.sensitive, Role.passive), [Role.exit] * 6]
    modules = np.column_stack([np.vstack([frames, exit_frames]), roles, spans, np.r_[map_of, [0] * 6]])

    indexed = (parts.sensitive | (map_of > 0))[boxes.module]
    low, high, module = (np.concatenate([own[indexed], exits]) for own, exits in zip(boxes, exit_boxes, strict=True))
    tables = (modules, bounds, *layers, coefficient_table(with_vacuum(all_materials(parts))), corners)
    arrays = [np.ascontiguousarray(table, float) for table in tables]
    span, nodes = _span(corners, parts.center[crossable]), build_index(low, high, module, apart=6)
    return Geometry(span, nodes, *arrays, volumes=volumes)  # type: ignore[misc, arg-type]


def _span(boxes: np.ndarray, centers: np.ndarray) -> float:
    points = np.vstack([*boxes, centers])
    finite = np.ma.masked_where(abs(points) >= REMOTE, points)
    return float(np.linalg.norm(finite.ptp(axis=0).filled(0.0)))


def with_vacuum(material_table: MaterialTable) -> MaterialTable:
    """The table with the vacuum as row 0, as in Geometry.materials."""
    return joined_tables(tabulate_materials([None]), material_table)


def _exits(boxes: np.ndarray, first_row: int) -> tuple[np.ndarray, list[Shape], Boxes]:
    """The six faces of the world box: their placements and normals, their shapes, and their bounding boxes."""
    low, high = boxes[0].min(axis=0) - CLEARANCE, boxes[1].max(axis=0) + CLEARANCE
    frames, shapes = [], []
    corners = np.repeat([[low - OVERLAP], [high + OVERLAP]], 6, axis=1)
    for axis in range(3):
        for side, face in enumerate((low[axis], high[axis])):
            across = [(axis + 1) % 3, (axis + 2) % 3][:: 1 if side else -1]
            u, v, along = np.eye(3)[[*across, axis]]
            # The centre lies on a global axis, so that an endless box costs no digits near the origin.
            frames.append([Kind.plane, *(along * face + 0.0), *u, *v, 0.0, *(np.cross(u, v) + 0.0)])
            shapes.append((rectangle(*(low[across] - OVERLAP), *(high[across] + OVERLAP)),))
            corners[:, 2 * axis + side, axis] = face
    return np.array(frames), list(shapes), Boxes(corners[0], corners[1], first_row + np.arange(6))


def bound_table(shapes: Sequence[Shape]) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of the distinct shapes, and for each given one its first row and its number of rows."""
    distinct, shape_of = distinct_shapes(shapes)
    rows: list[Bound] = []
    spans = []
    for shape in distinct:
        first = len(rows)
        # A patch without bounds is the whole surface, whatever the others are.
        for place, patch in enumerate(shape if all(shape) else ()):
            rows += (patch[0]._replace(opens_patch=1.0), *patch[1:]) if place else patch
        spans.append((first, len(rows) - first))
    table = np.fromiter(itertools.chain.from_iterable(rows), float).reshape(-1, len(Bound._fields))
    return table, np.array(spans).reshape(-1, 2)[shape_of]


def layer_tables(layers: Sequence[SurfaceMaterial | None], material_table: MaterialTable) -> LayerTables:
    """Surface material whose bins are all empty counts as none."""
    distinct = [each for each in dict.fromkeys(layers) if each]
    edges: list[float] = []
    binnings = np.tile(np.array(UNBINNED, float), (len(distinct) + 1, 2, 1))
    for row, surface_material in enumerate(distinct, 1):
        for place, axis in enumerate(surface_material.axes):
            binnings[row, place] = _binning(axis, edges)
    slabs = binnings[:, :, Binning._fields.index("bins")].prod(axis=1).astype(np.intp)
    first_slab = np.cumsum(slabs) - slabs
    thickness = np.concatenate([0.0, *(each.thickness for each in distinct)], axis=None)
    layer = np.concatenate([-1, *(each.material for each in distinct)], axis=None).astype(int) + 1
    filled = (thickness > 0) & np.r_[False, np.isfinite(material_table.properties.radiation_length)][layer]

    table = np.column_stack([binnings[:, 0], binnings[:, 1], first_slab])
    rows = np.arange(len(table)) * np.logical_or.reduceat(filled, first_slab)
    row_of = dict(zip([None, *distinct], rows.tolist(), strict=True))
    map_of = np.array([row_of[each] for each in layers], np.intp)
    columns = (np.array(edges or [0.0]), thickness * filled, layer * filled)
    return LayerTables(map_of, table, *(column[:, None] for column in columns))


def _binning(axis: Axis, edges: list[float]) -> Binning:
    """Adds the edges of uneven bins to `edges`."""
    own = np.asarray(axis.edges, float).tolist()
    low, high, bins = own[0], own[-1], len(own) - 1
    if all(abs(edge - low - (high - low) * place / bins) <= 1e-12 * (high - low) for place, edge in enumerate(own)):
        return Binning(axis.coordinate, low, high, bins, axis.wraps, -1)
    edges += own
    return Binning(axis.coordinate, low, high, bins, axis.wraps, len(edges) - len(own))
