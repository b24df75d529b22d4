import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import dblquad

import gpuprop as gp
from gpuprop.fields.solenoid import CENTRAL_FIELD, HALF_LENGTH, RADIUS
from tests.helpers import lopsided_map, ring_map, scipy_field


def test_nodes_and_upper_faces_are_exact():
    field = lopsided_map()
    assert_array_equal(field.at(np.stack(np.meshgrid(*field.axes, indexing="ij"), axis=-1)), field.b)


@pytest.mark.parametrize("make_map", [lopsided_map, ring_map])
def test_between_nodes_and_beyond(make_map):
    points = np.random.default_rng(0).uniform(-300, 600, (30, 3))
    assert_allclose(make_map().at(points), list(map(scipy_field(make_map()), points)), atol=1e-14)
    assert np.isnan(make_map().at([0, 0, 1e4])).all() and not make_map(outside="zero").at([0, 0, 1e4]).any()
    assert pickle.loads(pickle.dumps(make_map())).checksum == make_map().checksum


def test_the_stand_in_against_biot_and_savart():
    def component(axis, point):
        def integrand(z, angle):
            offset = point - [RADIUS * np.cos(angle), RADIUS * np.sin(angle), z]
            return np.cross([-np.sin(angle), np.cos(angle), 0], offset)[axis] / np.linalg.norm(offset) ** 3

        return dblquad(integrand, 0, 2 * np.pi, -HALF_LENGTH, HALF_LENGTH, epsabs=1e-10, epsrel=1e-7)[0]

    point = np.array([700.0, 0, 2300])
    expected = np.array([component(0, point), 0, component(2, point)]) * CENTRAL_FIELD / component(2, np.zeros(3))
    assert_allclose(gp.load_field("odd-approx").at(point), expected, 1e-6)


def test_the_stand_in_has_the_reference_nodes(shared):
    with h5py.File(shared / "reference/field_map.h5") as file:
        assert_allclose(gp.load_field("odd-approx").b, file["b"][:], rtol=2e-7, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "b"), [("2T", (0, 0, 2)), ("-1.5 t", (0, 0, -1.5)), ("1,-2,3e-1", (1, -2, 0.3)), ("none", (0, 0, 0))]
)
def test_names(name, b):
    assert_array_equal(gp.load_field(name, scale=2).at([[1, 2, 3]]), [2 * np.array(b)])


@pytest.mark.parametrize(
    ("x", "value", "message"),
    [
        ([0, 100, 201, 300], 1, "unevenly spaced in x: from"),
        ([0, 2, 1, 3], 1, "ascending"),
        ([0, 1, 2, 3], np.nan, "not finite at x = 0"),
    ],
)
def test_bad_maps(x, value, message):
    with pytest.raises(gp.InputError, match=message):
        gp.FieldMap([x, [0, 1], [0, 1]], np.full((4, 2, 2, 3), value))
