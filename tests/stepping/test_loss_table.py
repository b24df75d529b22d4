"""The cpu backend's table of the energy loss gives what the formulae give, whatever it held before."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from tests.conftest import needs
from tests.helpers import CSI, MUON, assert_same_bits, at_x, bethe, from_origin

pytestmark = needs("cpu")
run = functools.partial(gp.propagate, field="none", radiation=False)
KINKS = MUON * 10.0 ** np.array(CSI[5:7])  # where the density effect sets in, and where its bump ends


def momenta():
    """Over all pieces, on the pieces' own borders, and closely around the kinks."""
    spread = np.exp(np.random.default_rng(0).uniform(np.log(0.03), np.log(1e5), 3000))
    borders = 2.0 ** np.arange(-3, 4)[:, None] / (1 + np.arange(16) / 16)
    return np.concatenate([spread, borders.ravel(), np.outer(KINKS, np.linspace(0.85, 1.15, 300)).ravel()])


def test_a_thin_slice_takes_bethes_loss():
    p = momenta()
    result = run(from_origin(1 / p), at_x(1e-3), material="CsI", backend="cpu")
    lost = np.hypot(p, MUON) - np.hypot(1 / result.parameters[:, 4], MUON)
    assert_allclose(lost[p < 10], 1e-3 * bethe(p[p < 10], CSI), rtol=5e-4)


@pytest.mark.parametrize("tolerance", [1e-4, 1.0], ids=["steps within a piece", "steps beyond it"])
def test_it_agrees_with_the_formulae(tolerance):
    tracks = from_origin(np.concatenate([1 / momenta(), -1 / momenta()[::7], [0, 1e-300, -1e-30]]))
    ours, formulae = (run(tracks, at_x(6), material="CsI", tolerance=tolerance, backend=b) for b in ("cpu", "numpy"))
    assert (ours.status == formulae.status).all() and (ours.steps == formulae.steps).all()
    assert_allclose(ours.parameters[:, 4], formulae.parameters[:, 4], rtol=1e-11)
    assert_allclose(ours.jacobian[:, 4, 4], formulae.jacobian[:, 4, 4], rtol=1e-10)


def test_pieces_that_push_each_other_out():
    """Each track has a mass of its own, or shares one with tracks of another charge or in another material."""
    rng, count = np.random.default_rng(1), 4000
    mass = np.where(rng.random(count) < 0.5, rng.uniform(0.1, 2, count), MUON)
    tracks = from_origin(rng.uniform(-1, 1, count), mass=mass, charge=rng.choice([1, 2], count))
    target = at_x(np.full(count, 20.0), volume=rng.choice(["Si", "Fe", "none"], count))
    whole, order = run(tracks, target, backend="cpu"), rng.permutation(count)
    assert_same_bits(run(tracks[order], target[order], backend="cpu"), whole[order])
    assert_allclose(whole.parameters, run(tracks, target, backend="numpy").parameters, rtol=1e-11, atol=1e-12)
