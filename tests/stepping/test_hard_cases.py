"""Inputs of kinds that other propagators have got wrong. A muon from the origin in 2 T, forward, unless said."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop import Status
from tests.helpers import ORIGIN, X, Y, Z, assert_same_bits, at_x, at_z, from_origin, lopsided_map, spray


@pytest.fixture(params=["cells", "paper", "helix"])
def forward(request, propagate):
    return functools.partial(propagate, field="2T", direction="forward", stepper=request.param)


def test_phi_wraps(forward):
    result = forward(from_origin(-1, phi=3.1), at_x(-500), tolerance=1e-7)
    assert_allclose(result.parameters[0, [2, 0]], [-2.8804219, -55.1161572], rtol=0, atol=1e-7)


def test_a_curler_never_arrives(forward):
    result = forward(from_origin(10), at_x(500))
    assert result.status[0] == Status.not_reached and result.steps[0] < 4000  # 30 m in steps of about 10 mm
    assert_allclose(result.path_length, 30_000)
    assert np.isnan(result.parameters).all() and np.isfinite(result.free_parameters).all()


@pytest.mark.parametrize(
    ("theta", "target", "path"),
    [
        (np.pi / 2, at_x(166.7), 256.748957),
        (np.pi / 2, gp.Plane(-300 * Y, Z, X), 416.291157),
        (np.pi / 2, at_x(-100), 631.199169),
        (1.4, at_z(1000), 5883.490085),
    ],
    ids=["nearly tangent", "starts parallel", "starts away", "many turns"],
)
def test_the_first_crossing(forward, theta, target, path):
    for tolerance, bound in ((1e-4, 5e-3), (1e-9, 1e-6)):
        result = forward(from_origin(10, theta=theta), target, tolerance=tolerance)
        assert result.ok.all()
        assert_allclose(result.path_length, path, rtol=0, atol=bound)


def test_near_tangents_on_either_side(forward):
    radius = 1 / (10 * 2 * 2.99792458e-4)
    depth = np.array([1, 1e-1, 1e-2, 1e-3, 1e-4, -1e-3, -1])
    result = forward(from_origin(np.full(7, 10)), at_x(radius - depth), tolerance=1e-8, path_limit=600)
    assert_array_equal(result.status, [Status.ok] * 5 + [Status.not_reached] * 2)
    assert_allclose(result.path_length[:5], radius * np.arcsin(1 - depth[:5] / radius), rtol=0, atol=1e-4)


@pytest.mark.parametrize("covariance", [True, False])
def test_energy_loss_without_field(propagate, covariance):
    there = propagate(from_origin(1, covariance=covariance), at_x(200), field="none", material="CsI")
    assert_allclose([there.parameters[0, 4], there.jacobian[0, 4, 4]], [1.1409119, 1.2828362], rtol=0, atol=1e-7)
    back = propagate(there, at_x(0), field="none", material="CsI", direction="backward")
    assert_allclose([back.parameters[0, 4], back.path_length[0]], [1, -200], rtol=0, atol=1e-8)


def test_ranging_out_spoils_no_other(propagate):
    run = functools.partial(propagate, target=at_x(500), field="none", material="CsI")
    result = run(from_origin([1, 5, -0.5]))
    assert_array_equal(result.status, [Status.ok, Status.stopped, Status.ok])
    assert_allclose([result.path_length[1], result.free_parameters[1, 0]], 151.8, atol=0.05)
    assert_same_bits(result[[0, 2]], run(from_origin([1, -0.5])))


@pytest.mark.filterwarnings("ignore:a track along z")
def test_theta_at_the_poles(forward):
    result = forward(from_origin(1, theta=[0, 1e-9, np.pi], surface=at_z(0)), at_z(np.array([100.0, 100, -100])))
    assert_array_equal(result.status, [Status.singular, Status.ok, Status.singular])
    assert_allclose(result.parameters[:, :2], 0, atol=2e-7)
    assert_allclose(result.parameters[:, 3], [0, 1e-9, np.pi], atol=1e-15)
    assert np.isfinite(result.covariance[1]).all() and np.isnan(result.jacobian[[0, 2]]).all()


def test_sign_of_d0(forward):
    result = forward(from_origin(1, phi=np.pi / 2, surface=gp.Plane(X, Z, X)), gp.Line())
    assert_allclose(result.parameters[0, 0], -1)


def test_auto_finds_the_near_perigee(forward):
    x = np.array([-5.0, 5, -5, 5])
    result = forward(from_origin([1, 1, -10, -10], surface=at_x(x)), gp.Line(), direction="auto")
    assert result.ok.all()
    assert_allclose(result.path_length, -x, rtol=1e-3)


def test_a_line_counts_only_at_a_minimum(forward):
    radius = 1 / (10 * 2 * 2.99792458e-4)
    result = forward(from_origin(10), gp.Line(-1.5 * radius * Y), tolerance=1e-8)  # it starts at the maximum
    assert_allclose([result.path_length[0], abs(result.parameters[0, 0])], [np.pi * radius, radius / 2])


@pytest.mark.parametrize("direction", ["auto", "forward", "backward"])
def test_already_on_the_target(forward, direction):
    tracks = spray(5)
    result = forward(tracks, gp.Plane(3 * Y, Z, -Y), direction=direction)
    assert_array_equal(result.path_length, 0)
    l0, l1, *rest = tracks.parameters.T
    assert_allclose(result.parameters, np.column_stack([l1, 3 - l0, *rest]), atol=1e-13)
    assert_allclose(result.jacobian - np.eye(5)[[1, 0, 2, 3, 4]] * [-1, 1, 1, 1, 1], 0, atol=1e-14)


@pytest.mark.parametrize(
    ("array", "index", "value"),
    [
        *(("parameters", i, value) for i in range(5) for value in (np.nan, np.inf)),
        *(("parameters", *pair) for pair in ((2, 1e30), (3, -0.1), (3, 3.2))),
        *(("covariance", *pair) for pair in (((1, 1), -1e-9), ((0, 3), np.nan), ((0, 1), 1.0))),
    ],
)
def test_a_bad_row_is_alone(propagate, array, index, value):
    tracks, run = spray(9), functools.partial(propagate, target=at_x(300), field=lopsided_map(), material="CsI")
    good = run(tracks)
    getattr(tracks, array)[4][index] = value
    result, others = run(tracks), np.arange(9) != 4
    assert result.status[4] == Status.invalid_input
    assert all(np.isnan(getattr(result, name)[4]).all() for name in ("parameters", "jacobian", "free_parameters"))
    assert_same_bits(result[others], good[others])


def test_extreme_values_end_promptly(propagate):
    tracks = from_origin([1e300, 1e12, 1e-300, 0.0, 1, 1])
    tracks.parameters[4:, 0] = 1e300, 1e9
    for options in ({"field": "2T"}, {"field": lopsided_map(), "material": "CsI", "radiation": False}):
        result = propagate(tracks, at_x(100), max_steps=50, **options)
        assert result.ok[2:4].all() and not result.ok[:2].any()
        assert np.isfinite(result.covariance[result.ok]).all() and np.isfinite(result.parameters[result.ok]).all()


def test_axes_are_normalised_or_refused(forward):
    assert_same_bits(forward(spray(3), gp.Line(100 * X, (0, 0, 2))), forward(spray(3), gp.Line(100 * X, Z)))
    with pytest.raises(gp.InputError, match="zero"):
        gp.Line(ORIGIN, (0, 0, 0))
    with pytest.raises(gp.InputError, match="perpendicular"):
        gp.Plane(ORIGIN, X, (1e-4, 1, 0))
    rounded = gp.Plane(ORIGIN, np.float32([0.6, 0.8, 0]), np.float32([-0.8, 0.6000001, 0]))
    assert abs(rounded.u @ rounded.v) < 1e-15


@pytest.mark.parametrize("stepper", ["cells", "paper"])
def test_along_faces_and_edges(propagate, stepper):
    axis = np.linspace(0, 1000, 11)
    field = gp.FieldMap([axis, axis - 500, axis - 1000], np.broadcast_to([0, 0, 2.0], (11, 11, 11, 3)))
    tracks = from_origin([0.0, 0.5, -0.5])  # in the upper face z = 0, and the first along y = 0 too
    result = propagate(tracks, at_x(1000), field=field, stepper=stepper)
    assert result.ok.all() and result.steps.max() < 30
    assert_allclose(result.parameters, propagate(tracks, at_x(1000), field="2T", stepper="helix").parameters, atol=1e-4)


def test_jacobians_multiply(propagate):
    run = functools.partial(propagate, field=lopsided_map(), material="CsI", tolerance=1e-8)
    middle = run(spray(12), at_x(170))
    end, direct = run(middle, at_x(420)), run(spray(12), at_x(420))
    assert_allclose(end.jacobian @ middle.jacobian, direct.jacobian, rtol=1e-6, atol=1e-9)
    assert_allclose(end.covariance, direct.covariance, rtol=1e-6)


@pytest.mark.parametrize("count", [0, 1, 3, 33, 67])
def test_any_count(propagate, count):
    run = functools.partial(propagate, target=at_x(300), field=lopsided_map(), material="CsI")
    result = run(spray(70)[:count])
    assert result.covariance.shape == (count, 5, 5) and result.ok.all()
    assert_same_bits(result, run(spray(70))[:count])
