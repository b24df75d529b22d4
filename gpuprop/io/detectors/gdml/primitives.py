"""The solids that are no booleans: from GDML's attributes to the arguments of `shapes`."""

from collections.abc import Callable

import numpy as np

from gpuprop.io.detectors.gdml.nodes import Node, Unsupported
from gpuprop.io.detectors.gdml.units import ANGLES, LENGTHS
from gpuprop.volumes import shapes
from gpuprop.volumes.solid import Solid

# A paramvol's dimensions, with the attributes that they name in another way than the solid does.
DIMENSIONS: dict[str, dict[str, str]] = {
    **{f"{tag}_dimensions": {} for tag in ["box", "trd", "trap", "cone", "sphere", "orb", "torus", "para", "hype"]},
    "tube_dimensions": {"rmin": "InR", "rmax": "OutR", "z": "hz", "startphi": "StartPhi", "deltaphi": "DeltaPhi"},
    "polycone_dimensions": {"startphi": "startPhi", "deltaphi": "openPhi"},
    "polyhedra_dimensions": {"startphi": "startPhi", "deltaphi": "openPhi"},
    "ellipsoid_dimensions": {"ax": "dx", "by": "dy", "cz": "dz", "zcut1": "zBottomCut", "zcut2": "zTopCut"},
}
# The attributes that have no sensible default. Any other is 0 if it is left out.
REQUIRED = {"rmax", "deltaphi", "deltatheta", "rtor", "zPosition"}


class Attributes:
    """Each method takes several names, and gives their values in mm and radians."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def numbers(self, keys: str, unit: float = 1.0, node: Node | None = None) -> list[float]:
        node = node or self.node
        spelled = DIMENSIONS.get(node.tag, {})
        given = {key: spelled[key] if key in spelled and not node.has(key) else key for key in keys.split()}
        return [node.number(name, None if key in REQUIRED else 0.0) * unit for key, name in given.items()]

    def lengths(self, keys: str, node: Node | None = None) -> list[float]:
        return self.numbers(keys, self.node.unit("lunit", LENGTHS), node)

    def halves(self, keys: str) -> list[float]:
        return [length / 2 for length in self.lengths(keys)]

    def angles(self, keys: str) -> list[float]:
        return self.numbers(keys, self.node.unit("aunit", ANGLES))

    def arc(self) -> list[float]:
        return self.angles("startphi deltaphi")

    def sides(self) -> int:
        return self.node.integer("numSide" if self.node.has("numSide") else "numsides")

    def rows(self, tag: str, keys: str) -> np.ndarray:
        """The lengths of the children that have this tag."""
        return np.reshape([self.lengths(keys, each) for each in self.node.children(tag)], (-1, len(keys.split())))


def _trap(given: Attributes) -> Solid:
    alpha1, alpha2 = given.angles("alpha1 alpha2")
    faces = *given.halves("y1 x1 x2"), alpha1, *given.halves("y2 x3 x4"), alpha2
    return shapes.trap(*given.halves("z"), *given.angles("theta phi"), *faces)


def _cut_tube(given: Attributes) -> Solid:
    (rmin, rmax, length), (start, delta) = given.lengths("rmin rmax z"), given.arc()
    normals = given.numbers("lowX lowY lowZ"), given.numbers("highX highY highZ")
    return shapes.cut_tube(rmin, rmax, length / 2, start, delta, *normals)


def _polyhedra(given: Attributes, build: Callable[..., Solid], outline: np.ndarray) -> Solid:
    return build(*given.arc(), given.sides(), *outline.T)


def _arb8(given: Attributes) -> Solid:
    return shapes.generic_trap(given.lengths("dz")[0], [given.lengths(f"v{n}x v{n}y") for n in range(1, 9)])


def _extruded(given: Attributes) -> Solid:
    sections = [
        [*given.lengths("zPosition xOffset yOffset", each), each.number("scalingFactor", 1.0)]
        for each in given.node.children("section")
    ]
    return shapes.extruded(given.rows("twoDimVertex", "x y"), sections)


def _vertices(node: Node, number: int) -> np.ndarray:
    return np.array([node.defined_vector("position", f"vertex{n + 1}") for n in range(number)])


def _tessellated(given: Attributes) -> Solid:
    triangles = []
    for facet in given.node.children("triangular", "quadrangular"):
        corners = _vertices(facet, 3 if facet.tag == "triangular" else 4) * facet.unit("lunit", LENGTHS)
        if facet.element.get("type") == "RELATIVE":
            corners[1:] += corners[0]
        triangles += [corners[[0, n - 1, n]] for n in range(2, len(corners))]
    return shapes.tessellated(np.reshape(triangles, (-1, 3, 3)))


PRIMITIVES: dict[str, Callable[[Attributes], Solid]] = {
    "arb8": _arb8,
    "box": lambda a: shapes.box(*a.halves("x y z")),
    "cone": lambda a: shapes.cone(*a.lengths("rmin1 rmax1 rmin2 rmax2"), *a.halves("z"), *a.arc()),
    "cutTube": _cut_tube,
    "elcone": lambda a: shapes.elliptical_cone(*a.numbers("dx dy"), *a.lengths("zmax zcut")),
    "ellipsoid": lambda a: shapes.ellipsoid(*a.lengths("ax by cz zcut1 zcut2")),
    "eltube": lambda a: shapes.elliptical_tube(*a.lengths("dx dy dz")),
    "genericPolycone": lambda a: shapes.generic_polycone(*a.arc(), *a.rows("rzpoint", "r z").T),
    "genericPolyhedra": lambda a: _polyhedra(a, shapes.generic_polyhedra, a.rows("rzpoint", "r z")),
    "hype": lambda a: shapes.hype(*a.lengths("rmin rmax"), *a.angles("inst outst"), *a.halves("z")),
    "orb": lambda a: shapes.orb(*a.lengths("r")),
    "para": lambda a: shapes.para(*a.halves("x y z"), *a.angles("alpha theta phi")),
    "paraboloid": lambda a: shapes.paraboloid(*a.lengths("dz rlo rhi")),
    "polycone": lambda a: shapes.polycone(*a.arc(), *a.rows("zplane", "z rmin rmax").T),
    "polyhedra": lambda a: _polyhedra(a, shapes.polyhedra, a.rows("zplane", "z rmin rmax")),
    "sphere": lambda a: shapes.sphere(*a.lengths("rmin rmax"), *a.arc(), *a.angles("starttheta deltatheta")),
    "tessellated": _tessellated,
    "tet": lambda a: shapes.tet(*_vertices(a.node, 4) * a.node.unit("lunit", LENGTHS)),
    "torus": lambda a: shapes.torus(*a.lengths("rmin rmax rtor"), *a.arc()),
    "trap": _trap,
    "trd": lambda a: shapes.trd(*a.halves("x1 x2 y1 y2 z")),
    "tube": lambda a: shapes.tube(*a.lengths("rmin rmax"), *a.halves("z"), *a.arc()),
    "xtru": _extruded,
}


def primitive(node: Node) -> Solid:
    if (build := PRIMITIVES.get(node.tag.removesuffix("_dimensions"))) is None:
        raise node.error("gpuprop does not have this solid", Unsupported)
    with node.blamed():
        return build(Attributes(node))
