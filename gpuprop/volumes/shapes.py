"""Geant4's solids, each with the arguments of its constructor there: half lengths, in mm and rad."""

import functools
import inspect
import itertools
import math
from collections.abc import Callable
from typing import ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.errors import InputError
from gpuprop.volumes.shapes_polygons import (
    Trapezoid,
    cross,
    edges_of,
    is_convex,
    open_edge_of,
    prism,
    trapezoids_of,
    without_needless_corners,
)
from gpuprop.volumes.shapes_regions import (
    TOLERANCE,
    Arc,
    all_of,
    around,
    joined,
    near_pole,
    quadric,
    require,
    ring_points,
    slab,
    within_cone,
    within_sphere,
)
from gpuprop.volumes.solid import Bounded, Complement, Mesh, Solid, Torus, Union, half_space

MOST_SIDES = 10_000
MOST_WARP = 4e-3  # mm: a trap's side with this twist has its corners 1e-3 mm off their plane

Arguments = ParamSpec("Arguments")


def _named(build: Callable[Arguments, Bounded]) -> Callable[Arguments, Bounded]:
    """The solid's shape is the function's name, and its dimensions are the arguments, by their names."""
    signature = inspect.signature(build)

    @functools.wraps(build)
    def named(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Bounded:
        given = signature.bind(*args, **kwargs)
        given.apply_defaults()
        try:
            for name, value in given.arguments.items():
                require(np.isfinite(value).all(), f"{name} must be finite")
            solid = build(*args, **kwargs)
        except InputError as error:
            numbers = ", ".join(f"{name} = {value:g}" for name, value in given.arguments.items() if not np.ndim(value))
            raise InputError(f"impossible {build.__name__}{numbers and f' ({numbers})'}: {error}") from None
        return Bounded(solid.part, solid.low, solid.high, build.__name__, dict(given.arguments))

    return named


def _positive(**lengths: float) -> None:
    for name, length in lengths.items():
        require(length > 0, f"{name} must be positive")


def _radii(rmin: float, rmax: float) -> None:
    require(0 <= rmin < rmax, "the radii must be 0 <= rmin < rmax")


def _rows(values: ArrayLike, name: str, shape: tuple[int, ...], fewest: int) -> np.ndarray:
    rows = np.array(values, float)
    require(rows.ndim and rows.shape[1:] == shape, f"each entry of {name} must hold {math.prod(shape)} numbers")
    require(len(rows) >= fewest, f"{name} must have at least {fewest} entries")
    return rows


def _centred(parts: list[Solid], *reach: float) -> Bounded:
    return around(all_of(*parts), np.outer((-1, 1), reach))


# Flat sides


@_named
def box(half_x: float, half_y: float, half_z: float) -> Bounded:
    _positive(half_x=half_x, half_y=half_y, half_z=half_z)
    return _centred(
        [*slab(-half_x, half_x, 0), *slab(-half_y, half_y, 1), *slab(-half_z, half_z)], half_x, half_y, half_z
    )


@_named
def trd(half_x1: float, half_x2: float, half_y1: float, half_y2: float, half_z: float) -> Bounded:
    return _trap(half_z, 0, 0, (half_y1, half_x1, half_x1, 0), (half_y2, half_x2, half_x2, 0))


@_named
def para(half_x: float, half_y: float, half_z: float, alpha: float, theta: float, phi: float) -> Bounded:
    return _trap(half_z, theta, phi, (half_y, half_x, half_x, alpha), (half_y, half_x, half_x, alpha))


@_named
def trap(
    half_z: float,
    theta: float,
    phi: float,
    half_y1: float,
    half_x1: float,
    half_x2: float,
    alpha1: float,
    half_y2: float,
    half_x3: float,
    half_x4: float,
    alpha2: float,
) -> Bounded:
    return _trap(half_z, theta, phi, (half_y1, half_x1, half_x2, alpha1), (half_y2, half_x3, half_x4, alpha2))


def _trap(half_z: float, theta: float, phi: float, *faces: tuple[float, float, float, float]) -> Bounded:
    _positive(half_z=half_z)
    require(np.min(np.array(faces)[:, :3]) >= 0, "no length may be negative")
    shift, outlines = half_z * math.tan(theta) * np.array([math.cos(phi), math.sin(phi)]), []
    for sign, (y, near, far, alpha) in zip((-1, 1), faces, strict=True):
        lean = y * math.tan(alpha)
        outlines.append(sign * shift + [(-lean - near, -y), (-lean + near, -y), (lean + far, y), (lean - far, y)])
    ends = np.array(outlines)
    edges = edges_of(ends)
    flat = abs(cross(*edges)) <= MOST_WARP * np.linalg.norm(edges, axis=2).max(axis=0)
    require(flat.all(), "its sides must be flat")
    return prism(np.array([-half_z, half_z]), ends, flat_within=math.inf)


@_named
def generic_trap(half_z: float, vertices: ArrayLike) -> Bounded:
    """GDML's arb8: four (x, y) at -half_z and four at +half_z. Corners may coincide, and sides may be twisted."""
    _positive(half_z=half_z)
    corners = _rows(vertices, "vertices", (2,), 8)
    require(len(corners) == 8, "it must have 8 vertices")
    ends = corners.reshape(2, 4, 2)
    require(all(map(is_convex, (*ends, ends.mean(axis=0)))), "it must be convex at every z")
    return prism(np.array([-half_z, half_z]), ends)


@_named
def extruded(polygon: ArrayLike, sections: ArrayLike) -> Bounded:
    """The polygon may be concave. Each section is (z, x offset, y offset, scale)."""
    outline, levels = without_needless_corners(_rows(polygon, "polygon", (2,), 3)), _rows(sections, "sections", (4,), 2)
    require(len(outline) >= 3, "its polygon must have an area")
    require((np.diff(levels[:, 0]) >= 0).all(), "its sections must be in the order of z")
    require((levels[:, 3] >= 0).all(), "no scale may be negative")
    pieces = [outline] if is_convex(outline) else [each.corners() for each in trapezoids_of(outline)]
    spans = [np.array(pair) for pair in itertools.pairwise(levels) if pair[1][0] > pair[0][0]]
    return joined(
        [
            joined([prism(at[:, 0], at[:, None, 1:3] + at[:, None, 3:] * each, math.inf) for each in pieces])
            for at in spans
        ]
    )


@_named
def tet(anchor: ArrayLike, second: ArrayLike, third: ArrayLike, fourth: ArrayLike) -> Bounded:
    corners, faces = _rows(np.array([anchor, second, third, fourth]), "its corners", (3,), 4), []
    for turn in range(4):
        a, b, c, opposite = np.roll(corners, turn, axis=0)
        normal = np.cross(b - a, c - a)
        depth = normal @ (a - opposite)
        require(abs(depth) > TOLERANCE * np.linalg.norm(normal), "its corners must not lie in one plane")
        faces.append(half_space(normal * np.sign(depth), a))
    return around(all_of(*faces), corners)


@_named
def tessellated(triangles: ArrayLike) -> Bounded:
    """Of shape (n, 3 corners, 3)."""
    corners = _rows(triangles, "triangles", (3, 3), 4)
    if (edge := open_edge_of(corners)) is not None:
        raise InputError(f"it is not closed at the edge from {edge[0].tolist()} to {edge[1].tolist()}")
    corners = corners[np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).any(axis=1)]
    require(len(corners) >= 4, "it must have a volume")
    return around(Mesh(corners), corners)


