"""Builds solids by name, and joins them by booleans."""

import itertools
from typing import NamedTuple

import numpy as np

from gpuprop.io.detectors.gdml.definitions import Definitions
from gpuprop.io.detectors.gdml.frames import IDENTITY, Frame, frame_of_part, rotation, vector_in
from gpuprop.io.detectors.gdml.nodes import Node
from gpuprop.io.detectors.gdml.primitives import primitive
from gpuprop.io.detectors.gdml.units import ANGLES, LENGTHS
from gpuprop.volumes.solid import Complement, Intersection, Solid, Union

BOOLEANS = ("union", "subtraction", "intersection")
MOST_PARTS = 100_000  # of one solid, with each counted as often as it is used
DEEPEST = 30  # of booleans within booleans, where a chain counts as one
LONGEST_ALTERNATION = 8


class Step(NamedTuple):
    """Adds the part to what there is so far, or else keeps only what lies within it."""

    adds: bool
    part: Solid


class Solids:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions = definitions
        self._built: dict[Node, Solid] = {}
        self._sizes: dict[Node, int] = {}

    def solid(self, node: Node, depth: int = 0) -> Solid:
        if depth > DEEPEST:
            raise node.error(f"solids are nested over {DEEPEST} deep")
        if node not in self._built:
            self._count_parts(node)
            self._built[node] = self._build(node, depth + 1)
        return self._built[node]

    def _operands(self, node: Node) -> list[Node]:
        if node.tag in BOOLEANS:
            references = [node.child("first"), node.child("second")]
        elif node.tag == "multiUnion":
            references = [each.child("solid") for each in node.children("multiUnionNode")]
        elif node.tag == "reflectedSolid":
            return [self._definitions.find("solid", node, "solid")]
        else:
            references = [node.child("solidref")] if node.tag == "scaledSolid" else []
        return [self._definitions.find("solid", each) for each in references]

    def _count_parts(self, top: Node) -> None:
        """Without recursion, since a chain of booleans may be thousands long."""
        waiting, begun = [top], set()
        while waiting:
            if (node := waiting[-1]) in self._sizes:
                waiting.pop()
                continue
            operands = self._operands(node)
            if missing := [each for each in operands if each not in self._sizes]:
                if node in begun:
                    raise node.error("the solid is a part of itself")
                begun.add(node)
                waiting += missing
                continue
            self._sizes[node] = sum(self._sizes[each] for each in operands) or 1
            if self._sizes[node] > MOST_PARTS:
                raise node.error(f"the solid has more than the limit of {MOST_PARTS:,} parts")

    def _build(self, node: Node, depth: int) -> Solid:
        if node.tag in BOOLEANS:
            return _joined(self._chain(node, depth))
        parts = [self.solid(each, depth) for each in self._operands(node)]
        if node.tag == "multiUnion":
            frames = map(frame_of_part, node.children("multiUnionNode"))
            return Union(tuple(frame.move(part) for frame, part in zip(frames, parts, strict=True)))
        return _stretch(node).move(parts[0]) if parts else primitive(node)

    def _chain(self, node: Node, depth: int) -> list[Step]:
        """Follows the larger operand down a chain of booleans, and lists the others in the order that they apply."""
        steps, frame = [], IDENTITY
        while node.tag in BOOLEANS:
            first, second = self._operands(node)
            to_first, to_second = frame.after(frame_of_part(node, "first")), frame.after(frame_of_part(node))
            if node.tag != "subtraction" and self._sizes[second] > self._sizes[first]:
                first, second, to_first, to_second = second, first, to_second, to_first
            part = to_second.move(self.solid(second, depth))
            steps.append(Step(node.tag == "union", Complement(part) if node.tag == "subtraction" else part))
            node, frame = first, to_first
        return [Step(True, frame.move(self.solid(node, depth))), *reversed(steps)]


def _joined(steps: list[Step]) -> Solid:
    """The first step adds. A chain that adds and cuts by turns is halved, which keeps the expression shallow."""
    runs = [(adds, [step.part for step in run]) for adds, run in itertools.groupby(steps, lambda step: step.adds)]
    if len(runs) > LONGEST_ALTERNATION:
        middle = sum(len(parts) for _, parts in runs[: len(runs) // 4 * 2])
        later_cuts = [step.part for step in steps[middle:] if not step.adds]
        return Union((Intersection((_joined(steps[:middle]), *later_cuts)), _joined(steps[middle:])))
    so_far: list[Solid] = []
    for adds, parts in runs:
        parts = so_far + parts
        so_far = parts if len(parts) == 1 else [(Union if adds else Intersection)(tuple(parts))]
    return so_far[0]


def _stretch(node: Node) -> Frame:
    """Of a scaledSolid or a reflectedSolid."""
    if node.tag == "scaledSolid":
        scale = vector_in(node, "scale")
        frame = IDENTITY if scale is None else Frame(np.diag(scale), IDENTITY.offset)
    else:
        angles = [node.number(f"r{axis}", 0.0) * node.unit("aunit", ANGLES) for axis in "xyz"]
        offset = [node.number(f"d{axis}", 0.0) * node.unit("lunit", LENGTHS) for axis in "xyz"]
        frame = Frame(rotation(*angles) * [node.number(f"s{axis}", 1.0) for axis in "xyz"], np.array(offset))
    if not np.linalg.det(frame.matrix):
        raise node.error("its scale cannot be 0")
    if node.tag == "reflectedSolid":  # Geant4 applies this to the point, and so its inverse to the solid
        inverse = np.linalg.inv(frame.matrix)
        return Frame(inverse, -inverse @ frame.offset)
    return frame
