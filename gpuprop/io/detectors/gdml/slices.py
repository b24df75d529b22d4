"""Replicas and divisions, which cut their mother into slices. Geant4 takes no notice of the slices' own solid."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuprop.io.detectors.gdml.frames import IDENTITY, Frame, rotation
from gpuprop.io.detectors.gdml.nodes import Node, Unsupported
from gpuprop.io.detectors.gdml.units import ANGLES, LENGTHS
from gpuprop.volumes import shapes
from gpuprop.volumes.solid import Intersection, Solid

Range = tuple[float, float]
AXES = {"kXAxis": "x", "kYAxis": "y", "kZAxis": "z", "kRho": "rho", "kPhi": "phi"}
AXIS_UNITS = {"phi": ANGLES, "rho": LENGTHS | {"rad": 1.0, "radian": 1.0}}  # Geant4 asks for an angle's unit for rho
# The axes along which Geant4 divides each solid into slices of one width.
DIVISIBLE = {
    "box": "x y z",
    "tube": "rho phi z",
    "cone": "phi z",
    "polycone": "phi z",
    "polyhedra": "phi z",
    "trd": "z",
}


class Extent(NamedTuple):
    """The ranges of a volume's coordinates. A box or a tube fills them. The mother clips any other slice."""

    shape: str
    divisible: str
    x: Range
    y: Range
    z: Range
    rho: Range
    phi: Range


class Slicing(NamedTuple):
    axis: str
    number: int
    width: float
    start: float
    slice_start: float  # where a slice in phi begins, in its own frame


def extent_of(node: Node, solid: Solid) -> Extent:
    x, y, z = ((float(low), float(high)) for low, high in zip(*solid.box, strict=True))
    rho, phi = (0.0, math.hypot(max(map(abs, x)), max(map(abs, y)))), (0.0, math.tau)
    if node.tag == "tube":
        length = node.unit("lunit", LENGTHS)
        rho = node.number("rmin", 0.0) * length, node.number("rmax") * length
    divisible = DIVISIBLE.get(node.tag, "")
    if "phi" in divisible:
        start, delta = (node.number(key, 0.0) * node.unit("aunit", ANGLES) for key in ("startphi", "deltaphi"))
        phi = start, start + (delta if 0 < delta < math.tau else math.tau)
    if node.tag == "trd":
        divisible += "".join(f" {axis}" for axis in "xy" if node.number(f"{axis}1") == node.number(f"{axis}2"))
    return Extent(node.tag, divisible, x, y, z, rho, phi)


def solid_of(extent: Extent) -> Solid:
    low, high = np.transpose([extent.x, extent.y, extent.z])
    half, middle, (start, end) = (high - low) / 2, (high + low) / 2, extent.phi
    if extent.shape == "box":
        return shapes.box(*half)
    tube = shapes.tube(*extent.rho, half[2], start, end - start)
    if extent.shape == "tube":
        return tube
    parts = [Frame(IDENTITY.matrix, middle).move(shapes.box(*half))]
    if extent.shape == "wedge":
        parts.append(Frame(IDENTITY.matrix, middle * [0, 0, 1]).move(tube))
    return Intersection(tuple(parts))


def replica_slicing(node: Node) -> Slicing:
    along = node.child("replicate_along_axis")
    axes = [axis for axis in AXES.values() if along.child("direction").number(axis, 0.0) == 1]
    if len(axes) != 1:
        raise along.child("direction").error("one of x, y, z, rho and phi must be 1")
    kind, number = AXIS_UNITS.get(axes[0], LENGTHS), node.integer("number")
    width, offset = (
        each.number("value") * each.unit("unit", kind) if each and each.number("value") else 0.0
        for each in (along.child("width"), along.find("offset"))
    )
    if number < 1 or width <= 0:
        raise node.error("its number and its width must be positive")
    return Slicing(axes[0], number, width, offset if axes[0] in ("rho", "phi") else -number * width / 2, -width / 2)


def division_slicing(node: Node, mother: Extent) -> Slicing:
    if (axis := AXES.get(node.text("axis"))) is None:
        raise node.error(f"its axis must be one of {', '.join(AXES)}")
    unit, number = node.unit("unit", AXIS_UNITS.get(axis, LENGTHS)), node.integer("number", 0)
    width, offset = node.number("width", 0.0) * unit, node.number("offset", 0.0) * unit
    by_planes = mother.shape in ("polycone", "polyhedra") and axis == "z" and not width
    if axis not in mother.divisible.split() or by_planes:
        raise node.error(f"gpuprop cannot divide a {mother.shape} in this way along {axis}", Unsupported)
    low, high = getattr(mother, axis)
    room = high - low - offset
    if not number and width > 0:
        number = int(min(room / width + 1e-9, 1e18))
    if number < 1 or (width := width or room / number) <= 0:
        raise node.error("it needs a positive number or width that fits its mother")
    return Slicing(axis, number, width, low + offset, low)


def slices(slicing: Slicing, mother: Extent) -> Iterator[tuple[Extent, Frame]]:
    axis, number, width, start, slice_start = slicing
    if axis in ("rho", "phi") and mother.shape != "tube":
        reach = -mother.rho[1], mother.rho[1]
        mother = mother._replace(shape="wedge", x=reach, y=reach)
    elif axis in ("x", "y") and mother.shape in ("tube", "wedge"):
        mother = mother._replace(shape="slab")
    for copy in range(number):
        low = start + copy * width
        if axis == "rho":
            yield mother._replace(rho=(low, low + width)), IDENTITY
        elif axis == "phi":
            turned = Frame(rotation(0, 0, low - slice_start), IDENTITY.offset)
            yield mother._replace(phi=(slice_start, slice_start + width)), turned
        else:
            moved = Frame(IDENTITY.matrix, (low + width / 2) * IDENTITY.matrix["xyz".index(axis)])
            yield mother._replace(**{axis: (-width / 2, width / 2)}), moved  # type: ignore[arg-type]