# An outline in (r, z), turned about z


def _walls(z: ArrayLike, rmin: ArrayLike, rmax: ArrayLike) -> list[Solid]:
    heights, inner, outer = (np.asarray(each, float).tolist() for each in (z, rmin, rmax))
    return [within_cone(heights, outer), *([within_cone(heights, inner, -1)] if max(inner) > TOLERANCE else [])]


def _round_section(arc: Arc, section: Trapezoid) -> Bounded:
    z, rmin, rmax = section
    return around(all_of(*slab(*z), *arc.wedge(), *_walls(*section)), ring_points(arc.extremes(), (*rmin, *rmax), z))


@_named
def tube(rmin: float, rmax: float, half_z: float, start_phi: float = 0.0, delta_phi: float = math.tau) -> Bounded:
    _radii(rmin, rmax)
    _positive(half_z=half_z)
    section = Trapezoid(*np.array([(-half_z, half_z), (rmin, rmin), (rmax, rmax)]))
    return _round_section(Arc.of(start_phi, delta_phi), section)


@_named
def cut_tube(
    rmin: float,
    rmax: float,
    half_z: float,
    start_phi: float,
    delta_phi: float,
    low_normal: ArrayLike,
    high_normal: ArrayLike,
) -> Bounded:
    """The normals point out of its ends. One that is zero leaves its end square."""
    _radii(rmin, rmax)
    _positive(half_z=half_z)
    arc, ends, rims = Arc.of(start_phi, delta_phi), [], []
    for sign, given in zip((-1, 1), _rows(np.array([low_normal, high_normal]), "its normals", (3,), 2), strict=True):
        normal = given if given.any() else np.array([0.0, 0.0, sign])
        require(sign * normal[2] > 0, "the normals must point out of its ends")
        rim = ring_points(arc.extremes(math.atan2(normal[1], normal[0])), (rmin, rmax), [sign * half_z])
        rim[:, 2] -= rim[:, :2] @ normal[:2] / normal[2]
        ends.append(half_space(normal, (0, 0, sign * half_z)))
        rims.append(rim)
    return around(all_of(*ends, *arc.wedge(), *_walls((0, 1), (rmin, rmin), (rmax, rmax))), np.concatenate(rims))


