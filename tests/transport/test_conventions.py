"""Slopes, Cartesian states and the closest approach to a point."""

import types

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from tests.helpers import assert_jacobian_is_derivative, at_x, at_z, lopsided_map, spray

FIELD = (0.2, 1.0, 0.5)
BEAM = np.array([[0, 0, 0, 0, 0.1], [3, -2, 0.05, -0.02, -0.4], [1, 1, 1e-9, 0, 0.0]])
COVARIANCE = np.diag([1e-2, 1e-2, 1e-6, 2e-6, 1e-5]) + 1e-7
NUDGES = np.diag([1e-2, 1e-2, 1e-5, 1e-5, 1e-4])


def beam(parameters=BEAM, **options):
    return gp.Tracks(parameters, at_z(0.0), COVARIANCE, angles="slopes", **options)


def test_a_drift_along_z_has_its_closed_form(propagate):
    result, drift = propagate(beam(), at_z(700.0), field=(0, 0, 0)), np.eye(5) + np.diag([700, 700, 0], 2)
    assert result.ok.all() and result.angles == "slopes"
    assert_allclose(result.parameters, BEAM @ drift.T, atol=1e-10)
    assert_allclose(result.covariance, [drift @ COVARIANCE @ drift.T] * 3, atol=1e-12)


@pytest.mark.parametrize("facing", [1, -1])
def test_the_jacobian_of_slopes_is_the_derivative(propagate, facing):
    targets = gp.Plane((0, 0, 600 * facing), (1, 0, 0.2), (0, 1, 0)), gp.Disc((40, 0, 600 * facing))
    starts = (BEAM[:, None] + np.vstack([np.zeros(5), NUDGES, -NUDGES])).reshape(-1, 5)
    for target in targets:
        result = propagate(beam(starts, facing=facing), target, field=FIELD, tolerance=1e-8)
        ends = result.parameters.reshape(3, 11, 5)
        numerical = (ends[:, 1:6] - ends[:, 6:]).swapaxes(1, 2) / (2 * NUDGES.diagonal())
        assert_allclose(result.jacobian[::11], numerical, rtol=2e-5, atol=1e-6)


def test_slopes_agree_with_polar_angles(propagate):
    options = {"field": FIELD, "material": "Si", "scattering": "highland"}
    targets = [at_x(100, layer="Fe", thickness=3), gp.Plane((250, 0, 0), (0.3, 1, 0), (0, 0, 1))]
    slopes = propagate(spray(4), targets, angles="slopes", **options)
    polar = gp.propagate(spray(4), targets, backend="numpy", **options)
    for ours, theirs in zip(slopes.cartesian(), polar.cartesian(), strict=True):
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-10)


def test_scattering_on_the_axis_is_round():
    result = gp.propagate(
        beam()[0], at_z(9.0, layer="Si", thickness=1), field="2T", scattering="highland", backend="numpy"
    )
    angle = 0.0136 / 10 * np.sqrt(1 / 93.7) * (1 + 0.038 * np.log(1 / 93.7))
    assert_allclose(result.noise[0, 2:4, 2:4], angle**2 * np.eye(2), rtol=2e-3, atol=1e-20)


def test_a_track_against_the_normal_goes_on_the_right_way(propagate):
    reversed_plane = gp.Plane((0, 0, 300), (0, 1, 0), (1, 0, 0))
    halfway = propagate(beam(), reversed_plane, field=FIELD)
    assert halfway.facing.tolist() == [-1] * 3
    chained = propagate(halfway[1:], at_z(600.0), field=FIELD, direction="forward")
    whole = propagate(beam()[1:], at_z(600.0), field=FIELD)
    assert_allclose(chained.parameters, whole.parameters, atol=1e-5)
    assert_allclose(chained.covariance, whole.covariance, rtol=1e-5, atol=1e-12)


def test_navigation_in_slopes_passes_a_passive_cylinder():
    pipe = gp.Cylinder((0, 0, 200), (1, 0, 0), 50, bounds=(-np.inf, np.inf, -99, 99))
    pipe.layer, pipe.thickness = "Be", 1e-6
    detector = gp.Detector([pipe, at_z(500.0, bounds=(-99, 99, -99, 99))], sensitive=[False, True])
    hits = gp.navigate(beam(), detector, field=FIELD, backend="numpy")
    assert_allclose(hits.jacobian, gp.propagate(beam(), at_z(500.0), field=FIELD, backend="numpy").jacobian, atol=1e-4)


def test_slopes_are_refused_on_curved_surfaces():
    with pytest.raises(gp.InputError, match="polar"):
        gp.propagate(beam(), gp.Line(), field="2T", backend="numpy")
    for surface in (gp.Line(), gp.Curvilinear()):
        with pytest.raises(gp.InputError, match="plane"):
            gp.Tracks(BEAM, surface, angles="slopes")
    with pytest.raises(gp.InputError, match="facing"):
        beam(facing=0)


