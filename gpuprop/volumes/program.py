"""A solid as a list of tests, each of which names the test that comes next if it holds, and if not.

So a point needs no stack, and meets only the tests that decide it. A search for crossings reads the same list in order.
"""

import dataclasses
import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.errors import InputError
from gpuprop.volumes.solid import (
    Bounded,
    Box,
    Complement,
    Intersection,
    Mesh,
    Moved,
    Quadric,
    Solid,
    Torus,
    Union,
    moved_box,
)

INSIDE, OUTSIDE = -1, -2  # in place of a next test
SKIN = 1e-9  # mm beyond a face that count as inside, so that solids which touch leave no gap
PADDING = 1e-6  # mm, of a bounding box
MOST_TESTS = 3_000_000
FEW_PARTS = 4  # of a union or a mesh, which need no boxes between them
SIDESTEP = np.array([1.3e-9, 0.7e-9, 0.0])  # takes a point off the edges of a mesh, as they are seen along z


class Test(enum.IntEnum):
    """The first four have faces."""

    plane = 0  # the numbers are a normal and a constant
    quadric = 1  # the upper half of its matrix
    torus = 2  # its centre, its axis and its two radii
    cuboid = 3  # its lowest and its highest corner
    bounds = 4  # likewise, of all tests up to `skip`
    # A point is within a mesh if an odd number of its triangles lie above it.
    column = 5  # bounds that reach down without end
    wall = 6  # a plane below a triangle's edge
    toggle = 7
    parity = 8


TEST_WIDTH = 14  # the Test, the next if it holds, the next if not, `skip`, and ten numbers


class Frame(NamedTuple):
    """From a part's coordinates to those of the whole solid."""

    matrix: np.ndarray
    offset: np.ndarray


@dataclasses.dataclass
class Label:
    place: int = OUTSIDE


