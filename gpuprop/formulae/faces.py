"""The curved faces of solids, and what a search keeps of the volumes that a track crosses."""

from typing import NamedTuple

from gpuprop.basics.algebra import Functions, Value, Vec, mirrored_axes

FACE = 2.0**40  # stands for the module of a leg that ends on a face
ASLANT = Vec(0.137, 0.291, 0.947)  # no usual face lies along it, where rounding would choose its axes


class FaceCrossing(NamedTuple):
    """Where a step first leaves its volume, and the volume beyond."""

    distance: Value  # or FAR
    normal: Vec
    number: Value  # of the placement
    logical: Value
    material: Value  # its row in the table, or FILLING
    gives_row: Value  # 1 if the track enters a volume that asks for a row there
    overlaps: Value  # 1 if the two volumes do


class LegVolume(NamedTuple):
    """What a leg has run through, and the plane that touches the face at its end."""

    center: Vec
    u: Vec
    v: Vec
    number: Value
    logical: Value
    material: Value  # as the track feels it
    entered: Value  # the number of a volume that asks for this row, or -1


def leg_volume_of(
    xp: Functions, position: Vec, normal: Vec, number: Value, logical: Value, material: Value, entered: Value
) -> LegVolume:
    """The plane's axes do not depend on the sign of the normal."""
    side = xp.where(normal.dot(ASLANT) < 0.0, -1.0, 1.0)
    return LegVolume(position, *mirrored_axes(normal, side), number, logical, material, entered)


class Quadric(NamedTuple):
    """The upper half of the matrix that (x, y, z, 1) is multiplied with from both sides."""

    xx: Value
    xy: Value
    xz: Value
    x: Value
    yy: Value
    yz: Value
    y: Value
    zz: Value
    z: Value
    constant: Value


class TorusFace(NamedTuple):
    center: Vec
    axis: Vec
    radius: Value
    tube_radius: Value


class FaceProfile(NamedTuple):
    """A function that is negative inside, with its derivatives along a path."""

    value: Value
    first: Value
    second: Value
    third: Value


def _times(q: Quadric, v: Vec) -> Vec:
    return Vec(Vec(q.xx, q.xy, q.xz).dot(v), Vec(q.xy, q.yy, q.yz).dot(v), Vec(q.xz, q.yz, q.zz).dot(v))


def quadric_safety(xp: Functions, q: Quadric, position: Vec) -> Value:
    """The distance within which its slope and its largest curvature cannot bring the function to zero."""
    linear = Vec(q.x, q.y, q.z)
    half = _times(q, position) + linear  # of the gradient
    height, square = abs((half + linear).dot(position) + q.constant), half.dot(half)
    x, y, z = _times(Quadric._make(abs(entry) for entry in q), Vec(1.0, 1.0, 1.0))
    curvature = xp.maximum(xp.maximum(x, y), z)
    return height / xp.maximum(xp.sqrt(square) + xp.sqrt(square + curvature * height), 1e-100)


def quadric_profile(xp: Functions, q: Quadric, position: Vec, first: Vec, second: Vec, third: Vec) -> FaceProfile:
    linear, bend = Vec(q.x, q.y, q.z), _times(q, first)
    half = _times(q, position) + linear  # of the gradient
    return FaceProfile(
        (half + linear).dot(position) + q.constant,
        2.0 * half.dot(first),
        2.0 * (bend.dot(first) + half.dot(second)),
        2.0 * (3.0 * bend.dot(second) + half.dot(third)),
    )


def _square(path: list[Vec]) -> FaceProfile:
    a, b, c, d = path
    return FaceProfile(a.dot(a), 2.0 * a.dot(b), 2.0 * (b.dot(b) + a.dot(c)), 2.0 * (3.0 * b.dot(c) + a.dot(d)))


def torus_profile(xp: Functions, torus: TorusFace, position: Vec, first: Vec, second: Vec, third: Vec) -> FaceProfile:
    """(|x|^2 + R^2 - r^2)^2 - 4 R^2 rho^2, which is a polynomial, scaled so that its gradient is about 1."""
    path, large = [position - torus.center, first, second, third], torus.radius * torus.radius
    (a, b, c, d), across = _square(path), _square([part.across(torus.axis) for part in path])
    a = a + large - torus.tube_radius * torus.tube_radius
    squared, scale = (
        (a * a, 2.0 * a * b, 2.0 * (b * b + a * c), 2.0 * (3.0 * b * c + a * d)),
        0.125 / (large * torus.tube_radius),
    )
    return FaceProfile._make((x - 4.0 * large * y) * scale for x, y in zip(squared, across, strict=True))
