"""Simulated Gaussian hits, fitted from the fit's own seeds, give unit pulls and a flat distribution of p-values."""

import numpy as np
import pytest
from scipy import stats

import gpuprop as gp
from tests.fitting import setups

# The toy, and what fills the space between its surfaces.
EXPERIMENTS = {"spectrometer": {}, "telescope": {"material": "air"}, "drift_chamber": {"material": "Ar_gas"}}
# With "many", the 4.5 standard errors that a pull's width is allowed are 0.02.
COUNT = {"few": 200, "many": 25_400}


def simulated_and_fitted(name, count, backend):
    setup = getattr(setups, name)(np.random.default_rng(1), count)
    options = setup.options | EXPERIMENTS[name] | {"backend": backend}
    unknown_to_the_fit = {key: value for key, value in options.items() if key != "momentum"}
    truth = gp.simulate(setup.tracks, setup.detector, seed=2, tails=False, **unknown_to_the_fit)
    fitted = gp.fit(truth.hits, setup.detector, to=setup.to, **options)
    pulls = setups.pulls(fitted, setup.tracks.parameters[fitted.track])
    return fitted, pulls[fitted.ok, : 4 if "momentum" in options else 5]


@pytest.mark.parametrize("size", COUNT)
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_pulls_and_p_values(backend, name, size):
    if backend == "numpy" and size == "many":
        pytest.skip("too many tracks for NumPy")
    fitted, pulls = simulated_and_fitted(name, COUNT[size], backend)
    assert len(pulls) >= 0.999 * COUNT[size] and np.isfinite(pulls).all()
    setups.assert_normal(pulls)
    p_values = stats.chi2.sf(fitted.chi2, fitted.ndf)[fitted.ok]
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3