def _halves(middles: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(middles[:, np.argmax(np.ptp(middles, axis=0))], kind="stable")
    return np.array_split(order, 2)


def _grouped(parts: Sequence[Solid]) -> Solid:
    """A union in which neighbours share a box."""
    bounded = [part for part in parts if np.isfinite(part.box).all()]
    if len(bounded) <= FEW_PARTS:
        return Union(tuple(parts))
    halves = [Union(tuple(bounded[i] for i in half)) for half in _halves(np.array([sum(part.box) for part in bounded]))]
    endless = (part for part in parts if not np.isfinite(part.box).all())
    return Union((*(Bounded(half, *half.box) for half in halves), *endless))


class Program:
    """The tests of many solids."""

    def __init__(self) -> None:
        self._rows: list[tuple[Test, Label, Label, Label, Sequence[float]]] = []
        self._spans: dict[Solid, tuple[int, int]] = {}

    def add(self, solid: Solid) -> tuple[int, int]:
        """Returns the solid's first test, and the one after its last."""
        if solid not in self._spans:
            first = len(self._rows)
            # The index of its mother has looked at its box already.
            own = solid.part if isinstance(solid, Bounded) and solid.shape != "box" else solid
            try:
                self._emit(own, Frame(np.eye(3), np.zeros(3)), Label(INSIDE), Label(OUTSIDE))
            except RecursionError:
                raise InputError("a boolean solid is nested too deeply") from None
            self._spans[solid] = first, len(self._rows)
        return self._spans[solid]

    def table(self) -> np.ndarray:
        table = np.zeros((len(self._rows), TEST_WIDTH))
        for row, (test, *labels, numbers) in zip(table, self._rows, strict=True):
            row[: 4 + len(numbers)] = test, *(label.place for label in labels), *numbers
        return table

    def _put(self, test: Test, yes: Label, no: Label, numbers: Sequence[float] = (), skip: Label | None = None) -> None:
        if len(self._rows) >= MOST_TESTS:
            raise InputError(f"the solids have over {MOST_TESTS:,} faces and boxes in all")
        self._rows.append((test, yes, no, skip or Label(), numbers))

    def _next(self) -> Label:
        """The test after the one that is being put."""
        return Label(len(self._rows) + 1)

    def _put_bounds(self, test: Test, box: Box, no: Label) -> Label:
        """Returns its `skip`, to be set."""
        self._put(test, self._next(), no, [*box[0] - PADDING, *box[1] + PADDING], skip := Label())
        return skip

    def _emit(self, solid: Solid, frame: Frame, yes: Label, no: Label) -> None:
        match solid:
            case Quadric(matrix):
                self._emit_quadric(matrix, frame, yes, no)
            case Torus(radius, tube_radius):
                scale = np.linalg.svd(frame.matrix, compute_uv=False)
                if np.ptp(scale) > 1e-9:
                    raise InputError("a torus cannot be stretched")
                axis, radii = frame.matrix[:, 2] / scale[0], scale[0] * np.array([radius, tube_radius])
                self._put(Test.torus, yes, no, [*frame.offset, *axis, *radii])
            case Mesh(triangles):
                self._emit_triangles(triangles @ frame.matrix.T + frame.offset)
                self._put(Test.parity, yes, no)
            case Complement(part):
                self._emit(part, frame, no, yes)
            case Moved(part, matrix, offset):
                self._emit(part, Frame(frame.matrix @ matrix, frame.matrix @ offset + frame.offset), yes, no)
            case Bounded(shape="box") if np.count_nonzero(abs(frame.matrix) > 1e-15) == 3:
                self._put(Test.cuboid, yes, no, np.concatenate(moved_box(solid.box, *frame)).tolist())
            case Bounded(part) if np.isfinite(solid.box).all():
                skip = self._put_bounds(Test.bounds, moved_box(solid.box, *frame), no)
                self._emit(part, frame, yes, no)
                skip.place = len(self._rows)
            case Bounded(part):
                self._emit(part, frame, yes, no)
            case Union(parts):
                grouped = _grouped(parts)
                assert isinstance(grouped, Union)
                self._emit_all([Complement(part) for part in grouped.parts], frame, no, yes)
            case Intersection(parts):
                holes = tuple(part.part for part in parts if isinstance(part, Complement))
                kept = [part for part in parts if not isinstance(part, Complement)]
                self._emit_all([*kept, *[Complement(Union(holes))] * bool(holes)], frame, yes, no)
            case _:
                self._emit_all([], frame, yes, no)

    def _emit_all(self, parts: Sequence[Solid], frame: Frame, yes: Label, no: Label) -> None:
        if not parts:
            return self._put(Test.wall, yes, yes)
        for part in parts[:-1]:
            self._emit(part, frame, following := Label(), no)
            following.place = len(self._rows)
        self._emit(parts[-1], frame, yes, no)

    def _emit_quadric(self, matrix: np.ndarray, frame: Frame, yes: Label, no: Label) -> None:
        inward = np.eye(4)
        inward[:3, :3] = np.linalg.inv(frame.matrix)
        inward[:3, 3] = -inward[:3, :3] @ frame.offset
        moved = inward.T @ matrix @ inward
        if matrix[:3, :3].any():
            self._put(Test.quadric, yes, no, moved[np.triu_indices(4)].tolist())
        else:
            self._put(Test.plane, yes, no, [*2 * moved[3, :3], moved[3, 3]])

    def _emit_triangles(self, triangles: np.ndarray) -> None:
        skip = self._put_bounds(
            Test.column, (triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))), behind := Label()
        )
        if len(triangles) > 1:
            for half in _halves(triangles.sum(axis=1)):
                self._emit_triangles(triangles[half])
        else:
            self._emit_triangle(triangles[0], behind)
        skip.place = behind.place = len(self._rows)

    def _emit_triangle(self, corners: np.ndarray, behind: Label) -> None:
        (ax, ay, az), (bx, by, bz) = (corners[1:] - corners[0]).tolist()
        normal = np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])
        if not (size := float(normal @ normal) ** 0.5):
            return
        normal /= size if normal[2] >= 0 else -size
        plane = [*normal, -normal @ corners[0]]
        if normal[2] < 1e-13:  # it is above no point, but has a face
            return self._put(Test.plane, behind, behind, plane)
        turn = 1.0 if ax * by > ay * bx else -1.0
        for i in range(3):
            # Both triangles of an edge get the very same wall, and so never both hold a point.
            start, end = ends = sorted([corners[i].tolist(), corners[(i + 1) % 3].tolist()])
            wall = np.array([end[1] - start[1], start[0] - end[0], 0.0])
            wall /= float(wall @ wall) ** 0.5
            is_outward = (ends[0] == corners[i].tolist()) == (turn > 0)
            labels = (self._next(), behind)[:: 1 if is_outward else -1]
            self._put(Test.wall, labels[0], labels[1], [*wall, -wall @ (start + SIDESTEP)])
        self._put(Test.plane, self._next(), behind, plane)
        self._put(Test.toggle, behind, behind)
