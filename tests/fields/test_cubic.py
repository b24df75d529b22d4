"""Cubic interpolation, against fields that obey Maxwell's equations."""

import functools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuprop as gp
from gpuprop.fields.grid import with_gaps
from tests.fields.analytic import TESLA, dipole, errors, mapped, ring_solenoid, solenoid, with_jacobian
from tests.helpers import assert_jacobian_is_derivative, at_x, at_z, from_origin, lopsided_map, spray

RNG = np.random.default_rng(0)
BEAM = RNG.uniform([-50, -50, -0.02, 1.55, -0.4], [50, 50, 0.02, 1.59, 0.4], (12, 5))
CONE = RNG.uniform([-50, -50, -0.3, 0.5, -0.5], [50, 50, 0.3, 2.6, 0.5], (12, 5))
CASES = {
    "dipole": (dipole, lambda: mapped(dipole, (1500, 200, 700), 50), BEAM, (-1400, 1400), 50),
    "solenoid with its coil": (solenoid, lambda: mapped(solenoid, (1500, 1500, 3200), 100), CONE, (0, 900), 10),
    "rz solenoid with its coil": (solenoid, lambda: ring_solenoid(100, radius=2000), CONE, (0, 900), 10),
}


def along_x(by, spacing=10.0, **options):
    """A map whose By has these values along x."""
    b = np.zeros((len(by), 2, 2, 3))
    b[..., 1] = np.asarray(by)[:, None, None]
    return with_gaps([spacing * np.arange(len(by)), [-900, 900], [-900, 900]], b, interpolation="cubic", **options)


@functools.cache
def case(name):
    field, make, parameters, stops, gain = CASES[name]
    return make(), gp.Tracks(parameters, at_x(stops[0])), at_x(stops[1]), with_jacobian(field, parameters, stops), gain


@pytest.mark.parametrize("name", CASES)
def test_it_is_far_closer_than_linear(propagate, name):
    field, tracks, target, reference, gain = case(name)
    linear = errors(gp.propagate(tracks, target, field=field, backend="numpy"), reference)
    cubic = errors(propagate(tracks, target, field=gp.FieldMap(field.axes, field.b, interpolation="cubic")), reference)
    assert (gain * cubic < linear).all()


def test_it_converges_at_fourth_order_up_to_the_faces():
    points = np.random.default_rng(1).uniform(-1, 1, (4000, 3)) * (600, 100, 50)
    maps = [mapped(dipole, (600, 100, 50), spacing, interpolation="cubic") for spacing in (50, 25, 12.5)]
    worst = np.array([abs(each.at(points) - dipole(points)).max() for each in maps])
    assert (np.log2(worst[:-1] / worst[1:]) > 3.5).all()


def test_it_meets_the_nodes_and_has_a_continuous_gradient():
    field = lopsided_map(interpolation="cubic")
    nodes = np.stack(np.meshgrid(*field.axes, indexing="ij"), axis=-1)
    np.testing.assert_allclose(field.at(nodes), field.b, atol=1e-12)
    for axis, nudge in enumerate(1e-4 * np.eye(3)):
        on_faces = nodes[1:-1, 1:-1, 1:-1] + 17.0 * (np.arange(3) != axis)
        bend = field.at(on_faces + nudge) - 2 * field.at(on_faces) + field.at(on_faces - nudge)
        assert abs(bend).max() < 1e-10  # a kink of 1e-6 T/mm would fail


@given(st.integers(3, 9), st.integers(3, 9), st.sampled_from([0, 3, 4, 9]), st.floats(0, 1))
def test_edges_do_not_ring(before, width, after, shoulder):
    """Two equal nodes could be the sides of a smooth extremum, so a level has three."""
    values = np.r_[np.zeros(before), shoulder, np.ones(width), np.zeros(after)]
    x = np.linspace(0, 10 * (len(values) - 1), 2001)
    by = along_x(values).at(np.outer(x, (1, 0, 0)))[:, 1]
    assert by.min() > -2e-3 and by.max() < 1 + 2e-3