@_named
def cone(
    rmin1: float,
    rmax1: float,
    rmin2: float,
    rmax2: float,
    half_z: float,
    start_phi: float = 0.0,
    delta_phi: float = math.tau,
) -> Bounded:
    require(0 <= rmin1 <= rmax1 and 0 <= rmin2 <= rmax2, "the radii must be 0 <= rmin <= rmax at both ends")
    require(rmin1 < rmax1 or rmin2 < rmax2, "it must have a volume")
    _positive(half_z=half_z)
    section = Trapezoid(*np.array([(-half_z, half_z), (rmin1, rmin2), (rmax1, rmax2)]))
    return _round_section(Arc.of(start_phi, delta_phi), section)


def _outline_of_planes(z: ArrayLike, rmin: ArrayLike, rmax: ArrayLike) -> np.ndarray:
    heights, inner, outer = _rows(z, "z", (), 2), _rows(rmin, "rmin", (), 2), _rows(rmax, "rmax", (), 2)
    require(len(heights) == len(inner) == len(outer), "z, rmin and rmax must be equally long")
    require(((inner >= 0) & (inner <= outer)).all(), "the radii must be 0 <= rmin <= rmax at every z")
    return np.concatenate([np.stack([outer, heights], axis=1), np.stack([inner, heights], axis=1)[::-1]])


def _outline_of_corners(r: ArrayLike, z: ArrayLike) -> np.ndarray:
    radii, heights = _rows(r, "r", (), 3), _rows(z, "z", (), 3)
    require(len(radii) == len(heights), "r and z must be equally long")
    require((radii >= 0).all(), "no radius may be negative")
    return np.stack([radii, heights], axis=1)


def _arc_or_circle(start_phi: float, delta_phi: float) -> Arc:
    """Geant4 takes a delta_phi that is not positive for the full circle, in polycones and polyhedra alone."""
    return Arc.of(start_phi, delta_phi if delta_phi > 0 else math.tau)


