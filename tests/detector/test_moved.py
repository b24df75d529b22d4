"""Detector.moved: the sense of its six corrections, and all that moves with a surface."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuprop as gp
from gpuprop.detector.detector import checksum_of, detector_of, parts_of
from gpuprop.detector.parts import Axis, Coordinate, SurfaceMaterial
from gpuprop.materials.material import find_material

INF, X, Y, Z = np.inf, (1, 0, 0), (0, 1, 0), (0, 0, 1)
IDS = [40, 10, 2**63 + 1, 20]


def every_kind():
    slanted = np.array([1, 2, 2]) / 3
    surfaces = [
        gp.Plane((1, 2, 3), slanted, np.array([2, 1, -2]) / 3, bounds=(-1, 2, -3, 4), resolution=0.01),
        gp.Cylinder((0, 5, 0), slanted, 30, bounds=(-INF, INF, -50, 50), layer="Be", thickness=0.8),
        gp.Line((7, 0, 1), slanted, bounds=(-2, 2, -90, 90), resolution=0.1),
        gp.Disc((0, 0, 200), bounds=(10, 90, -1, 1), resolution=(0.1, 0.2), stereo=0.02),
    ]
    return gp.Detector(surfaces, IDS, [True, False, True, True])


def crossed(detector, positions):
    tracks = gp.Tracks.from_momentum(positions, [(1e-6, 0, 5)] * len(positions), charge=1)
    return gp.navigate(tracks, detector, field="none", backend="numpy")


@pytest.mark.parametrize("size", [1e-9, 0.01, 2.0])
def test_every_kind_moves_along_and_about_its_own_axes(size):
    detector, corrections = every_kind(), np.random.default_rng(1).normal(0, size, (4, 6))
    moved = detector.moved(IDS, corrections)
    for geometry_id, correction in zip(IDS, corrections, strict=True):
        before, after = detector.surfaces(geometry_id), moved.surfaces(geometry_id)
        axes = np.array([before.u, before.v, np.cross(before.u, before.v)])
        np.testing.assert_allclose(axes @ axes.T, np.eye(3), atol=1e-14)
        np.testing.assert_allclose(after.center, before.center + correction[:3] @ axes, rtol=0, atol=1e-13)
        turned = Rotation.from_rotvec(correction[3:] @ axes).apply(axes[:2])
        np.testing.assert_allclose([after.u, after.v], turned, rtol=0, atol=1e-14)
        for name in ("kind", "size", "bounds", "layer", "thickness", "resolution", "stereo"):
            np.testing.assert_array_equal(getattr(after, name), getattr(before, name))
    assert moved.sensitive.tolist() == detector.sensitive.tolist()


def test_the_original_and_the_other_surfaces_stay():
    detector = every_kind()
    moved = detector.moved([10, 20], (1, 0, 0, 0, 0, 0.1))
    assert checksum_of(detector) == checksum_of(every_kind()) != checksum_of(moved)
    assert checksum_of(moved) == checksum_of(detector.moved([20, 10], [(1, 0, 0, 0, 0, 0.1)] * 2))
    assert checksum_of(pickle.loads(pickle.dumps(moved))) == checksum_of(moved)
    for name in ("center", "u", "v"):
        np.testing.assert_array_equal(getattr(moved.surfaces(40), name), getattr(detector.surfaces(40), name))
    for same in (detector.moved(IDS, np.zeros(6)), detector.moved([], np.zeros((0, 6)))):
        np.testing.assert_array_equal(np.hstack(parts_of(same)[2:5]), np.hstack(parts_of(detector)[2:5]))


def test_bounds_and_a_material_map_move_with_their_surface():
    parts = parts_of(gp.Detector(gp.Plane((0, 0, 10), X, Y, bounds=(-4, 4, -1, 1), layer="Si", thickness=1)))
    halves = SurfaceMaterial(
        (Axis(Coordinate.x, np.array([-4.0, 0, 4])),), np.array([1.0, 2.0]), np.full(2, parts.layers[0].material)
    )
    moved = detector_of(parts._replace(layers=[halves])).moved(0, (10, 0, 0, 0, 0, np.pi / 2))  # u is now along y
    result = crossed(moved, [(10, -3, 0), (10, 3, 0), (13, 0, 0), (0, 0, 0)])
    assert result.track.tolist() == [0, 1]
    np.testing.assert_allclose(result.parameters[:, :2], [(-3, 0), (3, 0)], atol=1e-5)
    np.testing.assert_allclose(result.x_over_x0, np.array([1, 2]) / 93.7, rtol=1e-3)


def test_own_materials_are_kept_and_a_warning_is_not_repeated(recwarn):
    own = {"wall": find_material("Al", {})}
    with pytest.warns(UserWarning, match="no full turn"):
        detector = gp.Detector(
            gp.Cylinder((0, 0, 0), Z, 30, bounds=(-np.pi, np.pi, -9, 9), layer="wall", thickness=1), materials=own
        )
    assert dict(detector.moved(0, np.ones(6)).materials) == dict(detector.materials) != {}
    assert not recwarn.list


@pytest.mark.parametrize(
    ("ids", "corrections", "message"),
    [
        (11, np.zeros(6), "11 is not in the detector"),
        ([10, 20, 10], np.zeros(6), "10 has corrections twice"),
        ([10, 20], [[0] * 6, [0, np.nan, 0, 0, 0, 0]], "geometry_id 20 are not finite"),
        (10, [np.inf, 0, 0, 0, 0, 0], "not finite"),
        ([10, 20], np.zeros((1, 6)), r"shape \(6,\) or \(2, 6\)"),
        (10, np.zeros(3), "ru, rv, rw"),
        ([[10, 20]], np.zeros(6), "one id or a list"),
        (10.0, np.zeros(6), "whole number"),
        (10, "up", "corrections"),
    ],
)
def test_bad_arguments_are_refused(ids, corrections, message):
    with pytest.raises(gp.InputError, match=message):
        every_kind().moved(ids, corrections)