@pytest.mark.parametrize("count", [2, 3, 4])
def test_few_nodes_give_their_polynomial(count):
    def polynomial(x):
        return (1 + x / 30) ** (count - 1)

    x = np.linspace(0, 10 * (count - 1), 50)
    by = along_x(polynomial(10.0 * np.arange(count))).at(np.outer(x, (1, 0, 0)))[:, 1]
    np.testing.assert_allclose(by, polynomial(x), rtol=1e-6)


@pytest.mark.parametrize("qop", [1e-3, 1.0])
@pytest.mark.parametrize("place", [3, 700, 701, 1333, 1997])
def test_no_step_passes_over_a_single_node(propagate, place, qop):
    """The spike's integral is its height times the spacing."""
    result = propagate(from_origin([qop]), at_x(2000), field=along_x(np.arange(2001) == place, spacing=1.0))
    assert -np.cos(result.parameters[0, 3]) == pytest.approx(-TESLA * qop, rel=1e-6)
    assert result.steps[0] < 60


def test_a_stiff_track_feels_an_edge_in_its_jacobian(propagate):
    """Over the edge's cell the field is 3 u^2 - 2 u^3, whose second integral is 0.15."""
    result = propagate(from_origin([0.0]), at_x(1000), field=along_x(np.arange(11) > 5, spacing=100.0))
    assert result.jacobian[0, 1, 4] == pytest.approx(TESLA * (0.15 * 100**2 + 50 * 400 + 400**2 / 2), rel=2e-5)


def test_a_fine_map_takes_no_more_steps(propagate):
    coarse, fine = (ring_solenoid(spacing, interpolation="cubic") for spacing in (100, 20))
    steps = [propagate(spray(10), at_x(600), field=field).steps.sum() for field in (coarse, fine)]
    assert steps[1] < 1.2 * steps[0]


def test_the_jacobian_is_the_derivative(propagate):
    assert_jacobian_is_derivative(propagate, spray(2), at_x(300), field=lopsided_map(interpolation="cubic"))


def test_beside_and_across_the_axis(propagate):
    parameters = [[-0.5, 0, 0, 1e-3, 0.5], [0, 0, 1, 1e-4, 0.5], [30, 1e-3, np.pi, 0.05, -0.5]]
    tracks, ring = gp.Tracks(parameters, at_z(1500)), ring_solenoid(100, interpolation="cubic")
    box = mapped(solenoid, (200, 200, 3200), 25, interpolation="cubic")
    expected = gp.propagate(tracks, at_z(3000), field=box, backend="numpy", transport_jacobian=True)
    result = propagate(tracks, at_z(3000), field=ring)
    np.testing.assert_allclose(result.parameters[:, :2], expected.parameters[:, :2], atol=2e-4)
    np.testing.assert_allclose(result.jacobian[:, :2], expected.jacobian[:, :2], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_a_track_ends_where_there_is_no_data(propagate, interpolation):
    field = along_x(np.where(np.arange(100) == 61, np.nan, 1.0), outside="zero")
    field.interpolation = interpolation
    result = propagate(from_origin([0.5, 0.5]), at_x([600, 900]), field=pickle.loads(pickle.dumps(field)))
    assert result.status.tolist() == [gp.Status.ok, gp.Status.left_field]
    assert result.free_parameters[1, 0] == pytest.approx(600, abs=2e-3)
    assert -np.cos(result.parameters[0, 3]) == pytest.approx(-TESLA * 0.5 * 600, rel=1e-7)


def test_the_choice_is_checked_and_is_part_of_the_checksum():
    field = lopsided_map()
    linear, field.interpolation = field.checksum, "cubic"
    assert field.checksum != linear and pickle.loads(pickle.dumps(field)).checksum == field.checksum
    with pytest.raises(gp.InputError, match="interpolation"):
        field.interpolation = "spline"
