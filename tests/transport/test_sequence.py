import functools

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop import Status
from tests.helpers import assert_same_bits, at_x, from_origin, lopsided_map, spray


def test_legs_multiply_to_the_direct_run(propagate):
    run = functools.partial(propagate, spray(4), field=lopsided_map(), material="CsI", tolerance=1e-8)
    legs, direct = run([at_x(100), at_x(250), at_x(400)]), run(at_x(400))
    assert_array_equal(legs.track, np.repeat(np.arange(4), 3))
    assert_allclose(
        legs.jacobian[2::3] @ legs.jacobian[1::3] @ legs.jacobian[::3], direct.jacobian, rtol=1e-6, atol=1e-9
    )
    assert_allclose(legs.covariance[2::3], direct.covariance, rtol=1e-6)
    assert_allclose(legs.path_length.reshape(4, 3).sum(axis=1), direct.path_length)


def test_own_lists_and_failures(propagate):
    tracks = from_origin([1, 1, 10, -1], id=np.array([5, 6, 7, 2**63], np.uint64), extra={"x": [1, 2, 3, 4]})
    x = np.array([50.0, 90, 100, 500, 120, 70])
    result = propagate(tracks, gp.Sequences(at_x(x), [0, 0, 2, 2, 2, 3], {"x": x}), field="2T", path_limit=1500)
    assert_array_equal(result.status, [0, 0, 0, Status.not_reached, Status.not_reached, 0])
    assert result.id.tolist() == [5, 5, 7, 7, 7, 2**63]
    assert_array_equal([result.extra["x"], result.extra["target_x"]], [[1, 1, 3, 3, 3, 4], x])
    assert np.isnan(result.parameters[3:5]).all() and np.isnan(result.path_length[4])
    assert_array_equal(result.free_parameters[4], result.free_parameters[3])
    assert_array_equal(result.covariance[5], propagate(tracks[3], at_x(70), field="2T").covariance[0])


def test_a_singular_leg_is_carried_on(propagate):
    result = propagate(from_origin(1, theta=0.0), [at_x(0), at_x(0)], field="2T")
    assert_array_equal(result.status, Status.singular)


def test_each_leg_has_its_own_volume(propagate):
    run = functools.partial(propagate, field=lopsided_map())
    legs = run(spray(3), [at_x(100, volume="none"), at_x(200), at_x(300, volume="Fe")], material="CsI")
    one_by_one = spray(3)
    for x, material in ((100, None), (200, "CsI"), (300, "Fe")):
        one_by_one = run(one_by_one, at_x(x), material=material)
    legs.track = None
    assert_same_bits(legs[2::3], one_by_one)


def test_no_targets(propagate):
    result = propagate(spray(2), gp.Sequences(at_x(1), []), field="2T")
    assert result.jacobian.shape == (0, 5, 5) and len(result.track) == 0