@pytest.mark.parametrize("vertex", [(300, 20, -30), (-200, 5, 5)])
def test_the_closest_approach_to_a_point(propagate, vertex):
    tracks = spray(3)
    result = propagate(tracks, gp.Point(vertex), field=FIELD, tolerance=1e-8)
    offset, direction = result.free_parameters[:, :3] - vertex, result.free_parameters[:, 3:6]
    assert_allclose((offset * direction).sum(axis=1), 0, atol=1e-9)
    assert_allclose(np.hypot(*result.parameters[:, :2].T), np.linalg.norm(offset, axis=1))
    on_plane = assert_jacobian_is_derivative(propagate, tracks, result.surface, field=FIELD)
    assert_allclose(result.jacobian, on_plane.jacobian, atol=1e-7)
    assert_allclose(propagate(result, gp.Point(vertex), field=FIELD).path_length, 0, atol=1e-8)


@pytest.mark.parametrize("surface", [gp.Line((1, 2, 3), (0, 0.3, 1)), gp.Cylinder((0, 0, 0), (0, 0, 1), 50), at_x(4)])
def test_the_cartesian_covariance_is_that_of_the_states(surface):
    tracks = spray(1, surface=surface)
    shifted = gp.Tracks(tracks.parameters + np.vstack([NUDGES, -NUDGES]), surface).cartesian()[0]
    jacobian = (shifted[:5] - shifted[5:]).T / (2 * NUDGES.diagonal())
    state, covariance = tracks.cartesian()
    assert_allclose(covariance[0], jacobian @ tracks.covariance[0] @ jacobian.T, rtol=1e-5, atol=1e-11)
    free = gp.propagate(tracks, gp.PathLength(0), field="none", backend="numpy").free_parameters[0]
    assert_allclose(state[0], [*free[:3], *free[3:6] / abs(free[6])], atol=1e-12)


@pytest.mark.parametrize(("momentum", "angles"), [((1, -2, 3), "polar"), ((0, 0, -4), "slopes")])
def test_a_cartesian_covariance_loses_only_its_part_along_the_track(momentum, angles):
    root = np.random.default_rng(0).normal(size=(6, 6))
    tracks = gp.Tracks.from_momentum((1, 2, 3), momentum, -2, cartesian_covariance=root @ root.T, angles=angles)
    along = np.r_[momentum, 0, 0, 0] / np.linalg.norm(momentum)
    across = (np.eye(6) - np.outer(along, along)) @ root
    state, covariance = tracks.cartesian()
    assert_allclose(state[0], [1, 2, 3, *momentum], atol=1e-12)
    assert_allclose(covariance[0], across @ across.T, atol=1e-12)


def test_a_table_whose_names_disagree_gives_a_warning():
    class Frame(types.SimpleNamespace):
        def __array__(self, dtype=None, copy=None):
            return np.ones((2, len(self.columns)))

    assert len(gp.Tracks(Frame(columns=["d0", "z0", "phi", "theta", "qop"]), gp.Line())) == 2
    with pytest.warns(gp.GpupropWarning, match="event"):
        gp.Tracks(Frame(columns=["d0", "z0", "phi", "theta", "qop", "event"]), gp.Line())


def test_a_table_of_alphas_reads_back_with_their_momenta():
    table = gp.propagate(beam()[:2], at_z(9.0), field="none", particle="alpha", backend="numpy").to_table()
    columns = {name: table[name] for name in ("x", "y", "z", "tx", "ty", "qop", "charge")}
    assert table["pz"][0] == pytest.approx(20)
    assert_allclose(gp.read_tracks(columns).cartesian()[0][:, 5], table["pz"])


@pytest.mark.parametrize("field", ["2T", lopsided_map()], ids=["constant", "map"])
@pytest.mark.parametrize("angles", ["polar", "slopes"])
def test_a_cartesian_covariance_comes_back_whole_given_the_field(field, angles):
    inner, outer = (gp.Cylinder((0, 0, 0), (0, 0, 1), r) for r in (500, 600))
    charge, covariance = np.array([1, -2]), np.diag([1, 0.5, 1e-8, 1e-8, 1e-8])
    tracks = gp.Tracks([[0, 0, 0.64, 1.57, 2], [10, 20, -0.5, 1.1, -1]], inner, covariance, charge=charge)
    state, cartesian = tracks.cartesian()
    back = gp.Tracks.from_momentum(
        state[:, :3], state[:, 3:], charge, cartesian_covariance=cartesian, field=field, angles=angles
    )
    options = {"field": field, "tolerance": 1e-8, "angles": "polar", "backend": "numpy"}
    found, expected = (gp.propagate(each, outer, **options) for each in (back, tracks))
    assert expected.ok.all()
    sigma = np.sqrt(expected.covariance.diagonal(axis1=1, axis2=2))
    assert (abs(found.covariance - expected.covariance) < 1e-5 * sigma[:, :, None] * sigma[:, None, :]).all()
