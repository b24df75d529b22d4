"""Fields and targets that a step could pass over. Each answer is a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import TESLA, X, Y, assert_jacobian_is_derivative, at_x, at_z, from_origin

BOTH = pytest.mark.parametrize("stepper", ["cells", "paper"])


def along_z(by, spacing=50.0, **options):
    """A field By(z) from z = -2500 to 2500."""
    z, wide = np.arange(-2500, 2501, spacing), np.array([-1000.0, 1000])
    return gp.FieldMap([wide, wide, z], np.broadcast_to(np.outer(by(z), Y), (2, 2, len(z), 3)), **options)


@BOTH
def test_a_magnet_after_a_drift(propagate, stepper):
    field = along_z(lambda z: 1.5 * ((z >= 200) & (z <= 1000)))
    result = propagate(from_origin(0.2, theta=0.001, surface=at_z(-2400)), at_z(2400), field=field, stepper=stepper)
    assert_allclose(result.parameters[0, 0], -133.146, atol=1e-3)


@BOTH
@pytest.mark.parametrize("qop", [0.0, 1e-4, 0.2])
def test_one_node_is_felt_wherever_it_lies(propagate, stepper, qop):
    starts = np.linspace(-2400, -300, 8)
    tracks = from_origin(np.full(8, qop), theta=0.001, surface=at_z(starts))
    result = propagate(tracks, at_z(2400), field=along_z(lambda z: 1.0 * (z == 350)), stepper=stepper)
    # In a field By(z), nx changes by exactly -(q/p) times the integral of By dz.
    theta = result.parameters[:, 3]
    assert_allclose(result.free_parameters[:, 3], np.sin(0.001) - qop * TESLA * 50, atol=1e-9)
    assert_allclose(abs(result.jacobian[:, 3, 4]) * np.cos(theta), TESLA * 50, rtol=1e-6)


def quadrupole(x, gradient):
    side = np.array([-50.0, 50])
    g, y, z = np.meshgrid(gradient, side, side, indexing="ij")
    return gp.FieldMap([x, side, side], np.stack([0 * g, g * z, g * y], axis=-1))


@BOTH
def test_the_jacobian_on_a_quadrupoles_axis(propagate, stepper):
    field, phase = quadrupole([0.0, 2000, 4000], [0.02] * 3), 2000 * np.sqrt(0.02 * TESLA / 3)
    assert round(np.cos(phase), 6) == -0.951061
    for tolerance, bound in ((1e-4, 3e-6), (1e-8, 1e-9)):
        result = propagate(from_origin(-1 / 3), at_x(2000), field=field, stepper=stepper, tolerance=tolerance)
        assert_allclose(np.diag(result.jacobian[0])[:2], [np.cosh(phase), np.cos(phase)], rtol=bound)


@BOTH
def test_a_thin_quadrupole_after_a_drift(propagate, stepper):
    x = np.arange(0, 4001.0, 50)
    result = propagate(from_origin(-1 / 3), at_x(4000), field=quadrupole(x, 0.002 * (x == 1350)), stepper=stepper)
    power = 0.002 * 50 * TESLA / 3  # a thin lens, to the square of power * 50 mm
    assert_allclose((np.diag(result.jacobian[0])[:2] - 1) / (power * 2650), [1, -1], rtol=1e-3)


@BOTH
def test_the_jacobian_along_a_field(propagate, stepper):
    for tolerance, bound in ((1e-4, 1e-5), (1e-7, 1e-8)):
        result = propagate(from_origin(10.0), at_x(3000), field=2 * X, stepper=stepper, tolerance=tolerance)
        assert_allclose(result.jacobian[0, 2, 2], np.cos(10 * TESLA * 2 * 3000), atol=bound)


@pytest.mark.parametrize("stepper", ["cells", "paper", "helix"])
def test_a_small_tilted_cylinder_and_a_shallow_minimum(propagate, stepper):
    def path(center, angles, target):
        tracks = gp.Tracks([0, 0, *angles], gp.Curvilinear(center))
        return propagate(tracks, target, field="2T", direction="forward", stepper=stepper).path_length[0]

    tube = gp.Cylinder((-132.33133, 109.32232, -72.42221), (0.057858, -0.350695, -0.934701), 6.70457)
    assert_allclose(path((0, 0, 0), (2.0796192, 1.9699457, -5.8524514), tube), 189.982, atol=1e-3)
    wire = gp.Line((5.761185, 27.609939, -15.007847), (0.3183621, -0.9225183, 0.2181868))
    start = (20.111964, 14.888398, 53.259745), (0.42865594, 1.34224352, -8.86393985)
    assert_allclose(path(*start, wire), 428.536, atol=0.02)


@pytest.mark.parametrize("stepper", ["cells", "paper", "helix"])
def test_a_minimum_and_a_maximum_near_the_end_of_one_step(propagate, stepper):
    start = gp.Curvilinear([56.89969990306028, 79.22270456684421, -4.743904367879821])
    tracks = gp.Tracks([0, 0, -1.3968207527977001, 1.0122376219231168, -5.542587340201821], start)
    center = 203.10900737342337, -242.76708697845226, -691.3743812308462
    wire = gp.Line(center, (0.6943522211691062, -0.4975822585150258, 0.5198912280166059))
    result = propagate(tracks, wire, field="2T", direction="backward", stepper=stepper, tolerance=1e-7)
    assert_allclose(result.path_length, -142.027837, atol=1e-3)


@BOTH
@pytest.mark.parametrize("outside", ["stop", "zero"])
def test_a_target_on_the_maps_last_plane(propagate, stepper, outside):
    rng = np.random.default_rng(0)
    angles = np.column_stack([rng.uniform(-3, 3, 12), rng.uniform(0.02, 0.1, 12), rng.uniform(-4, 4, 12)])
    angles[0] = 0.21869712, 0.05606867, -3.84583843
    tracks = gp.Tracks(np.column_stack([np.zeros((12, 2)), angles]), gp.Line())
    options = {"field": "odd-approx", "stepper": stepper, "outside": outside}
    result, before = propagate(tracks, at_z(3200), **options), propagate(tracks, at_z(3199.99), **options)
    assert_array_equal(result.status, gp.Status.ok)
    assert_allclose(result.path_length[0], 3203.909, atol=1e-3)
    assert (abs(result.jacobian - before.jacobian) < 1e-3 * abs(before.jacobian).max(axis=2, keepdims=True)).all()


def test_a_track_that_is_bent_off_the_face_that_it_runs_along(propagate):
    x, wide = np.array([-500.0, 0, 500]), np.array([-1000.0, 1000])
    by = np.array([[0, 2.0], [0, 0.5], [0, 0.5]])  # rising from nothing, and with a gradient on one side only
    field = gp.FieldMap([x, wide, [0, 1000.0]], np.broadcast_to(by[:, None, :, None] * Y, (3, 2, 2, 3)))
    tracks = from_origin(0.1, phi=np.pi / 2, theta=0.1, surface=at_z(0))
    exact = assert_jacobian_is_derivative(propagate, tracks, at_z(900), field=field, bound=1e-4)
    assert_allclose(propagate(tracks, at_z(900), field=field).parameters, exact.parameters, atol=1e-4)


def test_a_length_that_is_asked_for_lifts_the_default_limit(propagate):
    tracks, lengths = from_origin([0.01, 0.01, 0.01]), gp.PathLength([100_000, -30_000, 5])
    assert_allclose(propagate(tracks, lengths, field="2T").path_length, [100_000, -30_000, 5])
    limited = propagate(tracks, lengths, field="2T", path_limit=50_000)
    assert_array_equal(limited.status, [gp.Status.not_reached, 0, 0])
    assert propagate(tracks, lengths, field="2T", max_steps=50).status[0] == gp.Status.step_limit
