import functools

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.validation.measures import local_difference
from gpuprop.validation.sample import two_frames
from tests.helpers import (
    CSI,
    TESLA,
    X,
    Y,
    Z,
    assert_jacobian_is_derivative,
    assert_same_bits,
    at_x,
    direction_of,
    from_origin,
    lopsided_map,
    ring_map,
    scipy_field,
    scipy_track,
    spray,
)


@pytest.mark.parametrize("stepper", ["cells", "paper"])
@pytest.mark.parametrize("make_map", [lopsided_map, ring_map])
def test_against_scipy(propagate, make_map, stepper):
    field, tracks = make_map(), spray(2)
    result = propagate(tracks, at_x(450), field=field, material="CsI", stepper=stepper, tolerance=1e-8)
    for start, end, length in zip(tracks.parameters, result.free_parameters, result.path_length, strict=True):
        expected = scipy_track([0, *start[:2]], start, length, scipy_field(field), CSI)
        assert_allclose(end, expected[:7], rtol=0, atol=1e-7 if stepper == "cells" else 1e-4)


def test_time_against_scipy(propagate):
    field, tracks = lopsided_map(), spray(2, size=6)
    result = assert_jacobian_is_derivative(propagate, tracks, at_x(450), field=field, material="CsI")
    for start, end, length in zip(tracks.parameters, result.parameters, result.path_length, strict=True):
        assert_allclose(
            end[5] - start[5], scipy_track([0, *start[:2]], start, length, scipy_field(field), CSI)[7], 1e-9
        )
    plain = gp.Tracks(tracks.parameters[:, :5], tracks.surface, tracks.covariance[:, :5, :5])
    added = propagate(plain, at_x(450), field=field, material="CsI", time=True, tolerance=1e-8)
    assert_allclose(added.parameters[:, 5], result.parameters[:, 5] - tracks.parameters[:, 5])
    assert_allclose(added.covariance[:, :5, :5], result.covariance[:, :5, :5])


@pytest.mark.parametrize("stepper", ["cells", "paper", "helix"])
def test_a_tilted_constant_field_against_the_closed_form(propagate, stepper):
    b, tracks = np.array([0.7, -0.4, 1.5]), spray(9)
    result = assert_jacobian_is_derivative(propagate, tracks, at_x(400), field=b, stepper=stepper)
    axis, n, s = b / np.linalg.norm(b), direction_of(tracks.parameters), result.path_length[:, None]
    rate, along = tracks.parameters[:, 4:] * TESLA * np.linalg.norm(b), np.outer(n @ axis, axis)
    moved = along * s + (n - along) * np.sin(rate * s) / rate + np.cross(n, axis) * (1 - np.cos(rate * s)) / rate
    assert_allclose(result.free_parameters[:, :3], moved + tracks.parameters[:, :2] @ [Y, Z], rtol=0, atol=1e-8)


@pytest.mark.parametrize("stepper", ["cells", "helix"])
def test_straight_tracks(propagate, stepper):
    neutral = propagate(from_origin(0.0, phi=0.3), at_x(100), field="2T", stepper=stepper)
    unbent = propagate(from_origin(1.0, phi=0.3), at_x(100), field="none", stepper=stepper)
    assert_allclose([neutral.parameters[0, 0], unbent.parameters[0, 0]], 100 * np.tan(0.3))
    assert_allclose(neutral.jacobian[0, 2, 4], -2 * TESLA * 100 / np.cos(0.3))


@pytest.mark.parametrize("make_map", [lopsided_map, ring_map])
def test_leaving_the_map(propagate, make_map):
    tracks = spray(4)
    stopped = propagate(tracks, at_x(1300), field=make_map())
    assert_array_equal(stopped.status, gp.Status.left_field)
    assert np.isnan(make_map().at(stopped.free_parameters[:, :3] + 0.01 * stopped.free_parameters[:, 3:6])).all()
    field = make_map(outside="zero")
    result = assert_jacobian_is_derivative(propagate, tracks, at_x(1300), field=field)
    assert_allclose(result.free_parameters[:, 3:6], stopped.free_parameters[:, 3:6], atol=1e-5)
    back = assert_jacobian_is_derivative(propagate, result, at_x(0), field=field, direction="backward")
    assert_allclose(back.parameters, tracks.parameters, atol=1e-6)


