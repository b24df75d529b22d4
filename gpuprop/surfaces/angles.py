"""The two ways to give a direction: the polar angles phi and theta, or slopes against a plane's normal w = u x v."""

from typing import NamedTuple

from gpuprop.basics.algebra import ZERO, Flag, Functions, Value, Vec, all_finite
from gpuprop.basics.constants import LARGEST_ANGLE
from gpuprop.surfaces.frame import Kind, Placement

ANGLES = ("polar", "slopes")
NO_SLOPES = "a track has no slopes on a cone, a line or a cylinder; set angles to polar for this result"
FLOAT32_PI = 3.1415927410125732  # theta = pi, from a file of floats


class Heading(NamedTuple):
    direction: Vec
    turns: tuple[Vec, Vec]  # its derivatives by the two parameters
    valid: Flag


def turns_of(sin_phi: Value, cos_phi: Value, sin_theta: Value, cos_theta: Value) -> tuple[Vec, Vec]:
    """The unit vectors in which phi and theta turn the direction. With sin(theta), the paper's equation 11."""
    return Vec(-sin_phi, cos_phi, ZERO), Vec(cos_phi * cos_theta, sin_phi * cos_theta, -sin_theta)


def slopes_of(u: Vec, v: Vec, direction: Vec) -> tuple[tuple[Value, Value], tuple[Vec, Vec]]:
    """The two slopes, and their gradients."""
    w = u.cross(v)
    inverse = 1.0 / direction.dot(w)
    tx, ty = direction.dot(u) * inverse, direction.dot(v) * inverse
    return (tx, ty), ((u - w * tx) * inverse, (v - w * ty) * inverse)


def slope_turns(u: Vec, v: Vec, direction: Vec, cosine: Value) -> tuple[Vec, Vec]:
    """The direction's derivatives by the slopes, where `cosine` is n . w."""
    return u.across(direction) * cosine, v.across(direction) * cosine


def is_flat(kind: Value) -> Flag:
    """Whether a track on such a surface lies on a plane, and so can have slopes."""
    return (kind != float(Kind.line)) & (kind != float(Kind.cylinder)) & (kind != float(Kind.cone))


def heading_of(xp: Functions, first: Value, second: Value, surface: Placement, facing: Value | None) -> Heading:
    """From slopes and the sign of n . w, or from polar angles if `facing` is None (the paper's equation 6)."""
    if facing is not None:
        u, v = surface.u, surface.v
        cosine = facing / xp.sqrt(1.0 + first * first + second * second)
        direction = (u * first + v * second + u.cross(v)) * cosine
        valid = is_flat(surface.kind) & (abs(facing) == 1.0) & all_finite([first * first + second * second])
        return Heading(direction, slope_turns(u, v, direction, cosine), valid)
    sin_phi, cos_phi, sin_theta, cos_theta = angles = xp.sin(first), xp.cos(first), xp.sin(second), xp.cos(second)
    along_phi, along_theta = turns_of(*angles)
    valid = (second >= 0.0) & (second <= FLOAT32_PI) & (abs(first) <= LARGEST_ANGLE)
    return Heading(
        Vec(cos_phi * sin_theta, sin_phi * sin_theta, cos_theta), (along_phi * sin_theta, along_theta), valid
    )
