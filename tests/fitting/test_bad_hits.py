"""What cannot be fitted gets a status or a clear error, and leaves the other tracks alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuprop as gp
from tests.conftest import needs
from tests.fitting import setups
from tests.fitting.setups import observe, select


@pytest.fixture(scope="module")
def barrel():
    rng = np.random.default_rng(7)
    setup = setups.barrel(rng, 8)
    hits, _ = observe(setup, rng, "numpy")
    return setup.detector, hits | {"var_l0": np.full(64, 0.02**2), "cov_l0_l1": np.zeros(64)}


def test_each_fault_has_its_status(backend, barrel):
    detector, clean = barrel
    hits = select(clean, np.r_[0:2, 8:16, 11, 16:64])  # two hits, and a hit listed twice
    track = hits["track"]
    hits["var_l0"][track == 2] = 0.0
    hits["l0"][np.flatnonzero(track == 3)[4]] = np.inf
    hits["l1"][track == 4] = np.nan  # nothing measures z
    hits["cov_l0_l1"][track == 5] = 1.0
    fitted, good = (gp.fit(each, detector, field="2T", backend=backend) for each in (hits, clean))
    names = [gp.Status(code).name for code in fitted.status]
    assert names == ["underdetermined", *["invalid_input"] * 3, "underdetermined", "invalid_input", "ok", "ok"]
    assert np.isnan(fitted.parameters[:6]).all() and np.isnan(fitted.chi2[:6]).all()
    assert (fitted.hits.used == (track > 5)).all() and np.isnan(fitted.hits.parameters[track < 6]).all()
    np.testing.assert_array_equal(fitted.parameters[6:], good.parameters[6:])


def test_three_hits_are_enough_but_cannot_spare_one(backend, barrel):
    detector, hits = barrel
    fitted = gp.fit(select(hits, [0, 3, 7]), detector, field="2T", outliers=25, backend=backend)
    assert fitted.ok.all() and fitted.ndf.tolist() == [1] and np.isnan(fitted.hits.residual).all()


def test_no_hits(backend, barrel):
    fitted = gp.fit(select(barrel[1], slice(0)), barrel[0], field="2T", to=gp.Line(), backend=backend)
    assert fitted.parameters.shape == (0, 5) and len(fitted.hits) == 0


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"geometry_id": np.full(64, 77)}, {}, "77"),
        ({"geometry_id": np.zeros(64, int)}, {}, "neither var_l1 nor a resolution"),
        ({"t": np.zeros(64)}, {}, "no var_t"),
        ({"l0": np.full(64, np.nan), "drift": np.ones(64)}, {}, "is no wire"),
        ({}, {"field": "none"}, "give `momentum`"),
        ({}, {"momentum": -1}, "positive"),
        ({}, {"outliers": 0}, "positive"),
        ({}, {"to": gp.PathLength(5)}, "path length"),
        ({}, {"angles": "slopes"}, "no slopes"),
        ({}, {"seeds": gp.Tracks(np.ones((3, 5)), gp.Line())}, "3 seeds"),
        ({}, {"direction": "backward"}, "direction"),
    ],
)
def test_errors(barrel, columns, options, words):
    with pytest.raises(gp.InputError, match=words):
        gp.fit(barrel[1] | columns, barrel[0], backend="numpy", **{"field": "2T"} | options)


@pytest.mark.parametrize(  # NumPy takes minutes for the tracks that never settle
    "backend", [pytest.param("cpu", marks=needs("cpu")), pytest.param("cuda", marks=pytest.mark.cuda)]
)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000), smear=st.sampled_from([0.3, 5.0, 100.0]))
def test_an_ok_row_is_sound_whatever_the_hits(backend, barrel, seed, smear):
    (detector, hits), rng = barrel, np.random.default_rng(seed)
    hits = hits | {"l0": hits["l0"] + rng.normal(0, smear, 64), "var_l0": 10 ** rng.uniform(-10, 2, 64)}
    fitted = gp.fit(select(hits, rng.random(64) < 0.7), detector, field="2T", to=gp.Line(), backend=backend)
    assert (fitted.chi2[fitted.ok] >= 0).all() and np.isnan(fitted.parameters[~fitted.ok]).all()
    for covariance in (fitted.covariance[fitted.ok], fitted.hits.covariance[fitted.hits.used]):
        errors = np.sqrt(np.einsum("nii->ni", covariance))
        assert (np.linalg.eigvalsh(covariance / errors[:, :, None] / errors[:, None, :]) > -1e-12).all()


def test_a_thick_layer_gives_a_warning():
    planes = gp.Plane(
        [(0, 0, z) for z in (0, 500, 1000)], setups.X, setups.Y, layer="Fe", thickness=50, resolution=(1, 1)
    )
    hits = {"track": [0, 0, 0], "geometry_id": [0, 1, 2], "l0": [0, 0, 0], "l1": [0, 0, 0]}
    with pytest.warns(gp.GpupropWarning, match="over a radiation length"):
        gp.fit(hits, gp.Detector(planes), field="none", momentum=5, backend="numpy")
