"""A GDML file as a hierarchy of volumes, and which of them are sensitive."""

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
