"""What surfaces and detectors say that they measure."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.detector.detector import checksum_of, measurement_checksum_of, parts_of

NAN = np.nan


def barrel(radius=(30, 70, 110), **options):
    return gp.Cylinder((0, 0, 0), (0, 0, 1), radius, **options)


def plane(**options):
    return gp.Plane((0, 0, 0), (1, 0, 0), (0, 1, 0), **options)


@pytest.mark.parametrize("make", [barrel, plane, lambda **options: gp.Disc((0, 0, 9), **options)])
@pytest.mark.parametrize(
    ("given", "held"),
    [
        (0.02, [0.02, 0.02]),
        ((0.02, None), [0.02, NAN]),
        ((None, 3), [NAN, 3]),
        ([[1], [None], [3]], [[1, 1], [NAN, NAN], [3, 3]]),
        ([(1, 2), (3, None), (5, 6)], [[1, 2], [3, NAN], [5, 6]]),
    ],
)
def test_a_resolution_is_held_as_pairs(make, given, held):
    assert_array_equal(make(resolution=given).resolution, held)


def test_one_width_on_a_wire_is_that_of_the_distance():
    assert_array_equal(gp.Line(resolution=0.1).resolution, [0.1, NAN])
    assert_array_equal(gp.Line(resolution=(0.1, 20)).resolution, [0.1, 20])
    mixed = gp.Surface([0, 1], (0, 0, 0), (1, 0, 0), (0, 0, 1), resolution=0.1)
    assert_array_equal(mixed.resolution, [[0.1, 0.1], [0.1, NAN]])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resolution": 0}, "positive"),
        ({"resolution": (0.1, -1)}, "not -1"),
        ({"resolution": [[1, 1], [1, np.inf], [1, 1]]}, r"finite.*row 1"),
        ({"resolution": "fine"}, "real numbers"),
        ({"resolution": [1, 2, 3]}, r"\(N, 1\)"),
        ({"resolution": [[1], [2]]}, "2 rows"),
        ({"stereo": NAN}, "radians"),
        ({"stereo": (0, None)}, "radians"),
        ({"stereo": 45}, "radians"),
        ({"stereo": (0, 1.5708), "resolution": 0.1}, "parallel"),
        ({"stereo": [(0, 0), (0, 0), (np.pi / 4, -np.pi / 4)]}, r"parallel \(row 2"),
        ({"radius": (30, 70), "stereo": (0.04, -0.04), "resolution": (0.1, None)}, "each of two surfaces"),
    ],
)
def test_what_cannot_be_measured_is_refused(options, cause):
    with pytest.raises(gp.InputError, match=cause):
        barrel(**options)


def test_they_survive_indexing_copying_and_pickling():
    whole = barrel(resolution=[(1, 2), (3, None), (5, 6)], stereo=0.04)
    for surface in (whole, copy.deepcopy(whole), pickle.loads(pickle.dumps(whole))):
        assert_array_equal(surface[1].resolution, [3, NAN])
        assert_array_equal(surface[[2, 0]].resolution, [[5, 6], [1, 2]])
        assert_array_equal(surface[1:].stereo, [0.04, 0.04])


def test_assignment_is_checked_and_does_not_reach_a_detector():
    surface = plane()
    surface.resolution, surface.stereo = (0.1, None), np.pi / 2
    detector = gp.Detector(surface)
    with pytest.raises(gp.InputError, match="positive"):
        surface.resolution = 0
    surface.resolution[0] = -1
    assert_array_equal(detector.surfaces(0).resolution, [0.1, NAN])
    with pytest.raises(gp.InputError, match="positive"):
        gp.Detector(surface)
    surface.resolution, surface.stereo = 0.1, (0, np.pi / 2)
    with pytest.raises(gp.InputError, match="parallel"):
        gp.Detector(surface)
    surface.resolution = surface.stereo = None
    assert parts_of(gp.Detector(surface)).resolution is None


def test_a_detector_joins_them_and_only_its_sensitive_surfaces_measure():
    surfaces = [barrel(resolution=(0.1, None), stereo=[[0.04], [-0.04], [0.05]]), plane(), plane(resolution=2)]
    made = gp.Detector(surfaces, geometry_id=[9, 8, 7, 6, 5], sensitive=[1, 1, 0, 1, 1])
    for detector in (made, pickle.loads(pickle.dumps(made))):
        assert_array_equal(parts_of(detector).resolution, [[0.1, NAN], [0.1, NAN], [NAN, NAN], [NAN, NAN], [2, 2]])
        again = parts_of(gp.Detector(detector.surfaces([5, 8])))
        assert_array_equal(again.resolution, [[2, 2], [0.1, NAN]])
        assert_array_equal(again.stereo, [[0, 0], [-0.04, -0.04]])


def test_only_the_checksum_of_the_measurements_sees_them():
    choices = [{}, {"resolution": 0.1}, {"resolution": (0.1, None)}, {"resolution": (None, 0.1)}, {"stereo": 0.1}]
    detectors = [gp.Detector(barrel(**options)) for options in choices]
    assert len(set(map(checksum_of, detectors))) == 1
    assert len(set(map(measurement_checksum_of, detectors))) == len(choices)
    nothing = gp.Detector(barrel(resolution=(None, None), stereo=0))
    assert measurement_checksum_of(nothing) == measurement_checksum_of(detectors[0])
