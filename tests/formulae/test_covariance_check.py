"""Which matrices pass as covariances, against their eigenvalues."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from tests.helpers import at_x, spray

SIGMAS = np.array([0.02, 0.1, 1e-4, 1e-4, 1e-6, 30.0])


def with_correlations(correlations):
    count, size, _ = correlations.shape
    return gp.Tracks(spray(count, size=size).parameters, at_x(0), correlations * np.outer(SIGMAS[:size], SIGMAS[:size]))


def of_rank(rank, count):
    rows = np.random.default_rng(rank).normal(size=(count, 5, rank))
    rows /= np.linalg.norm(rows, axis=2, keepdims=True)
    return rows @ rows.mT


@pytest.mark.parametrize("size", [5, 6])
def test_against_eigenvalues(propagate, size):
    rng = np.random.default_rng(size)
    upper = np.triu(rng.uniform(-1, 1, (300, size, size)) * rng.uniform(0.3, 1, (300, 1, 1)), 1)
    correlations = np.eye(size) + upper + upper.mT
    correlations[0] = np.eye(size)
    correlations[0, 1, 4] = correlations[0, 4, 1] = 3
    least = np.linalg.eigvalsh(correlations)[:, 0]
    assert (least < -0.02).sum() > 50 and (least > 0).sum() > 50
    result = propagate(with_correlations(correlations), at_x(0), field="2T")
    assert_array_equal(result.status, np.where(least < -0.02, gp.Status.invalid_input, gp.Status.ok))


@pytest.mark.parametrize("bits", [23, 10, 7])
def test_a_rounded_covariance_still_runs(propagate, bits):
    tracks = with_correlations(of_rank(3, 200))
    mantissa, exponent = np.frexp(tracks.covariance)
    tracks.covariance = np.ldexp(np.round(mantissa * 2 ** (bits + 1)) / 2 ** (bits + 1), exponent)
    assert (np.linalg.eigvalsh(tracks.covariance / np.outer(SIGMAS[:5], SIGMAS[:5]))[:, 0] < 0).sum() > 50
    assert propagate(tracks, at_x(200), field="2T").ok.all()


def test_a_variance_of_zero_allows_no_covariance(propagate):
    correlations = np.array([np.zeros((5, 5)), *[np.diag([0.0, 1, 0, 1, 0])] * 3])
    correlations[2, 0, 1] = correlations[2, 1, 0] = correlations[3, 2, 4] = correlations[3, 4, 2] = 0.1
    assert_array_equal(propagate(with_correlations(correlations), at_x(200), field="2T").ok, [True, True, False, False])


@pytest.mark.parametrize("known", range(5))
def test_variances_that_cancel_pass_on_to_the_next_leg(propagate, known):
    tracks = with_correlations(np.tile(np.diag(np.eye(5)[known]), (40, 1, 1)))
    assert propagate(tracks, [at_x(x) for x in (200, 0, 100, 0, 50)], field="2T", stepper="helix").ok.all()
