"""A constructor's arguments can be read. An assignment takes effect or raises."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from tests.helpers import assert_same_bits, at_x, spray


@pytest.mark.parametrize("count", [3, 600])  # the copies of one matrix for many tracks are made late
def test_what_was_given_once_can_be_changed_in_place(propagate, count):
    parameters, one = spray(count).parameters, 1e-6 * np.eye(5)
    tracks = gp.Tracks(parameters, at_x(0), one, mass=0.25, charge=1, id=7, extra={"weight": 1.0})
    before = propagate(tracks, at_x(10), field="2T")
    tracks.covariance *= 4
    tracks.covariance[1] *= 2
    tracks.mass *= 2
    tracks.id += np.arange(count)
    tracks.extra["weight"] /= 2
    covariance = np.tile(4 * one, (count, 1, 1))
    covariance[1] *= 2
    expected = gp.Tracks(parameters, at_x(0), covariance, mass=0.5, charge=1, id=7 + np.arange(count))
    assert_same_bits(*(propagate(each, at_x(10), field="2T") for each in (tracks, expected)))
    assert_array_equal(tracks.extra["weight"], 0.5)
    assert_array_equal(before.mass, 0.25)


@pytest.mark.cuda
@pytest.mark.parametrize("count", [3, 600])
def test_one_matrix_on_a_device_is_scaled_once(count):
    import cupy

    tracks = gp.Tracks(cupy.asarray(spray(count).parameters), at_x(0), cupy.asarray(np.eye(5)))
    tracks.covariance *= 4
    assert_array_equal(tracks.covariance.get(), np.tile(4 * np.eye(5), (count, 1, 1)))


def test_one_matrix_for_many_tracks_takes_no_room_until_it_is_read():
    tracks = gp.Tracks(spray(600).parameters, at_x(0), np.eye(5))
    gp.propagate(tracks, at_x(10), field="2T", backend="numpy")
    assert len(pickle.dumps(tracks)) < 2 * tracks.parameters.nbytes
    assert_array_equal(tracks[[4, 5]].covariance, [np.eye(5)] * 2)
    assert tracks.covariance.shape == (600, 5, 5)
    tracks.parameters = spray(4).parameters
    assert_array_equal(tracks.covariance, [np.eye(5)] * 4)
    tracks.covariance[0] *= 2
    tracks.parameters = spray(5).parameters
    with pytest.raises(gp.InputError, match="covariance must have shape"):
        tracks.cartesian()