def _polycone(arc: Arc, outline: np.ndarray) -> Bounded:
    return joined([_round_section(arc, section) for section in trapezoids_of(outline)])


@_named
def polycone(start_phi: float, delta_phi: float, z: ArrayLike, rmin: ArrayLike, rmax: ArrayLike) -> Bounded:
    return _polycone(_arc_or_circle(start_phi, delta_phi), _outline_of_planes(z, rmin, rmax))


@_named
def generic_polycone(start_phi: float, delta_phi: float, r: ArrayLike, z: ArrayLike) -> Bounded:
    return _polycone(_arc_or_circle(start_phi, delta_phi), _outline_of_corners(r, z))


def _polyhedra(arc: Arc, sides: int, outline: np.ndarray, to_corners: bool) -> Bounded:
    require(sides == int(sides) and 0 < sides <= MOST_SIDES, f"sides must be a whole number from 1 to {MOST_SIDES}")
    require(arc.delta / sides < math.pi, "a side must span less than 180 degrees")
    corners = np.linspace(arc.start, arc.start + arc.delta, int(sides) + 1)
    middles, cos = (corners[1:] + corners[:-1]) / 2, math.cos(arc.delta / sides / 2)

    def faces(z: np.ndarray, r: np.ndarray, sign: int) -> list[Solid]:
        slope = (r[1] - r[0]) / (z[1] - z[0])
        normals, points = ring_points(middles, [1], [-slope]), ring_points(middles, r[:1], z[:1])
        return [half_space(sign * normal, point) for normal, point in zip(normals, points, strict=True)]

    pieces = []
    for z, rmin, rmax in trapezoids_of(outline * (cos if to_corners else 1, 1)):
        hole = [Union(tuple(faces(z, rmin, -1)))] if rmin.max() > TOLERANCE else []
        section = all_of(*slab(*z), *arc.wedge(), *faces(z, rmax, 1), *hole)
        pieces.append(around(section, ring_points(corners, np.array([*rmin, *rmax]) / cos, z)))
    return joined(pieces)


@_named
def polyhedra(
    start_phi: float, delta_phi: float, sides: int, z: ArrayLike, rmin: ArrayLike, rmax: ArrayLike
) -> Bounded:
    """The radii reach the middles of the sides."""
    return _polyhedra(_arc_or_circle(start_phi, delta_phi), sides, _outline_of_planes(z, rmin, rmax), to_corners=False)


@_named
def generic_polyhedra(start_phi: float, delta_phi: float, sides: int, r: ArrayLike, z: ArrayLike) -> Bounded:
    """The radii reach the corners."""
    return _polyhedra(_arc_or_circle(start_phi, delta_phi), sides, _outline_of_corners(r, z), to_corners=True)


# Other curved solids


@_named
def orb(radius: float) -> Bounded:
    _positive(radius=radius)
    return _centred([within_sphere(radius)], radius, radius, radius)


@_named
def sphere(
    rmin: float,
    rmax: float,
    start_phi: float = 0.0,
    delta_phi: float = math.tau,
    start_theta: float = 0.0,
    delta_theta: float = math.pi,
) -> Bounded:
    _radii(rmin, rmax)
    require(0 <= start_theta < math.pi and delta_theta > 0, "its range of theta must lie between 0 and pi")
    end_theta = min(start_theta + delta_theta, math.pi)
    parts = [*near_pole(end_theta, 1, rmax), *near_pole(math.pi - start_theta, -1, rmax), within_sphere(rmax)]
    if rmin > 0:
        parts.append(within_sphere(rmin, -1))
    theta = np.array([start_theta, end_theta, np.clip(math.pi / 2, start_theta, end_theta)])
    r, z = np.outer((rmin, rmax), np.sin(theta)), np.outer((rmin, rmax), np.cos(theta))
    return Arc.of(start_phi, delta_phi).cut(parts, r.flat, z.flat)


