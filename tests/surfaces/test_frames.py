import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import gpuprop as gp
from tests.helpers import ORIGIN, X, Y, Z, assert_jacobian_is_derivative, at_x, at_z, from_origin, lopsided_map, spray

N, U, V = Rotation.from_rotvec([0.3, 0.2, -0.25]).as_matrix()
STARTS = {
    "plane": gp.Plane(5 * Z, U, V),
    "line": gp.Line(5 * Y, V),
    "cylinder": gp.Cylinder(-40 * X, V, 60),
    "disc": gp.Disc(ORIGIN, U, V),
    "curvilinear": gp.Curvilinear([1, 2, 3]),
}
TARGETS = {
    "plane": gp.Plane(300 * X, U, V),
    "line": gp.Line(300 * X, V),
    "cylinder": gp.Cylinder(10 * Y, V, 300),
    "disc": gp.Disc(300 * X + 500 * Y, U, V),
    "path": gp.PathLength(300),
}


@pytest.mark.parametrize(
    ("start", "target"),
    [
        *((start, target) for start in ("plane", "line") for target in ("plane", "line")),
        *(("cylinder", "disc"), ("disc", "cylinder"), ("curvilinear", "path")),
    ],
)
def test_jacobians_against_numerical_derivatives(propagate, start, target):
    tracks = spray(6, surface=STARTS[start])
    assert_jacobian_is_derivative(propagate, tracks, TARGETS[target], field=lopsided_map(), material="CsI")


def test_local_coordinates(propagate):
    def local(target):
        return propagate(from_origin(1.0, phi=2.0, theta=1.0), target, field="none").parameters[0, :2]

    assert_allclose(local(gp.Cylinder(ORIGIN, Z, 100)), [200, 100 / np.tan(1)])
    assert_allclose(local(gp.Cylinder(7 * Z, Z, 100, u=Y)), [200 - 50 * np.pi, 100 / np.tan(1) - 7])
    assert_allclose(local(gp.Disc(100 * Z)), [100 * np.tan(1), 2])


def test_auto_on_cylinders(propagate):
    tracks = from_origin(0.0, phi=[0, 0, np.pi], surface=at_x(np.array([50.0, 200, 200])))
    assert_allclose(propagate(tracks, gp.Cylinder(ORIGIN, Z, 100), field="2T").path_length, [50, -100, 100])


def test_the_centre_of_a_disc_is_singular(propagate):
    result = propagate(from_origin(0.0), gp.Disc(ORIGIN, Y, Z), field="none")
    assert result.status[0] == gp.Status.singular and result.parameters[0, 0] == 0


@pytest.mark.filterwarnings("ignore:a track along z")
def test_a_track_along_a_line_is_singular(propagate):
    result = propagate(from_origin(1.0, theta=0.0, surface=at_z(0)), gp.Line(3 * X), field="2T")
    assert result.status[0] == gp.Status.singular and result.parameters[0, 0] == 3


def test_path_length_ends_on_the_curvilinear_plane(propagate):
    lengths = np.array([250.0, -100, 0])
    result = propagate(spray(3), gp.PathLength(lengths), field="2T")
    assert_allclose(result.path_length, lengths, atol=1e-12)
    assert_array_equal(result.parameters[:, :2], 0)
    assert_allclose(np.cross(result.surface.u, result.surface.v), result.free_parameters[:, 3:6], atol=1e-12)
    assert_array_equal(result.surface.u[:, 2], 0)
    assert_allclose(propagate(result, at_x(0), field="2T").covariance, spray(3).covariance, rtol=1e-4)
    assert_array_equal(propagate(spray(3), gp.Curvilinear(), field="2T").covariance[2], result.covariance[2])


def test_a_nan_in_one_target_is_that_track_alone(propagate):
    result = propagate(spray(3), at_x(np.array([100, np.nan, 100])), field="2T")
    assert_array_equal(result.status, [0, gp.Status.invalid_input, 0])
