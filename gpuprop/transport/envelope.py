"""What the search needs to know of a detector and its field to end the tracks that cannot come back."""

import itertools
import math
from collections.abc import Hashable

import numpy as np

from gpuprop.backends.magnets import state_of
from gpuprop.basics.algebra import Vec
from gpuprop.detector.geometry import Geometry
from gpuprop.fields import Field
from gpuprop.fields.sum import PlacedMap, as_sum
from gpuprop.formulae.escape import UNBOUNDED, Envelope, offset_from_box

ROWS = 256  # of the table of bending power
BLOCKS = 48  # along each axis of a map, at the most
AZIMUTHS = 32  # into which the rings of an rz map are cut
OVERSHOOT = 1.5  # of a cubic map, between its nodes

# An envelope reads every box and every node, which takes far longer than a small call. The keys keep no map alive.
_cache: dict[Hashable, tuple[Envelope, np.ndarray]] = {}


def envelope_of(geometry: Geometry, field: Field) -> tuple[Envelope, np.ndarray]:
    """Also gives the table of bending power in T mm, as a column."""
    key = geometry, state_of(field)
    if (known := _cache.get(key)) is None:
        if len(_cache) >= 4:
            _cache.clear()
        known = _cache[key] = _envelope(geometry, field)
    return known


def _envelope(geometry: Geometry, field: Field) -> tuple[Envelope, np.ndarray]:
    total, boxes = as_sum(field), geometry.boxes
    low, high, nowhere = Vec(*boxes[0].min(axis=0)), Vec(*boxes[1].max(axis=0)), Vec(0.0, 0.0, 0.0)
    box = Envelope(low, high, 0.0, 0.0, 0.0, nowhere, nowhere, 0.0, 0.0)
    if any(total.background):
        return box if total.parts else _with_cylinder(box, boxes, total.background), np.full((1, 1), UNBOUNDED)
    if not total.parts:
        return box, np.zeros((1, 1))

    blocks = [_blocks(box, part) for part in total.parts]
    spacing = max(farthest.max() for farthest, _ in blocks) / (ROWS - 1)
    largest = np.zeros((len(blocks), ROWS + 1))
    for row, (farthest, size) in zip(largest, blocks, strict=True):
        np.maximum.at(row, (farthest / spacing).astype(np.intp), size)
    # From the outside in: the largest field at each distance or beyond, and then its integral.
    power = spacing * np.maximum.accumulate(largest[:, ::-1], axis=1).sum(axis=0).cumsum()[::-1]
    return box._replace(rows_per_mm=1 / spacing, last_row=ROWS), power[:, None].copy()


def widened(envelope: Envelope, by: float) -> Envelope:
    """For near misses. The table of bending power still holds, since it then starts nearer than it need."""
    more = Vec(by, by, by)
    return envelope._replace(
        low=envelope.low - more,
        high=envelope.high + more,
        radius=envelope.radius + by,
        half_length=envelope.half_length + by,
    )


def _with_cylinder(box: Envelope, boxes: np.ndarray, b: tuple[float, ...]) -> Envelope:
    size = math.hypot(*b)
    axis, center = np.divide(b, size), np.array([*(box.low + box.high)]) / 2
    sides = itertools.product((0, 1), repeat=3)
    corners = np.hstack([boxes[side, :, range(3)] for side in sides]).T - center
    radius, half_length = np.linalg.norm(np.cross(corners, axis), axis=1).max(), abs(corners @ axis).max()
    return box._replace(field=size, axis=Vec(*axis), center=Vec(*center), radius=radius, half_length=half_length)


def _blocks(box: Envelope, part: PlacedMap) -> tuple[np.ndarray, np.ndarray]:
    """For blocks of a map's cells: how far from the box each reaches at the most, and its largest |B|."""
    largest, middles, half_widths = np.einsum("...i,...i->...", part.map.b, part.map.b), [], []
    for place, nodes in enumerate(part.map.axes):
        cuts = np.append(np.arange(0, len(nodes) - 1, math.ceil((len(nodes) - 1) / BLOCKS)), len(nodes) - 1)
        largest = np.fmax(np.fmax.reduceat(largest, cuts[:-1], place), largest.take(cuts[1:], place))
        middles.append((nodes[cuts[1:]] + nodes[cuts[:-1]]) / 2)
        half_widths.append((nodes[cuts[1]] - nodes[0]) / 2)
    largest = np.sqrt(np.nan_to_num(largest)) * (OVERSHOOT if part.map.interpolation == "cubic" else 1.001)
    reach: np.ndarray | float = math.hypot(*half_widths)
    if part.map.geometry == "rz":
        r, z, phi = np.meshgrid(*middles, np.arange(AZIMUTHS) * math.tau / AZIMUTHS, indexing="ij")
        centers, reach = [r * np.cos(phi), r * np.sin(phi), z], reach + r * math.pi / AZIMUTHS
        largest = np.broadcast_to(largest[..., None], r.shape)
    else:
        centers = list(np.meshgrid(*middles, indexing="ij"))
    placed = np.stack(centers, axis=-1) @ part.rotation.T + part.offset
    offset = offset_from_box(np, box, Vec(*np.moveaxis(placed, -1, 0)))
    return (np.sqrt(offset.dot(offset)) + reach).ravel(), largest.ravel()
