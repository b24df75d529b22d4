"""The surfaces that stand for sensitive volumes lie in those volumes, and have their ids."""

import math

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.detector.checks import checked
from gpuprop.detector.detector import detector_of
from gpuprop.detector.parts import frames_of
from gpuprop.detector.sensors import parts_of_volumes
from gpuprop.errors import InputError
from gpuprop.surfaces import Kind
from gpuprop.volumes import shapes
from gpuprop.volumes.solid import Complement, Intersection, Moved, Union
from gpuprop.volumes.tree import LogicalVolume, Placed, VolumeTree
from tests.volumes.reference import contains

UPRIGHT, ORIGIN = np.eye(3), np.zeros(3)
TURN = np.array([(2, -1, 2), (2, 2, -1), (-1, 2, 2)]) / 3
MIRROR = TURN * (1, -1, 1)
ONE_MM = [(-0.5, 0, 0, 1), (0.5, 0, 0, 1)]


def shifted(solid, *offset):
    return Moved(solid, UPRIGHT, np.array(offset, float))


def parts_with(solid, matrix=UPRIGHT, offset=ORIGIN):
    tree = VolumeTree((Placed(LogicalVolume("sensor", solid, None), matrix, offset),))
    return parts_of_volumes(tree, lambda volume: True)


THIN = {
    "box": (shapes.box(30, 0.2, 20), Kind.plane),
    "trd": (shapes.trd(10, 30, 0.2, 0.2, 25), Kind.plane),
    "trap": (shapes.trap(1, 0.3, 1, 20, 10, 25, 0.4, 20, 10, 25, 0.4), Kind.plane),
    "concave": (shapes.extruded([(0, 0), (30, 0), (30, 9), (9, 12), (7, 30), (0, 30)], ONE_MM), Kind.plane),
    "hexagonal ring": (shapes.polyhedra(0.2, 7, 6, [2, 3], [10, 10], [30, 30]), Kind.plane),
    "wafer": (shapes.tube(0, 30, 0.2), Kind.plane),
    "disc": (shapes.tube(10, 35, 0.2, 0.4, 2), Kind.disc),
    "shell": (shapes.tube(20, 21, 30, 0.4, 2), Kind.cylinder),
    "long shell": (shapes.tube(5, 5.3, 35), Kind.cylinder),
    "frame": (Intersection((shapes.box(30, 20, 1), Complement(shifted(shapes.box(9, 7, 2), 5, 3, 0)))), Kind.plane),
    "pair": (Union((shapes.box(1, 9, 20), shifted(shapes.box(1, 5, 10), 0, 20, 5))), Kind.plane),
    "mirrored shell": (Moved(shapes.tube(20, 21, 30, 0.4, 2), MIRROR, np.ones(3)), Kind.cylinder),
}


@pytest.mark.parametrize("matrix", [TURN, MIRROR], ids=["turned", "mirrored"])
@pytest.mark.parametrize("name", THIN)
def test_a_thin_volume_is_hit_where_its_middle_is_solid(name, matrix):
    solid, kind = THIN[name]
    offset = np.array([100.0, -50, 20])
    parts = checked(parts_with(solid, matrix, offset))
    assert parts.kind.tolist() == [kind]
    assert not parts.volumes.tops[0].volume.gives_row

    (x, y, z), (a, b) = frames_of(parts)[0], np.random.default_rng(1).uniform(-40, 40, (2, 300, 1))
    normal = np.cos(a) * x + np.sin(a) * y if kind == Kind.cylinder else np.tile(z, (len(a), 1))
    points = parts.center + (parts.size * normal + b * z if kind == Kind.cylinder else a * x + b * y)
    inside = contains(Moved(solid, matrix, offset), points)
    for depth in np.linspace(0.02, 1.5, 5):
        above, below = (
            contains(Moved(solid, matrix, offset), points[inside] + side * normal[inside]) for side in (depth, -depth)
        )
        assert (above == below).mean() > 0.9  # but for slanted edges

    tracks = gp.Tracks.from_momentum(points - normal, normal, charge=1)
    hits = gp.navigate(tracks, detector_of(parts), field="none", backend="numpy")
    assert inside.sum() > 15
    assert hits.track.tolist() == np.flatnonzero(inside).tolist()


