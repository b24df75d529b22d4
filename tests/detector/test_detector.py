"""Detectors made by hand, bounds on surfaces, and the tables that follow from them."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuprop as gp
from gpuprop.basics.algebra import Vec
from gpuprop.detector.bounds import Bound, Spot, depth_within
from gpuprop.detector.detector import (
    checksum_of,
    detector_of,
    geometry_of,
    materials_of_geometry,
    parts_of,
    surfaces_at,
    with_layer,
)
from gpuprop.detector.geometry import Role
from gpuprop.detector.parts import NO_MATERIAL, UNKNOWN_KIND, Axis, Coordinate, SurfaceMaterial
from gpuprop.detector.shapes import rectangle

INF, ORIGIN, X, Y, Z = np.inf, (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)
ROLE, FIRST_BOUND, BOUND_COUNT, LAYER_MAP = range(14, 18)


def plane(z=0.0, **keywords):
    return gp.Plane((0, 0, z), X, Y, **{"bounds": (-1, 2, -3, 4)} | keywords)


def calorimeter(thickness=20, **keywords):
    barrel = gp.Cylinder(ORIGIN, Z, 1500, bounds=(-INF, INF, -2000, 2000))
    cap = gp.Disc((0, 0, 2000), bounds=(0, 1400, -np.pi, np.pi), layer="Al", thickness=thickness)
    return gp.Detector([barrel, cap, plane()], **keywords)


def indexed(geometry):
    children = geometry.nodes["child"]
    return set((~children[children < 0]).tolist())


def test_ids_ascend_and_rows_keep_their_order():
    detector = calorimeter(geometry_id=[2**63 + 1, 5, 7], sensitive=[True, False, True])
    assert len(detector) == 3
    assert detector.geometry_id.tolist() == [5, 7, 2**63 + 1]
    assert detector.sensitive.tolist() == [False, True, True]
    assert detector.surfaces(2**63 + 1).size == 1500
    assert surfaces_at(detector, np.array([1, 0])).kind.tolist() == [3, 2]
    assert repr(detector) == "<Detector of 1 plane, 1 cylinder, 1 disc: 2 sensitive, 1 with material>"
    with pytest.raises(gp.InputError, match="6 is not in"):
        detector.surfaces([5, 6])


def test_surfaces_have_their_layers_unless_overridden():
    detector = calorimeter()
    own = detector.surfaces([0, 1])
    assert (own.layer.tolist(), own.thickness.tolist()) == (["", "Al"], [0, 20])
    assert own.bounds[0].tolist() == [-INF, INF, -2000, 2000]
    assert detector.surfaces(1, layer="Si", thickness=1).layer == "Si"
    assert detector.surfaces(1, layer=None).layer == ""
    assert checksum_of(gp.Detector(detector.surfaces([0, 1, 2]))) == checksum_of(detector)


def test_with_layer_covers_the_sensitive_surfaces():
    detector = detector_of(with_layer(parts_of(calorimeter(sensitive=[1, 0, 1])), "Si", 0.3))
    assert detector.surfaces([0, 1, 2]).layer.tolist() == ["Si", "Al", "Si"]
    geometry = geometry_of(detector)
    slabs = geometry.layer_maps[geometry.modules[:3, LAYER_MAP].astype(int), -1].astype(int)
    assert geometry.thickness[slabs, 0].tolist() == [0.3, 20, 0.3]
    densities = materials_of_geometry(detector).properties.density[geometry.layer[slabs, 0].astype(int)]
    np.testing.assert_allclose(densities, [2.329, 2.699, 2.329], rtol=1e-3)


def test_own_materials_by_object_and_by_name():
    foam = gp.Material.from_formula("C8H8", density=0.05, name="foam")
    by_name = gp.Detector(plane(layer="foam", thickness=1), materials={"foam": foam})
    assert checksum_of(by_name) == checksum_of(gp.Detector(plane(layer=foam, thickness=1)))
    assert materials_of_geometry(by_name).properties.density[-1] == 0.05


def test_a_pickle_and_a_checksum_hold_all_of_it():
    detector = calorimeter()
    twin = pickle.loads(pickle.dumps(detector))
    assert checksum_of(twin) == checksum_of(detector)
    assert geometry_of(twin).nodes.tobytes() == geometry_of(detector).nodes.tobytes()
    others = (calorimeter(21), calorimeter(sensitive=False), calorimeter(geometry_id=[3, 4, 5]))
    assert len({checksum_of(each) for each in (detector, *others)}) == 4


def test_rounded_axes_become_those_that_propagate_sees():
    u, v, _ = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(3, 3))).as_matrix().astype("f4").swapaxes(0, 1)
    detector = detector_of(parts_of(calorimeter())._replace(u=u, v=v))
    direct = gp.Plane(ORIGIN, u, v)
    for surfaces in (detector.surfaces([0, 1, 2]), surfaces_at(detector, np.arange(3))):
        np.testing.assert_array_equal(np.hstack([surfaces.u, surfaces.v]), np.hstack([direct.u, direct.v]))
    np.testing.assert_array_equal(geometry_of(detector).modules[:3, 4:10], np.hstack([direct.u, direct.v]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gp.Detector([]), "at least one"),
        (lambda: gp.Detector("detectors.csv"), "read_detector"),
        (lambda: gp.Detector([plane(), 3]), "each surface"),
        (lambda: gp.Detector(gp.PathLength(1)), "path length"),
        (lambda: gp.Detector(plane(volume="Fe")), "material="),
        (lambda: gp.Detector(plane(layer="Sillicon", thickness=1)), "unknown material"),
        (lambda: gp.Detector(plane(layer="Si", thickness=[np.nan])), "finite"),
        (lambda: gp.Detector(gp.Plane([(0, 0, np.nan)], X, Y)), "not finite"),
        (lambda: gp.Detector(gp.Line(ORIGIN, [(0, 0, np.nan)])), "not finite"),
        (lambda: gp.Detector(gp.Disc(ORIGIN, bounds=(-2, -1, 0, 1))), "no positive r"),
        (lambda: gp.Detector(gp.Disc(ORIGIN, bounds=(0, 1, 4, INF))), "no angle"),
        (lambda: calorimeter(geometry_id=[1, 2, 1]), "1 occurs twice"),
        (lambda: calorimeter(geometry_id=[1, 2]), "one id for each"),
        (lambda: calorimeter(geometry_id=[1.5, 2, 3]), "whole number"),
        (lambda: calorimeter(sensitive=[0, 1, 2]), "True or False"),
        (lambda: plane(bounds=(0, 1, 2)), "shape"),
        (lambda: plane(bounds=(0, 1, 2, 2)), "less than"),
        (lambda: plane(bounds=[(0, 1, 0, 1), (1, 0, 0, 1)]), "row 1"),
        (lambda: plane(bounds=(0, 1, np.nan, 2)), "NaN"),
        (lambda: gp.Plane([ORIGIN] * 3, X, Y, bounds=[(0, 1, 0, 1)] * 2), "2 rows"),
        (lambda: with_layer(parts_of(calorimeter()), "Si", -1), "not negative"),
        (lambda: detector_of(parts_of(calorimeter())._replace(shapes=[(rectangle(1, 0, 0, 1),)] * 3)), "inverted"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(gp.InputError, match=message):
        make()


def test_bounds_are_kept_through_slicing():
    bounds = np.arange(12.0).reshape(3, 4)
    rings = gp.Disc(ORIGIN, bounds=bounds)
    assert rings.count == 3
    for rows in (1, slice(1, None), [2, 0], np.array([True, False, True])):
        np.testing.assert_array_equal(rings[rows].bounds, bounds[rows])
    assert gp.Line([ORIGIN, X], bounds=(0, 1, 2, 3))[1].bounds.tolist() == [0, 1, 2, 3]


def test_propagate_ignores_bounds():
    tracks = gp.Tracks([[50, 60, 0.1, 0.2, 1]], plane())
    result = gp.propagate(tracks, plane(100), field=(0, 0, 0), backend="numpy")
    assert result.status[0] == gp.Status.ok
    np.testing.assert_allclose(result.path_length, 100 / np.cos(0.2))


@pytest.mark.parametrize(
    ("surface", "point", "l0", "expected"),
    [
        (plane(), (1.5, 0, 0), 0, 0.5),
        (plane(bounds=(-INF, INF, 1, INF)), (1e6, -1, 0), 0, -2),
        (gp.Disc(ORIGIN, bounds=(10, 20, -INF, INF)), (0, -12, 0), 0, 2),
        (gp.Disc(ORIGIN, bounds=(0, 20, 3, 4)), (-10, -0.0, 0), 0, 10 * np.sin(3)),
        (gp.Disc(ORIGIN, bounds=(0, 20, 0, INF)), (5, -1, 0), 0, -1),
        (gp.Cylinder(ORIGIN, Z, 10, bounds=(-5, 20, -50, 50)), (0, 10, 0), 0, 20 - 5 * np.pi),
        (gp.Line(bounds=(-1, 5, -50, 50)), (3, 0, 0), -3, -2),
    ],
)
def test_bounds_are_in_the_local_coordinates_of_each_kind(surface, point, l0, expected):
    geometry = geometry_of(gp.Detector(surface))
    first, count = geometry.modules[0, [FIRST_BOUND, BOUND_COUNT]].astype(int)
    spot = Spot(Vec(*np.array(point, float)), l0)
    depths = [depth_within(np, Bound(*row), spot) for row in geometry.bounds[first : first + count]]
    assert min(depths) == pytest.approx(expected)


def test_the_exits_are_the_faces_of_the_box_around_all_surfaces():
    geometry = geometry_of(calorimeter(sensitive=False))
    exits = geometry.modules[3:]
    normals = np.kron(np.eye(3), [[-1], [1]])
    assert (exits[:, ROLE] == Role.exit).all()
    np.testing.assert_array_equal(exits[:, 11:14], normals)
    np.testing.assert_array_equal(np.cross(exits[:, 4:7], exits[:, 7:10]), normals)
    np.testing.assert_allclose(exits[:, 1:4], normals * [1500.01, 1500.01, 2000.01], rtol=1e-12)
    assert indexed(geometry) == {1, *range(3, 9)}


def test_an_endless_surface_makes_the_box_endless():
    exits = geometry_of(gp.Detector(gp.Cylinder(ORIGIN, Z, 10))).modules[1:]
    np.testing.assert_allclose(exits[1::2, 1:4].diagonal(), [10.01, 10.01, 1e9])


def test_listed_and_unknown_surfaces_are_neither_sought_nor_enclosed():
    parts = parts_of(calorimeter())._replace(kind=[UNKNOWN_KIND, 3, 0], listed_only=[False, True, False])
    geometry = geometry_of(detector_of(parts))
    assert indexed(geometry) == set(range(2, 9))
    np.testing.assert_allclose(geometry.modules[3:, 1:4].sum(axis=1), [-1.01, 2.01, -3.01, 4.01, -0.01, 0.01])


def test_equal_shapes_share_their_bounds_and_later_patches_are_marked():
    shapes = [(rectangle(0, 0, 1, 1), rectangle(2, 2, 3, 3)) for _ in range(3)]
    geometry = geometry_of(detector_of(parts_of(calorimeter())._replace(shapes=shapes)))
    assert geometry.modules[:3, [FIRST_BOUND, BOUND_COUNT]].tolist() == [[0, 4]] * 3
    assert geometry.bounds[:4, -1].tolist() == [0, 0, 1, 0]


def test_binned_material():
    axes = (Axis(Coordinate.phi, np.linspace(-np.pi, np.pi, 4), True), Axis(Coordinate.z, np.array([0.0, 1, 5])))
    thickness, material = np.arange(6.0).reshape(3, 2), np.array([[1, 1], [NO_MATERIAL, 1], [1, 1]])
    layers = [SurfaceMaterial(axes, thickness, material), SurfaceMaterial((), np.array(0.0), np.array(1)), None]
    geometry = geometry_of(detector_of(parts_of(calorimeter())._replace(layers=layers)))
    assert geometry.modules[:3, LAYER_MAP].tolist() == [1, 0, 0]
    assert geometry.layer_maps[1].tolist() == [4, -np.pi, np.pi, 3, 1, -1, 2, 0, 5, 2, 0, 0, 1]
    assert geometry.edges[:, 0].tolist() == [0, 1, 5]
    assert geometry.thickness[:7, 0].tolist() == [0, 0, 1, 0, 3, 4, 5]
    assert geometry.layer[:7, 0].tolist() == [0, 0, 2, 0, 2, 2, 2]
