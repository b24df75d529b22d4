"""The surface that stands for a sensitive solid: the middle of a thin one, or the axis of a straw."""

import math
from typing import NamedTuple

import numpy as np

from gpuprop.detector import shapes
from gpuprop.detector.bounds import Patch, Shape, strip
from gpuprop.detector.extent import Polygon, clipped
from gpuprop.surfaces.frame import Kind
from gpuprop.volumes.shapes_polygons import area_of, without_needless_corners
from gpuprop.volumes.shapes_regions import TOLERANCE, Arc
from gpuprop.volumes.solid import Bounded, Complement, Intersection, Moved, Quadric, Solid, Union

THIN = 0.2  # of the next smallest extent
THICKEST = 100.0  # mm, of a plate or a straw. A calorimeter is not thin, however large it is.
EVEN = 0.7  # how much of its box's width, and of its area nearer to a face, the middle of a plate must have
MOST_PATCHES = 64


class Sensor(NamedTuple):
    """A surface in the frame of its volume. After `placed`, the vectors have a row for each placement."""

    kind: Kind
    center: np.ndarray
    u: np.ndarray
    v: np.ndarray
    size: float
    shape: Shape

    def placed(self, matrix: np.ndarray, offset: np.ndarray) -> "Sensor":
        v = matrix @ self.v
        if self.kind in (Kind.cylinder, Kind.line):  # in a mirror, the reversed axis keeps the bounds on phi
            v = v * np.sign(np.linalg.det(matrix))[..., None]
        return self._replace(center=matrix @ self.center + offset, u=matrix @ self.u, v=v)


class _NoPolygonError(Exception):
    """A section is curved, or is in too many pieces."""


def sensor_of(solid: Solid) -> Sensor | None:
    if isinstance(solid, Moved) and np.allclose(solid.matrix @ solid.matrix.T, np.eye(3), rtol=0, atol=1e-9):
        sensor = sensor_of(solid.part)
        return sensor and sensor.placed(solid.matrix, solid.offset)
    if isinstance(solid, Bounded) and solid.shape == "tube":
        return _of_tube(**solid.dimensions)
    return _of_plate(solid)


def _thin_axis(extents: np.ndarray) -> int | None:
    least, next_least, _ = np.argsort(extents)
    return int(least) if 0 < extents[least] < min(THIN * extents[next_least], THICKEST) else None


def _of_tube(rmin: float, rmax: float, half_z: float, start_phi: float, delta_phi: float) -> Sensor | None:
    half_phi, (x, y, z), origin = Arc.of(start_phi, delta_phi).delta / 2, np.eye(3), np.zeros(3)
    is_whole, angles = half_phi == math.pi, (half_phi, start_phi + half_phi)
    width = 2 * rmax * math.sin(min(half_phi, math.pi / 2))
    thin = _thin_axis(np.array([width if is_whole and not rmin else rmax - rmin, width, 2 * half_z]))
    if thin == 0:
        radius = (rmin + rmax) / 2
        return Sensor(Kind.cylinder, origin, x, z, radius, (shapes.tube(radius, -half_z, half_z, *angles),))
    if thin == 2:  # polar coordinates fail on the axis, where a beam goes
        return Sensor(Kind.disc if rmin else Kind.plane, origin, x, y, 0.0, (shapes.radial(rmin, rmax, *angles),))
    if is_whole and 2 * rmax < min(2 * THIN * half_z, THICKEST):
        return Sensor(Kind.line, origin, x, z, 0.0, (shapes.straw(rmax, half_z),))
    return None


def _of_plate(solid: Solid) -> Sensor | None:
    low, high = solid.box
    if not np.isfinite(solid.box).all() or (thin := _thin_axis(high - low)) is None:
        return None
    center, axes = (low + high) / 2, np.roll(np.eye(3), -thin - 1, axis=0)
    x, y, z = (axes @ (high - low) / 2).tolist()

    def section(height: float) -> list[Polygon]:
        plane = np.vstack([np.column_stack([axes[0], axes[1], center + height * axes[2]]), (0, 0, 1)])
        return _split(solid, plane, [[(-x, -y), (x, -y), (x, y), (-x, y)]])[0]

    try:
        middle, *others = section(0), section(-0.8 * z), section(0.8 * z)
    except _NoPolygonError:
        if isinstance(solid, Bounded) and solid.shape:
            return None
        return Sensor(Kind.plane, center, axes[0], axes[1], 0.0, (shapes.rectangle(-x, -y, x, y),))
    # Tracks would miss the middle of a tray, or of a plate that lies aslant in its box.
    if not middle or (np.ptp(np.concatenate(middle), axis=0) < EVEN * 2 * np.array([x, y])).any():
        return None
    if _area(middle) < EVEN * max(map(_area, others)):
        return None
    return Sensor(Kind.plane, center, axes[0], axes[1], 0.0, tuple(map(_patch, middle)))


def _area(polygons: list[Polygon]) -> float:
    return sum(area_of(np.array(polygon)) for polygon in polygons)


def _patch(polygon: Polygon) -> Patch:
    corners = without_needless_corners(np.array(polygon))
    low, high = corners.min(axis=0), corners.max(axis=0)
    if math.isclose(area_of(corners), np.prod(high - low), rel_tol=1e-12):
        return shapes.rectangle(*low.tolist(), *high.tolist())
    return shapes.polygon(corners.tolist())


def _split(solid: Solid, plane: np.ndarray, polygons: list[Polygon]) -> tuple[list[Polygon], list[Polygon]]:
    """Their convex pieces inside the solid and outside it. `plane` takes their (u, v, 1) to its (x, y, z, 1)."""
    match solid:
        case _ if not polygons:
            return [], []
        case Bounded(part):
            inside, outside = _split(part, plane, polygons)
            return (inside, outside) if inside else ([], polygons)
        case Moved(part, matrix, offset):
            return _split(part, np.linalg.solve(np.vstack([np.c_[matrix, offset], (0, 0, 0, 1)]), plane), polygons)
        case Complement(part):
            return _split(part, plane, polygons)[::-1]
        case Union(parts):
            return _split(Intersection(tuple(map(Complement, parts))), plane, polygons)[::-1]
        case Intersection(parts):
            outside = []
            for part in parts:
                polygons, lost = _split(part, plane, polygons)
                outside += lost
                if len(polygons) > MOST_PATCHES:
                    raise _NoPolygonError
            return polygons, outside
        case Quadric(matrix) if not matrix[:3, :3].any():
            a, b, c = (matrix[3] * (2, 2, 2, 1) @ plane).tolist()
            if math.hypot(a, b) < 1e-12:
                return (polygons, []) if c <= TOLERANCE else ([], polygons)
            return _beyond(polygons, -a, -b, c), _beyond(polygons, a, b, -c)
    raise _NoPolygonError


def _beyond(polygons: list[Polygon], a: float, b: float, least: float) -> list[Polygon]:
    """Where a u + b v >= least, without the slivers that rounding leaves."""
    pieces = [clipped(polygon, [strip(least, math.inf, x=a, y=b)]) for polygon in polygons]
    return [each for each in pieces if each and _area([each]) > 1e-6 * np.ptp(each, axis=0).max() ** 2 + TOLERANCE]
