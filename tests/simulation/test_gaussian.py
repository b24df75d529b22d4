"""With tails=False, simulated tracks spread about navigate's parameters as its covariance says."""

import numpy as np
import pytest

import gpuprop as gp

X, Y, Z = np.eye(3)
COUNT = {"few": 1500, "many": 100_000}
FIELD = (0.3, -0.5, 2.0)
# The angles stay below 3 mrad, so that terms of second order are below the statistical errors.
START = [[0.1, 5.0, 0.4, 1.0, -0.25]]


def planes(distances, reach=300, **layer):
    """The track meets them at about 40 degrees from their normal."""
    return gp.Plane([(x, 0, 0) for x in distances], Y, Z, bounds=(-reach, reach, -reach, reach), **layer)


def barrel():
    bounds, radii = (-np.inf, np.inf, -500, 500), [30, 80, 150, 300, 500]
    layers = gp.Cylinder((0, 0, 0), Z, radii, bounds=bounds, layer="Si", thickness=[0.3, 1, 0.3, 5, 0.3])
    support = gp.Cylinder((0, 0, 0), Z, 200, bounds=bounds, layer="Pb", thickness=0.5)
    return gp.Detector([layers, support], sensitive=[True] * 5 + [False])


def bare(distances, reach=300):
    """The layer is never met. With it, all cases in a volume share one kernel."""
    return gp.Detector([planes(distances, reach), planes([-10], layer="Si", thickness=1)])


CASES = {
    "layers": (barrel(), {}),
    "layers-total": (barrel(), {"scattering": "highland-total"}),
    "layers-air": (barrel(), {"material": "air"}),
    "layers-air-total": (barrel(), {"material": "air", "scattering": "highland-total"}),
    "one-leg": (bare([150]), {"material": "water"}),
    "five-legs": (bare([2, 20, 60, 61, 150]), {"material": "water"}),
    "long-arc": (bare([1500, 4000], 5000), {"material": "Ar_gas"}),
    "electron": (gp.Detector(planes([50, 100, 200], layer="Si", thickness=0.02)), {"particle": "electron"}),
}


def deviations(sample, mean, covariance):
    """Of the sample's means and covariances, in their statistical errors."""
    count, errors = len(sample), np.sqrt(np.diag(covariance))
    varies = errors > 1e-9
    assert (abs(sample - mean)[:, ~varies] < 1e-3).all()
    scaled = (sample - mean)[:, varies] / errors[varies]
    expected = covariance[varies][:, varies] / np.outer(errors[varies], errors[varies])
    # Along the principal axes, a correlation near 1 is tested as sharply as a variance.
    values, axes = np.linalg.eigh(expected)
    principal = (scaled @ axes / np.sqrt(abs(values)))[:, values > 1e-3]
    found = []
    for each, wanted in ((scaled, expected), (principal, np.eye(principal.shape[1]))):
        found += [each.mean(axis=0), ((np.cov(each.T) - wanted) / np.sqrt(1 + wanted**2)).ravel()]
    return np.sqrt(count) * np.concatenate(found)


@pytest.mark.filterwarnings("ignore:no sensitive surface has a resolution")
@pytest.mark.parametrize("size", COUNT)
@pytest.mark.parametrize("case", CASES)
def test_the_spread_is_the_covariance(backend, case, size):
    if backend == "numpy" and size == "many":
        pytest.skip("too many tracks for NumPy")
    detector, options = CASES[case]
    options = {"field": FIELD, "scattering": "highland", "straggling": True, "radiation": True} | options
    start = gp.Tracks(START, gp.Line(), covariance=np.zeros((5, 5)))
    expected = gp.navigate(start, detector, backend="numpy", **options)

    count = COUNT[size]
    tracks = gp.Tracks(np.repeat(START, count, axis=0), gp.Line())
    rows = gp.simulate(tracks, detector, seed=1, tails=False, backend=backend, **options)
    assert len(expected) and rows.ok.all() and (rows.geometry_id.reshape(count, -1) == expected.geometry_id).all()
    for row, sample in enumerate(rows.parameters.reshape(count, -1, 5).swapaxes(0, 1)):
        assert abs(deviations(sample, expected.parameters[row], expected.covariance[row])).max() < 4.5