@_named
def torus(rmin: float, rmax: float, radius: float, start_phi: float = 0.0, delta_phi: float = math.tau) -> Bounded:
    _radii(rmin, rmax)
    require(radius > rmax, "its radius must be above rmax")
    parts = [Torus(radius, rmax), *([Complement(Torus(radius, rmin))] if rmin > 0 else [])]
    return Arc.of(start_phi, delta_phi).cut(parts, (radius - rmax, radius + rmax), (-rmax, rmax))


@_named
def ellipsoid(half_x: float, half_y: float, half_z: float, bottom: float = 0.0, top: float = 0.0) -> Bounded:
    """It is cut off at z = bottom and z = top, unless both are 0."""
    _positive(half_x=half_x, half_y=half_y, half_z=half_z)
    bottom, top = (-half_z, half_z) if bottom == top == 0 else (max(bottom, -half_z), min(top, half_z))
    require(bottom < top, "its cuts must leave some of it")
    axes = np.array([half_x, half_y, half_z], float)
    cuts = [plane for plane, z in zip(slab(bottom, top), (bottom, top), strict=True) if abs(z) < half_z]
    x, y = axes[:2] * math.sqrt(1 - (np.clip(0, bottom, top) / half_z) ** 2)
    return around(all_of(*cuts, quadric(list(axes**-2), 0, -1, 2 / axes.min())), [(-x, -y, bottom), (x, y, top)])


@_named
def elliptical_tube(half_x: float, half_y: float, half_z: float) -> Bounded:
    _positive(half_x=half_x, half_y=half_y, half_z=half_z)
    wall = quadric((1 / half_x**2, 1 / half_y**2, 0), 0, -1, 2 / min(half_x, half_y))
    return _centred([*slab(-half_z, half_z), wall], half_x, half_y, half_z)


@_named
def elliptical_cone(slope_x: float, slope_y: float, height: float, half_z: float) -> Bounded:
    """Its apex is at z = height, and its semi-axes are the slopes times the distance from there."""
    _positive(slope_x=slope_x, slope_y=slope_y, height=height, half_z=half_z)
    half_z = min(half_z, height)
    depth = height + half_z
    gradient = 2 * depth * math.hypot(1, 1 / min(slope_x, slope_y))
    wall = quadric((1 / slope_x**2, 1 / slope_y**2, -1), 2 * height, -(height**2), gradient)
    return _centred([*slab(-half_z, half_z), wall], slope_x * depth, slope_y * depth, half_z)


@_named
def paraboloid(half_z: float, r1: float, r2: float) -> Bounded:
    """Its radius is r1 at -half_z and r2 at +half_z."""
    _positive(half_z=half_z)
    require(0 <= r1 < r2, "the radii must be 0 <= r1 < r2")
    growth = (r2**2 - r1**2) / (2 * half_z)
    wall = quadric((1, 1, 0), -growth, -(r1**2 + r2**2) / 2, math.hypot(2 * r2, growth))
    return _centred([*slab(-half_z, half_z), wall], r2, r2, half_z)


@_named
def hype(rmin: float, rmax: float, inner_stereo: float, outer_stereo: float, half_z: float) -> Bounded:
    """Each wall is at r^2 = radius^2 + (z tan(stereo))^2."""
    _radii(rmin, rmax)
    _positive(half_z=half_z)
    parts = slab(-half_z, half_z)
    for sign, radius, slope in (1, rmax, math.tan(outer_stereo)), (-1, rmin, math.tan(inner_stereo)):
        if widest := math.hypot(radius, slope * half_z):
            parts.append(quadric((1, 1, -(slope**2)), 0, -(radius**2), sign * 2 * widest))
    reach = math.hypot(rmax, math.tan(outer_stereo) * half_z)
    return _centred(parts, reach, reach, half_z)