def test_an_rz_map_from_its_axis(propagate):
    assert_jacobian_is_derivative(propagate, from_origin([1.0, -0.5], theta=[1.2, 2.0]), at_x(300), field=ring_map())


@settings(max_examples=6)
@given(strategies.integers(0, 2**32), strategies.sampled_from(["plane", "line"]), strategies.booleans())
def test_there_and_back(propagate, seed, frame, backward):
    tracks, target = two_frames(np.random.default_rng(seed), 20, frame, frame, backward=backward, offset=5)
    run = functools.partial(propagate, field="odd-approx", material="CsI", radiation=False, tolerance=1e-7)
    there = run(tracks, target)
    back = run(there, tracks.surface)
    assert_array_equal(there.path_length < 0, backward)
    assert_allclose(local_difference(back.parameters, tracks.parameters), 0, atol=1e-6)
    assert_allclose(back.jacobian @ there.jacobian - np.eye(5), 0, atol=1e-5)
    assert_allclose(there.covariance, there.jacobian @ tracks.covariance @ there.jacobian.mT, rtol=1e-8, atol=1e-22)
    assert_array_equal(there.covariance, there.covariance.mT)


def test_the_free_jacobian_is_at_fixed_path(propagate):
    field, tracks = lopsided_map(), spray(3)
    run = functools.partial(propagate, target=gp.PathLength(300), field=field, material="CsI", tolerance=1e-8)
    free = run(tracks, transport_jacobian=True).transport_jacobian
    for parameter, column in ((0, 1), (1, 2), (4, 6)):
        shift = 1e-5 * np.eye(5)[parameter]
        ends = [run(gp.Tracks(tracks.parameters + sign * shift, tracks.surface), jacobian=False) for sign in (1, -1)]
        assert ends[0].jacobian is None
        assert_allclose(
            (ends[0].free_parameters - ends[1].free_parameters) / 2e-5, free[:, :, column], rtol=1e-6, atol=1e-7
        )


def test_neighbours_and_threads_change_no_bit(propagate, backend):
    count = 5000 if backend == "cpu" else 150
    tracks, target = two_frames(np.random.default_rng(3), count, momentum=(0.2, 5))
    run = functools.partial(propagate, field="odd-approx", material="CsI", max_steps=40)
    order = np.random.default_rng(0).permutation(count)[: count - 7]
    assert_same_bits(run(tracks[order], target[order], threads=3), run(tracks, target, threads=1)[order])


def test_mixed_kinds_keep_their_rows(propagate):
    tracks, kind = spray(10), np.arange(10) % 2
    run = functools.partial(propagate, field="odd-approx", material="CsI")
    result = run(tracks, gp.Surface(kind, 200 * X, Y, Z))
    assert_same_bits(result[kind == 0], run(tracks[kind == 0], at_x(200)))
    assert_same_bits(result[kind == 1], run(tracks[kind == 1], gp.Line(200 * X)))


def test_limits(propagate):
    assert propagate(spray(1), at_x(500), field="2T", max_steps=2).status[0] == gp.Status.step_limit
    assert propagate(spray(1), at_x(500), field="2T", path_limit=499).status[0] == gp.Status.not_reached


