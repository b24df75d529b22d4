"""Positions, rotations and scales, with Geant4's conventions."""

import math
from typing import NamedTuple

import numpy as np

from gpuprop.io.detectors.gdml.nodes import Node
from gpuprop.volumes.solid import Moved, Solid


class Frame(NamedTuple):
    """It takes x to matrix . x + offset."""

    matrix: np.ndarray
    offset: np.ndarray

    def after(self, inner: "Frame") -> "Frame":
        if self is IDENTITY or inner is IDENTITY:
            return inner if self is IDENTITY else self
        return Frame(self.matrix @ inner.matrix, self.matrix @ inner.offset + self.offset)

    def move(self, solid: Solid) -> Solid:
        return solid if self is IDENTITY else Moved(solid, *self)


IDENTITY = Frame(np.eye(3), np.zeros(3))


def rotation(x: float, y: float, z: float) -> np.ndarray:
    """About x first, then y, then z."""
    (cx, sx), (cy, sy), (cz, sz) = ((math.cos(angle), math.sin(angle)) for angle in (x, y, z))
    about_x = np.array([[1, 0, 0], [0, cx, -sx], [0, sx, cx]])
    about_y = np.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]])
    about_z = np.array([[cz, -sz, 0], [sz, cz, 0], [0, 0, 1]])
    return about_z @ about_y @ about_x


def vector_in(node: Node, kind: str, prefix: str = "") -> np.ndarray | None:
    """The node's position, rotation or scale, whether it is written there or referred to."""
    if (given := node.find(prefix + kind, f"{prefix}{kind}ref")) is None:
        return None
    return given.defined_vector(kind, "ref") if given.tag.endswith("ref") else given.vector(kind)


def frame_of_part(node: Node, prefix: str = "") -> Frame:
    """In a boolean solid, the angles turn the part itself."""
    offset, angles = vector_in(node, "position", prefix), vector_in(node, "rotation", prefix)
    matrix = rotation(*angles) if angles is not None and angles.any() else IDENTITY.matrix
    if offset is None or not offset.any():
        return IDENTITY if matrix is IDENTITY.matrix else Frame(matrix, IDENTITY.offset)
    return Frame(matrix, offset)


def frame_of_placement(node: Node) -> Frame:
    """In a placement, the angles turn the frame, so the volume turns the other way."""
    matrix, offset = frame_of_part(node)
    if (scale := vector_in(node, "scale")) is None:
        return Frame(matrix if matrix is IDENTITY.matrix else matrix.T, offset)
    if not np.allclose(abs(scale), 1, rtol=0, atol=1e-4):
        raise node.error("a placement's scale may only mirror, with 1 or -1; use a <scaledSolid> to stretch")
    return Frame(matrix.T * np.sign(scale), offset)
