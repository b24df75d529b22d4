"""Builds the logical volumes that the world holds, and places them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuprop.io.detectors.gdml import slices
from gpuprop.io.detectors.gdml.definitions import Definitions
from gpuprop.io.detectors.gdml.frames import IDENTITY, Frame, frame_of_placement
from gpuprop.io.detectors.gdml.materials import Materials
from gpuprop.io.detectors.gdml.nodes import VECTORS, ElementError, Node, Unsupported, plain_name
from gpuprop.io.detectors.gdml.primitives import DIMENSIONS, primitive
from gpuprop.io.detectors.gdml.solids import Solids
from gpuprop.volumes import shapes
from gpuprop.volumes.solid import Solid, moved_box
from gpuprop.volumes.tree import DEEPEST_NESTING, LogicalVolume, Placed

MOST_PLACED = 1_000_000  # the daughters of all logical volumes, each counted once however often its mother is placed
MOST_RINGS = 20_000  # slices in rho, each of which needs a logical volume of its own
IN_PHYSVOL = {"volumeref", "file", "physvolid", "auxiliary", *VECTORS, *(f"{kind}ref" for kind in VECTORS)}


class Assembly(NamedTuple):
    members: list["Member"]
    size: int  # of the placements that it makes


class Member(NamedTuple):
    content: LogicalVolume | Assembly
    frame: Frame
    name: str
    copy: int


class Structure:
    def __init__(self, definitions: Definitions, skip_unsupported: bool) -> None:
        self._definitions, self._skips = definitions, skip_unsupported
        self._solids, self._materials = Solids(definitions), Materials(definitions)
        self._built: dict[tuple[Node, slices.Extent | Node | None], LogicalVolume | Assembly | None] = {}
        self._open: list[Node] = []
        self._placed = self._rings = 0
        self.sources: dict[LogicalVolume, Node] = {}
        self.skipped: dict[Node, ElementError] = {}

    def world(self) -> LogicalVolume:
        node = self._definitions.world(self._definitions.top)
        if (world := self._volume(node)) is None:
            raise self.skipped[node]
        if isinstance(world, LogicalVolume):
            return world
        if not (daughters := self._flattened(node, world)):
            raise node.error("the world is empty")
        reach = np.abs([moved_box(each.volume.solid.box, each.matrix, each.offset) for each in daughters])
        return LogicalVolume(plain_name(node.name), shapes.box(*reach.max(axis=(0, 1)) + 1), None, daughters)

    def _volume(self, node: Node, shape: slices.Extent | Node | None = None) -> LogicalVolume | Assembly | None:
        """None if it is left out. A slice or a parameterised copy has a `shape` in place of its own solid."""
        if (node, shape) not in self._built:
            if node in self._open:
                raise node.error("the volume holds itself")
            if len(self._open) >= 2 * DEEPEST_NESTING:  # assemblies do not count towards the limit of the tree
                raise node.error(f"volumes are nested over {DEEPEST_NESTING} deep")
            self._open.append(node)
            try:
                self._built[node, shape] = self._build(node, shape)
            except Unsupported as error:
                if not self._skips:
                    advice = "to leave out the volumes of such solids, pass --skip-unsupported"
                    raise ElementError(f"{error.args[0]}; {advice}") from None
                self._built[node, shape], self.skipped[node] = None, error
            finally:
                self._open.pop()
        return self._built[node, shape]

    def _build(self, node: Node, shape: slices.Extent | Node | None) -> LogicalVolume | Assembly:
        if node.tag == "assembly" and shape is None:
            return self._contents(node, None)
        solid, extent = self._solid(node, shape)
        daughters = self._flattened(node, self._contents(node, extent))
        volume = LogicalVolume(
            plain_name(node.name), solid, self._materials.material(node.child("materialref")), daughters
        )
        self.sources[volume] = node
        return volume

    def _solid(self, node: Node, shape: slices.Extent | Node | None) -> tuple[Solid, slices.Extent | None]:
        if isinstance(shape, slices.Extent):
            with node.blamed():
                return slices.solid_of(shape), shape
        source = shape or self._definitions.find("solid", node.child("solidref"))
        solid = primitive(shape) if shape else self._solids.solid(source)
        return solid, slices.extent_of(source, solid) if node.find("replicavol", "divisionvol") else None

    def _contents(self, node: Node, extent: slices.Extent | None) -> Assembly:
        members: list[Member] = []
        for child in node.children():
            if child.tag == "physvol":
                members += self._physvol(child)
            elif child.tag == "paramvol":
                members += self._parameterised(child)
            elif child.tag in ("replicavol", "divisionvol") and extent:
                members += self._sliced(child, extent)
            elif child.tag != "auxiliary" and not child.tag.endswith("ref"):
                raise child.error(f"a <{node.tag}> cannot hold it")
        return Assembly(
            members, sum(each.content.size if isinstance(each.content, Assembly) else 1 for each in members)
        )

    def _member(
        self, node: Node, volume: Node, frame: Frame, copy: int, shape: slices.Extent | Node | None = None
    ) -> Iterator[Member]:
        content = self._volume(volume, shape)
        if isinstance(content, LogicalVolume) or (content and content.size):
            yield Member(content, frame, plain_name(node.name) or f"{plain_name(volume.name)}_PV", copy)

    def _physvol(self, node: Node) -> Iterator[Member]:
        for child in node.children():
            if child.tag not in IN_PHYSVOL:
                raise child.error("a <physvol> cannot hold it")
        given, definitions = node.child("volumeref", "file"), self._definitions
        volume = definitions.volume_in_file(given) if given.tag == "file" else definitions.find("volume", given)
        return self._member(node, volume, frame_of_placement(node), node.integer("copynumber", 0))

    def _parameterised(self, node: Node) -> Iterator[Member]:
        volume = self._definitions.find("volume", node.child("volumeref"))
        copies = (node.find("parameterised_position_size") or node).children("parameters")
        if not 0 <= (number := node.integer("ncopies", len(copies))) <= len(copies):
            raise node.error(f"it has <parameters> for {len(copies)} copies, not {number}")
        for copy, each in enumerate(copies[:number]):
            yield from self._member(node, volume, frame_of_placement(each), copy, each.child(*DIMENSIONS))

    def _sliced(self, node: Node, mother: slices.Extent) -> Iterator[Member]:
        volume = self._definitions.find("volume", node.child("volumeref"))
        slicing = slices.replica_slicing(node) if node.tag == "replicavol" else slices.division_slicing(node, mother)
        self._check_room(node, slicing.number)
        self._rings += slicing.number if slicing.axis == "rho" else 0
        if self._rings > MOST_RINGS:
            raise node.error(f"there are more than the limit of {MOST_RINGS:,} slices in rho")
        for copy, (extent, frame) in enumerate(slices.slices(slicing, mother)):
            yield from self._member(node, volume, frame, copy, extent)

    def _check_room(self, node: Node, number: int) -> None:
        if self._placed + number > MOST_PLACED:
            raise node.error(f"the volumes have more than the limit of {MOST_PLACED:,} daughters in all")

    def _flattened(self, node: Node, contents: Assembly) -> tuple[Placed, ...]:
        self._check_room(node, contents.size)
        self._placed += contents.size
        return tuple(_placements(contents, IDENTITY, ""))


def _placements(assembly: Assembly, outer: Frame, prefix: str) -> Iterator[Placed]:
    for content, frame, name, copy in assembly.members:
        if isinstance(content, Assembly):
            yield from _placements(content, outer.after(frame), f"{prefix}{name}/")
        else:
            yield Placed(content, *outer.after(frame), prefix + name, copy)