@pytest.mark.parametrize(("thin", "u", "v"), [(0, 1, 2), (1, 2, 0), (2, 0, 1)])
def test_the_axes_of_a_plate_are_its_long_ones_in_cyclic_order(thin, u, v):
    parts = parts_with(shapes.box(*np.where(np.arange(3) == thin, 1, 10)), MIRROR)
    np.testing.assert_allclose([parts.u[0], parts.v[0]], MIRROR.T[[u, v]])


def test_a_straw_gives_its_row_at_the_closest_approach_to_its_axis():
    parts = parts_with(shapes.tube(0.01, 2.5, 500), offset=np.array([50.0, 0, 0]))
    tracks = gp.Tracks.from_momentum([(0, 2, 30), (0, 3, 30), (0, 2, 501)], [(1, 0, 0)] * 3, charge=1)
    hits = gp.navigate(tracks, detector_of(parts), field="none", backend="numpy")
    np.testing.assert_allclose(abs(hits.parameters[:, :2]), [(2, 30)], atol=1e-6)


@pytest.mark.parametrize(
    "solid",
    [
        shapes.box(10, 10, 100),
        shapes.box(10, 10, 2),
        shapes.tube(10, 30, 30),
        shapes.tube(1250, 1750, 7000),
        shapes.tube(300, 1250, 7000),
        shapes.orb(5),
        shapes.torus(0, 1, 50),
        shapes.para(0.1, 100, 100, 0.1, 0, 0),
        Intersection((shapes.box(30, 30, 2), Complement(shifted(shapes.box(29, 29, 2), 0, 0, 1)))),
    ],
    ids=["bar", "tile", "thick tube", "calorimeter", "tracker", "orb", "torus", "aslant", "tray"],
)
def test_any_other_volume_gives_its_row_on_entry(solid):
    parts = parts_with(solid)
    assert len(parts.geometry_id) == 0
    assert parts.volumes.tops[0].volume.gives_row


def test_a_surface_has_the_id_and_the_place_of_its_placement():
    rng, room = np.random.default_rng(2), shapes.box(1e3, 1e3, 1e3)

    def placed(*volumes):
        return tuple(
            Placed(each, (TURN, MIRROR)[i % 2], rng.normal(0, 50, 3), copy=i) for i, each in enumerate(volumes)
        )

    plate, block = LogicalVolume("plate", shapes.box(9, 9, 1), None), LogicalVolume("block", shapes.orb(3), None)
    dead = LogicalVolume("dead", shapes.box(9, 9, 1), None)
    stave = LogicalVolume("stave", room, None, placed(plate, dead, block, plate))
    tree = VolumeTree(placed(LogicalVolume("world", room, None, placed(dead, stave, plate, stave, block))), 700)
    parts = parts_of_volumes(tree, lambda volume: volume.name in ("plate", "block"))

    paths = {number: parts.volumes.path_of(number) for number in range(701, 701 + len(tree))}
    for number, path in paths.items():
        assert [each.copy for each in path] == [each.copy for each in tree.path_of(number)]
        assert path[-1].volume.gives_row == (path[-1].volume.name == "block")
    assert parts.geometry_id.tolist() == [number for number, path in paths.items() if path[-1].volume.name == "plate"]
    for number, center, u in zip(parts.geometry_id.tolist(), parts.center, parts.u, strict=True):
        points = np.array([ORIGIN, (1, 0, 0)])
        for each in reversed(paths[number]):
            points = points @ each.matrix.T + each.offset
        np.testing.assert_allclose([center, center + u], points, atol=1e-10)


def test_too_many_surfaces_are_refused_before_they_are_made():
    volume = LogicalVolume("cell", shapes.box(9, 9, 1), None)
    for _ in range(4):
        volume = LogicalVolume("row", shapes.orb(math.pi), None, (Placed(volume, UPRIGHT, ORIGIN),) * 1000)
    tree = VolumeTree((Placed(volume, UPRIGHT, ORIGIN),))
    with pytest.raises(InputError, match=r"1,000,000,000,000 surfaces.*narrower pattern"):
        parts_of_volumes(tree, lambda each: each.name == "cell")
    assert len(parts_of_volumes(tree, lambda each: each.name == "row").volumes) == len(tree)