def test_inputs_are_left_alone_and_may_be_strided(propagate):
    tracks = spray(8)
    wide = np.asfortranarray(np.repeat(tracks.parameters, 2, axis=0))
    wide.flags.writeable = False
    strided = gp.Tracks(wide[::2], tracks.surface, np.asfortranarray(tracks.covariance))
    assert_same_bits(propagate(strided, at_x(100), field="2T"), propagate(tracks, at_x(100), field="2T"))
    assert_same_bits(tracks, spray(8))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": None}, "must be named"),
        ({"field": "map.txt"}, "map.txt"),
        ({"field": 2.0}, "three finite"),
        ({"material": "Csl"}, "did you mean 'CsI'"),
        ({"particle": "muno"}, "did you mean 'muon'"),
        ({"direction": "foward"}, "did you mean 'forward'"),
        ({"tolerance": 0}, "positive"),
        ({"tolerance": float("nan")}, "positive"),
        ({"threads": 0}, "at least 1"),
        ({"precision": "float32", "tolerance": 1e-6}, "float32 cannot"),
        ({"stepper": "helix", "material": "Si"}, "helix"),
        ({"stepper": "helix", "field": "odd-approx"}, "helix"),
        ({"target": at_x(np.ones(3))}, "2 tracks but 3 targets"),
        ({"target": gp.Line(layer="Si", thickness=1)}, "layer"),
        ({"target": []}, "empty"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(gp.InputError, match=message):
        gp.propagate(spray(2), **{"target": at_x(1), "field": "2T", "backend": "numpy"} | options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gp.Tracks(np.zeros((3, 4)), at_x(0)), r"\(N, 5\)"),
        (lambda: gp.Tracks(np.zeros((3, 5)), at_x(0), np.zeros((2, 5, 5))), "covariance"),
        (lambda: gp.Tracks(np.zeros((3, 5), complex), at_x(0)), "real numbers"),
        (lambda: gp.Tracks(np.zeros((3, 5)), at_x(np.ones(2))), "2 start surfaces"),
        (lambda: gp.Tracks(np.zeros((3, 5)), at_x(0), mass=[1, 2]), "mass"),
        (lambda: gp.Tracks(np.zeros((3, 5)), gp.PathLength(1)), "not a start"),
        (lambda: gp.Plane([0, 0], X, Y), "center"),
        (lambda: gp.Plane([0, 0, np.nan], X, Y), "finite"),
        (lambda: gp.Cylinder(0 * X, Z, -1), "radius"),
        (lambda: gp.Surface(7, 0 * X, X, Y), "kind"),
        (lambda: at_x(1, layer="Si"), "thickness"),
        (lambda: gp.Sequences(at_x(1), [1, 0]), "ascend"),
    ],
)
def test_bad_objects(make, message):
    with pytest.raises(gp.InputError, match=message):
        make()


def test_one_momentum_serves_many_positions(propagate):
    starts = np.array([[0, 1, 2], [0, -3, 4.0]])
    result = propagate(gp.Tracks.from_momentum(starts, [2, 0, 0], charge=[1, -1]), "plane:x=50", field="0T")
    assert_allclose(result.free_parameters[:, [1, 2, 6]], [[1, 2, 0.5], [-3, 4, -0.5]], atol=1e-12)


def test_perigee_of_a_vertex_and_momentum(propagate):
    tracks = gp.Tracks.from_momentum([[3, 4, 5], [3, 4, 5]], [[2, 0, 2], [2, 0, 2]], [0, 1], id=[7, 8])
    result = propagate(tracks, gp.Line([1, 1, 1]), field="2T")
    assert_allclose(result.parameters[0], [3, 2, 0, np.pi / 4, 8**-0.5], atol=1e-12)
    radius = 2 / (2 * TESLA)
    assert_allclose(result.parameters[1, 0], radius - np.hypot(2, 3 - radius))
    assert_array_equal(result.id, [7, 8])


def test_a_timed_neutral_goes_straight_at_its_speed(propagate):
    tracks = gp.Tracks.from_momentum(0 * X, [0.5, 0, 0], 0, time=1.0, mass=0.9396)
    result = propagate(tracks, at_x(400), field=lopsided_map(), material="CsI")
    assert_allclose(
        result.parameters[0], [0, 0, 0, np.pi / 2, 2, 1 + 400 * np.hypot(1, 0.9396 / 0.5) / 299.792458], atol=1e-12
    )
