"""Where tracks pass from one volume into another. kernels/volumes/ gives the reasons, and takes many short cuts."""

from typing import NamedTuple

import numpy as np

from gpuprop.backends.numpy.crossing import FAR, Taylor
from gpuprop.backends.numpy.intersector import StepCurve, brackets, cubic_at, roots, taken
from gpuprop.basics.algebra import Value, Vec
from gpuprop.basics.constants import BEYOND_FACE, FLATTEST_FACE
from gpuprop.basics.groups import Groups
from gpuprop.basics.records import chosen
from gpuprop.detector.geometry import Logical, VolumeTables
from gpuprop.detector.locate import Level, Location, applied, contains, daughters_near, into_daughters, locate
from gpuprop.formulae.faces import FaceCrossing, Quadric, TorusFace, quadric_profile, torus_profile
from gpuprop.formulae.intersection import Arc
from gpuprop.volumes.program import SKIN, Test


class Faces(NamedTuple):
    """A plane is a quadric without squares."""

    is_torus: np.ndarray
    quadric: Quadric
    torus: TorusFace

    def profile(self, path: Taylor, _: Value) -> Taylor:
        f = quadric_profile(np, self.quadric, *path)
        if self.is_torus.any():
            f = chosen(np, self.is_torus, torus_profile(np, self.torus, *path), f)
        return Taylor(f.value - SKIN, f.first, f.second, f.third)

    def gradient(self, position: Vec) -> np.ndarray:
        none = Vec(0.0, 0.0, 0.0)
        return np.column_stack(
            [self.profile(Taylor(position, Vec(*axis), none, none), 0.0).first for axis in np.eye(3)]
        )


def _faces_of(tables: VolumeTables, logical: np.ndarray) -> tuple[np.ndarray, Faces]:
    """All faces of these solids, and the index of the one that each belongs to."""
    own = Logical(*tables.logicals[logical].T)
    groups = Groups((own.stop_test - own.first_test).astype(np.intp))
    rows = tables.tests[groups.spread(own.first_test.astype(np.intp)) + groups.place]
    sides = Groups(np.where(rows[:, 0] == Test.cuboid, 6, rows[:, 0] < Test.cuboid))
    test, numbers = sides.spread(rows[:, 0]), sides.spread(rows[:, 4:])
    planes, walls = numbers[:, :4].copy(), np.flatnonzero(test == Test.cuboid)
    side = sides.place[walls]
    planes[walls] = np.column_stack([np.eye(3)[side % 3], -numbers[walls, side]]) * np.where(side < 3, -1, 1)[:, None]
    quadric = numbers * (test == Test.quadric)[:, None]
    quadric[np.ix_(test != Test.quadric, [3, 6, 8, 9])] = planes[test != Test.quadric] * [0.5, 0.5, 0.5, 1]
    torus = TorusFace(Vec(*numbers.T[:3]), Vec(*numbers.T[3:6]), numbers[:, 6], numbers[:, 7])
    return sides.spread(groups.owner), Faces(test == Test.torus, Quadric(*quadric.T), torus)


def _moved(inward: np.ndarray, arc: Arc) -> Arc:
    turned = [np.einsum("nij,jn->in", inward[:, :, :3], np.array([*part])) for part in arc]
    return Arc(Vec(*(turned[0] + inward[:, :, 3].T)), *(Vec(*part) for part in turned[1:]))


def _points(arc: Arc, distance: Value) -> np.ndarray:
    return np.column_stack([*cubic_at(arc, distance).value])


def _roots_in(tables: VolumeTables, level: Level, arc: Arc, end: np.ndarray, graze: float) -> tuple[np.ndarray, ...]:
    """The step, the distance and the normal of every root of a face of the level's daughters."""
    local, length = _moved(level.inward, taken(arc, level.point)), end[level.point]
    origin, first, second, third = (np.array([*part]) * length**i for i, part in enumerate(local))
    hull = origin + np.array([0 * first, first / 3, (2 * first + second) / 3, first + second + third])
    own, daughter = daughters_near(tables, level.logical, hull.min(axis=0).T - 1e-4, hull.max(axis=0).T + 1e-4)
    inward = into_daughters(tables, level.inward[own], daughter)
    pair, faces = _faces_of(tables, tables.daughters[daughter, 0].astype(np.intp))
    step = level.point[own[pair]]
    inner = taken(_moved(inward, taken(arc, level.point[own])), pair)
    curve = StepCurve(inner, inner, np.zeros(len(pair), bool))
    face, a, b, _ = brackets(lambda some: taken(faces, some), curve, np.full(len(pair), BEYOND_FACE), end[step], graze)
    faces, curve = taken(faces, face), taken(curve, face)
    distance = roots(faces, curve, a, b)[0]
    return (
        step[face],
        distance,
        np.einsum("nij,ni->nj", inward[pair[face], :, :3], faces.gradient(curve.at(distance).value)),
    )


def _is_among(levels: list[Level], number: np.ndarray) -> np.ndarray:
    found = np.zeros(len(number), bool)
    for level in levels:
        found[level.point] |= level.number == number[level.point]
    return found


def _is_displaced(tables: VolumeTables, own: Location, other: Location, points: np.ndarray) -> np.ndarray:
    """Whether the solid of the `own` volume holds the point, although that lies in another, outside it."""
    inward = np.empty((len(points), 3, 4))
    for level in own.levels:
        inward[level.point] = level.inward
    return contains(tables, own.logical, applied(inward, points), -SKIN) & ~_is_among(other.levels, own.number)


def first_faces(tables: VolumeTables, arc: Arc, length: np.ndarray, number: np.ndarray, graze: float) -> FaceCrossing:
    """`number` is that of the volume that each track is taken to be in."""
    before, heading = locate(tables, _points(arc, BEYOND_FACE)), np.column_stack([*arc.first])
    found = [_roots_in(tables, level, arc, length + BEYOND_FACE, graze) for level in before.levels]
    step, distance, normal = (np.concatenate(column) for column in zip(*found, strict=True))
    changes = np.flatnonzero(locate(tables, _points(taken(arc, step), distance + BEYOND_FACE)).number != number[step])
    changes = changes[np.argsort(-distance[changes])]  # so that the nearest is written last
    nearest, normals = np.full(len(length), FAR), heading.copy()
    nearest[step[changes]], normals[step[changes]] = distance[changes], normal[changes]
    is_elsewhere = before.number != number
    nearest[is_elsewhere], normals[is_elsewhere] = 0.0, heading[is_elsewhere]

    at = np.where(nearest < FAR, nearest, 0.0)
    heading, normals = np.column_stack([*cubic_at(arc, at).first]), normals / np.linalg.norm(normals, axis=1)[:, None]
    normals = np.where(abs((normals * heading).sum(axis=1, keepdims=True)) > FLATTEST_FACE, normals, heading)
    after = locate(tables, beyond := _points(arc, at + BEYOND_FACE))
    overlaps = _is_displaced(tables, before, after, beyond)
    overlaps |= _is_displaced(tables, after, before, _points(arc, at - BEYOND_FACE))
    logical = Logical(*tables.logicals[after.logical].T)
    enters = logical.gives_row * ~_is_among(before.levels, after.number)
    return FaceCrossing(nearest, Vec(*normals.T), after.number, after.logical, logical.material, enters, 1.0 * overlaps)
