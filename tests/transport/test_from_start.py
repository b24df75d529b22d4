"""The Jacobian and the path length from the start of a track."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import at_x, from_origin, lopsided_map, spray

run = functools.partial(gp.propagate, field="2T", backend="numpy")


def test_they_are_those_of_direct_runs(propagate):
    tracks, owner, x = spray(4), np.array([0, 0, 0, 2, 3, 3]), np.array([100.0, 250, 400, 50, 300, 120])
    carry = functools.partial(propagate, field=lopsided_map(), tolerance=1e-8)
    legs, direct = carry(tracks, gp.Sequences(at_x(x), owner)), carry(tracks[owner], at_x(x))
    assert_allclose(legs.jacobian_from_start(), direct.jacobian, rtol=1e-6, atol=1e-8)
    assert_allclose(legs.path_from_start(), direct.path_length)
    assert_array_equal(direct.jacobian_from_start(), direct.jacobian)
    assert not np.shares_memory(direct.path_from_start(), direct.path_length)


def test_the_jacobian_through_layers_is_the_derivative():
    start, step = spray(1, size=6).parameters, np.array([1e-3, 1e-3, 1e-5, 1e-5, 1e-5, 1e-3])
    layers = [at_x(x, layer="Fe", thickness=5) for x in (100, 200, 300)]
    tracks = gp.Tracks(np.concatenate([start, start + np.diag(step), start - np.diag(step)]), at_x(0))
    legs = run(tracks, layers, tolerance=1e-9)
    up, down = legs.parameters[3:].reshape(2, 6, 3, 6)
    assert_allclose(legs.jacobian_from_start()[:3], np.moveaxis(up - down, 0, 2) / (2 * step), rtol=1e-5, atol=1e-6)


def test_a_failure_spoils_only_its_own_track():
    legs = run(from_origin([10, 1]), [at_x(100), at_x(500), at_x(600)], path_limit=1500)
    spoilt = [False, True, True, False, False, False]
    assert_array_equal(np.isnan(legs.jacobian_from_start()).any(axis=(1, 2)), spoilt)
    assert np.isnan(legs.path_from_start()[2]) and np.isfinite(legs.path_from_start()[3:]).all()


def test_selected_rows_must_keep_their_earlier_legs():
    legs = run(spray(3), [at_x(100), at_x(200), at_x(300)])
    for rows in (slice(3, 8), [6, 7, 0], legs.track != 1, slice(0, None, 3), slice(0), -3):
        assert_array_equal(legs[rows].path_from_start(), np.atleast_1d(legs.path_from_start()[rows]))
    for part in (legs[2::3], legs[[0, 2]], legs[[0, 0]], legs[::-1], legs[1:][:2], legs[[0, 4]]):
        with pytest.raises(gp.InputError, match="left out"):
            part.jacobian_from_start()
    with pytest.raises(gp.InputError, match="jacobian=True"):
        run(spray(1), at_x(1), jacobian=False).jacobian_from_start()


@pytest.mark.cuda
def test_they_stay_on_the_device():
    import cupy

    host = run(spray(2), [at_x(100), at_x(200), at_x(300)])
    device = host[:]
    device.jacobian, device.path_length, device.track = map(cupy.asarray, (host.jacobian, host.path_length, host.track))
    assert_allclose(device.jacobian_from_start().get(), host.jacobian_from_start(), atol=1e-12)
    assert_array_equal(device[3:].path_from_start().get(), host.path_from_start()[3:])
    with pytest.raises(gp.InputError, match="left out"):
        device[1:].path_from_start()
