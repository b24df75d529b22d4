"""A GDML file as a hierarchy of volumes, and which of them are sensitive.

These are read:

- the defines ``constant``, ``variable``, ``quantity``, ``expression``, ``matrix``, ``position``, ``rotation`` and
  ``scale``, with CLHEP's functions and units, and ``loop``;
- isotopes, elements, mixtures, ``MEE``, and Geant4's 98 elements and 113 of its compounds;
- the solids arb8, box, cone, cutTube, elcone, ellipsoid, eltube, genericPolycone, genericPolyhedra, hype, orb, para,
  paraboloid, polycone, polyhedra, sphere, tessellated, tet, torus, trap, trd, tube and xtru;
- union, subtraction, intersection, multiUnion, reflectedSolid, and scaledSolid unless it stretches a torus;
- ``physvol``, also mirrored, ``assembly``, ``replicavol``, ``divisionvol``, ``paramvol``, ``file`` and entities.

A box and a tube can be divided along any axis. A cone, a polycone and a polyhedra can be divided in phi and in z, where
the last two need a width. A trd can be divided in z, and along a side that does not taper. Any other division is an
unsupported solid. Divisions in phi are tested against closed forms, but not against Geant4. A polycone's section under
5e-4 mm high is a step, and one nearly as flat may be 0.01 mm off at 100 m from the solid's origin.

As in Geant4, a name is cut at its first "0x", and the first of two definitions counts. A material under 1e-10 g/cm^3 is
the vacuum. Without ``MEE``, the excitation energy follows Bragg's rule. Other files are looked for beside the one that
names them. No URL, schema or DTD is ever opened.

A pattern for sensitive volumes may have ``*``, ``?`` and ``[...]``, and may match a name cut or whole. Letter case
matters, and a pattern that matches nothing is an error.

A file may have a million elements from loops, a million daughters, 20,000 slices in rho, 100,000 parts of one solid and
10,000 characters in an expression. It may unpack to 1 GiB, and to about 300 times its packed size.
"""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from gpuprop.errors import InputError, check_type, unknown, warn
from gpuprop.io.detectors.gdml.definitions import Definitions
from gpuprop.io.detectors.gdml.frames import IDENTITY
from gpuprop.io.detectors.gdml.nodes import Node
from gpuprop.io.detectors.gdml.structure import Structure
from gpuprop.io.files import FilePath
from gpuprop.volumes.tree import LogicalVolume, Placed, VolumeTree

Patterns = str | Sequence[str]
MOST_LISTED = 20  # names in a message


def read_volumes(
    path: FilePath, sensitive: Patterns | None = None, skip_unsupported: bool = False
) -> tuple[VolumeTree, set[LogicalVolume]]:
    patterns = _checked_patterns(sensitive)
    check_type("skip_unsupported", skip_unsupported, bool, "True or False")
    structure = Structure(Definitions(Path(path)), skip_unsupported)
    world = structure.world()
    tree = VolumeTree((Placed(world, *IDENTITY, f"{world.name}_PV"),))
    sources = {each: structure.sources[each] for each in tree.logicals if each in structure.sources}
    if structure.skipped:
        first = next(iter(structure.skipped.values())).args[0]
        warn(
            f"{path}: logical volumes whose solids gpuprop does not have are left out, with all that they hold "
            f"({len(structure.skipped):,}). The first is at {first}"
        )
    if patterns is None:
        return tree, {volume for volume, node in sources.items() if _is_marked(node)}
    return tree, {volume for pattern in patterns for volume in _matching(pattern, sources)}


def _checked_patterns(sensitive: Patterns | None) -> Sequence[str] | None:
    patterns = [sensitive] if isinstance(sensitive, str) else sensitive
    check_type("sensitive", patterns, list | tuple | None, "a pattern of names, or a list of them")
    for pattern in patterns or ():
        check_type("a pattern in sensitive", pattern, str, "text")
    return patterns


def _is_marked(volume: Node) -> bool:
    marks = volume.children("auxiliary", "sdref")
    return any(mark.tag == "sdref" or mark.element.get("auxtype") == "SensDet" for mark in marks)


def _matching(pattern: str, sources: dict[LogicalVolume, Node]) -> list[LogicalVolume]:
    found = [
        each for each, node in sources.items() if fnmatchcase(each.name, pattern) or fnmatchcase(node.name, pattern)
    ]
    if not found:
        hint = unknown("volume", pattern, [each.name for each in sources]).args[0].partition("; ")[2]
        hint = ", ".join(hint.split(", ")[:MOST_LISTED]) + " and others" * (hint.count(", ") >= MOST_LISTED)
        raise InputError(f"the sensitive pattern '{pattern}' matches the name of no logical volume; {hint}")
    return found
