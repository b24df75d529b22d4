"""The fit, from its own seeds and at its default settings, in every kind of experiment."""

import numpy as np
import pytest

import gpuprop as gp
from tests.conftest import needs
from tests.fitting import setups
from tests.fitting.setups import assert_chi2, assert_normal, observe, pulls, select

KINDS = ["barrel", "stereo_strips", "endcap", "displaced", "cosmics", "telescope", "crossed_strips", "spectrometer"]


def fit(setup, hits, backend, **more):
    return gp.fit(hits, setup.detector, backend=backend, **{"to": setup.to} | setup.options | more)


def made(name, backend, count=100, seed=1, **more):
    rng = np.random.default_rng(seed)
    setup = getattr(setups, name)(rng, count)
    return setup, *observe(setup, rng, backend, **more), rng


@pytest.mark.parametrize("name", [*KINDS, "drift_chamber"])
def test_pulls(backend, name):
    setup, hits, _, _ = made(name, backend)
    fitted = fit(setup, hits, backend)
    assert fitted.ok.all() and fitted.hits.used.all()
    found = pulls(fitted, setup.tracks.parameters[fitted.track])
    assert_normal(found[:, : 4 if "momentum" in setup.options else 5])
    assert_chi2(fitted)
    # A track's residuals are correlated, so each gives one.
    each = np.searchsorted(hits["track"], fitted.track) + 2
    assert_normal((fitted.hits.residual / np.sqrt(fitted.hits.residual_variance))[each])


def test_tracks_that_curl_back(backend):
    setup, hits, rows, _ = made("soft", backend)
    # The toy's linear scattering does not hold at a grazing crossing, nor behind one.
    radial = (rows.free_parameters[:, :2] * rows.free_parameters[:, 3:5]).sum(axis=1) / rows.surface.size
    hits = select(hits, ~np.isin(hits["track"], rows.track[abs(radial) < 0.35]))
    fitted = fit(setup, hits, backend)
    assert fitted.ok.all() and len(fitted) > 40 and (fitted.ndf > 2 * 8 - 5).any()  # more hits than layers
    assert_normal(pulls(fitted, setup.tracks.parameters[fitted.track]))


def test_the_sides_of_wires_are_found(backend):
    setup, hits, _, _ = made("drift_chamber", backend, 60)
    signed = fit(setup, hits, backend)
    fitted = fit(setup, {"track": hits["track"], "geometry_id": hits["geometry_id"], "drift": abs(hits["l0"])}, backend)
    assert fitted.ok.all() and (fitted.chi2 < signed.chi2 + 0.1).all()
    far = abs(hits["l0"]) > 0.6  # five widths
    assert (np.sign(fitted.hits.parameters[far, 0]) == np.sign(hits["l0"][far])).all()
    assert_normal(pulls(fitted, setup.tracks.parameters))


@pytest.mark.parametrize(("name", "shift"), [("barrel", 20.0), ("telescope", 1.0)])
def test_outliers(backend, name, shift):
    setup, hits, _, rng = made(name, backend, 300)
    moved = rng.random(len(hits["track"])) < 0.02
    angle = rng.uniform(0, 2 * np.pi, len(moved))
    hits["l0"], hits["l1"] = hits["l0"] + moved * shift * np.cos(angle), hits["l1"] + moved * shift * np.sin(angle)
    fitted = fit(setup, hits, backend, outliers=25)
    assert fitted.ok.all()
    assert (~fitted.hits.used[moved]).mean() > 0.95 and (~fitted.hits.used[~moved]).mean() < 0.01
    without = fit(setup, select(hits, fitted.hits.used), backend)
    assert (fitted.ndf == without.ndf).all() and np.nanmedian(abs(pulls(fitted, without.parameters))) < 1e-3


def test_times(backend):
    setup, hits, rows, rng = made("barrel", backend, time=True)
    timed = (hits["geometry_id"] > 6) & (hits["track"] > 0)
    hits["t"] = np.where(timed, 3 + rows.parameters[:, 5] + 0.03 * rng.normal(size=len(rows)), np.nan)
    fitted = fit(setup, hits | {"var_t": np.full(len(rows), 0.03**2)}, backend)
    assert fitted.ok.all() and fitted.ndf.tolist() == [11] + [12] * 99
    assert np.isnan(fitted.parameters[0, 5]) and np.isfinite(fitted.covariance[0, :5, :5]).all()
    assert_normal(pulls(fitted, np.c_[setup.tracks.parameters, np.full(100, 3.0)]))
    assert_chi2(fitted)


def test_a_fixed_momentum_in_a_field_finds_the_charge(backend):
    rng = np.random.default_rng(2)
    setup = setups.barrel(rng, 40)
    setup.tracks.parameters[:, 4] = np.sign(setup.tracks.parameters[:, 4]) / 4
    hits, _ = observe(setup, rng, backend)
    seeds = setup.tracks[:]
    seeds.parameters = seeds.parameters * [1, 1, 1, 1, -1]
    for fitted in (fit(setup, hits, backend, momentum=4, to=None, seeds=each) for each in (None, seeds)):
        assert (fitted.parameters[:, 4] == setup.tracks.parameters[:, 4]).all() and (fitted.ndf == 12).all()
        assert not fitted.covariance[:, 4].any()


def test_a_second_pass_would_change_nothing(backend):
    """Nor does a seed's momentum stay in the noise, which would change most errors by about as much."""
    setup, hits, _, _ = made("barrel", backend, 30)
    own = fit(setup, hits, backend, to=None)
    settled, seeds = fit(setup, hits, backend, to=None, seeds=own), own[:]
    seeds.parameters = seeds.parameters * [1, 1, 1, 1, 1.01]
    for fitted in (own, fit(setup, hits, backend, to=None, seeds=seeds)):
        assert abs(pulls(fitted, settled.parameters)).max() < 0.05
        np.testing.assert_allclose(*(np.einsum("nii->ni", x.covariance) ** 0.5 for x in (fitted, settled)), rtol=2e-3)


def test_a_track_that_loses_much_energy_always_gets_a_second_pass(monkeypatch):
    layers = gp.Cylinder(
        (0, 0, 0), setups.Z, [50, 100, 200, 300, 400], layer="Si", thickness=2, resolution=(0.02, 0.05)
    )
    detector, options = gp.Detector(layers), {"field": "2T", "particle": "electron", "backend": "numpy"}
    electrons = gp.Tracks(setups.perigees(np.random.default_rng(0), 12, pt=(2, 10)), gp.Line())
    hits = gp.simulate(electrons, detector, tails=False, straggling=False, **options).hits
    usual = gp.fit(hits, detector, **options)
    monkeypatch.setattr("gpuprop.fitting.iteration.LARGEST_STEP", 0.0)
    states, twice = (each.hits.parameters.reshape(12, 5, 5) for each in (usual, gp.fit(hits, detector, **options)))
    loses = twice[:, -1, 4] / twice[:, 0, 4] > 1.05
    assert loses.sum() > 6
    np.testing.assert_array_equal(states[loses], twice[loses])


def test_holes(backend):
    setup, hits, _, _ = made("barrel", backend, 3)
    missing = np.isin(10 * hits["track"] + hits["geometry_id"].astype(int), [1, 8, 13, 24, 26])
    assert fit(setup, select(hits, ~missing), backend).holes.tolist() == [0, 1, 2]


def test_a_sensor_without_material_is_a_hole(backend):
    planes = gp.Plane([(0, 0, z) for z in range(4)], setups.X, setups.Y, resolution=(0.1, 0.1))
    hits = {"track": [0, 0, 0], "geometry_id": [0, 1, 3], "l0": [0, 0, 0], "l1": [0, 0, 0]}
    assert gp.fit(hits, gp.Detector(planes), field="none", momentum=1, backend=backend).holes.tolist() == [1]


@pytest.mark.parametrize("name", ["barrel", "stereo_strips", "drift_chamber"])
def test_shuffled_hits_give_the_same_fit(backend, name):
    setup, hits, _, rng = made(name, backend, 20)
    hits["track"] = 7 - 3 * hits["track"]
    order = rng.permutation(len(hits["track"]))
    clean, shuffled = fit(setup, hits, backend), fit(setup, select(hits, order), backend)
    assert (np.diff(clean.track) > 0).all() and abs(pulls(shuffled, clean.parameters)).max() < 1e-3
    np.testing.assert_allclose(shuffled.hits.parameters, clean.hits.parameters[order], atol=1e-3)


def test_a_fit_does_not_depend_on_its_neighbours(backend):
    setup, hits, _, _ = made("soft", backend, 12)
    whole, part = fit(setup, hits, backend), fit(setup, select(hits, hits["track"] % 3 == 1), backend)
    for name in ("parameters", "covariance", "chi2", "status"):
        np.testing.assert_array_equal(getattr(whole, name)[1::3], getattr(part, name))


@needs("cpu")
def test_a_fit_does_not_depend_on_threads_or_chunks(monkeypatch):
    setup, hits, _, _ = made("barrel", "cpu", 40)
    one = fit(setup, hits, "cpu", threads=1)
    monkeypatch.setattr("gpuprop.fitting.threads.LEAST_HITS", 10)
    monkeypatch.setattr("gpuprop.fitting.threads.HITS_IN_CHUNK", {"cpu": 60})
    many = fit(setup, hits, "cpu", threads=3)
    for name in ("parameters", "covariance", "chi2"):
        np.testing.assert_array_equal(getattr(one, name), getattr(many, name))
        np.testing.assert_array_equal(getattr(one.hits, name), getattr(many.hits, name))
    hits["geometry_id"][-1] = 99
    with pytest.raises(gp.InputError, match="geometry_id 99"):
        fit(setup, hits, "cpu", threads=3)


@pytest.mark.parametrize("name", ["barrel", "telescope", "spectrometer"])
def test_the_resolution_is_the_fits_covariance(backend, name):
    setup, hits, _, _ = made(name, backend, 10)
    fitted = fit(setup, hits, backend)
    expected = gp.resolution(fitted, setup.detector, backend=backend, **setup.options)
    errors = np.sqrt(np.einsum("nii->ni", fitted.covariance)) + 1e-300
    # The two differ only by the scattered track's other angles of incidence.
    assert abs((expected.covariance - fitted.covariance) / errors[:, :, None] / errors[:, None, :]).max() < 0.01


@pytest.mark.parametrize("missing", [[], [2], [1], [2, 3], [1, 2], [4]])
def test_a_cosmic_with_holes(backend, missing):
    """It crosses three cylinders twice. A crossing without a hit still takes its energy."""
    detector = gp.Detector(setups.cylinders([100, 300, 500], resolution=(0.02, 0.05)))
    cosmic = gp.Tracks([10, 30, -1.5, 1.4, 0.5], gp.Plane((0, 600, 0), setups.Z, setups.X))
    rows = gp.navigate(cosmic, detector, field="2T", backend=backend, **setups.NOISE)
    rows = rows[np.delete(np.arange(6), missing)]
    hits = {
        "track": rows.track,
        "geometry_id": rows.geometry_id,
        "l0": rows.parameters[:, 0],
        "l1": rows.parameters[:, 1],
    }
    fitted = gp.fit(hits, detector, field="2T", backend=backend)
    assert fitted.holes.tolist() == [len(missing)] and fitted.chi2[0] < 1e-4
    np.testing.assert_allclose(fitted.hits.parameters, rows.parameters, rtol=1e-5, atol=1e-5)


def test_stereo_strips_at_the_seam(backend):
    rng = np.random.default_rng(8)
    stereo = np.tile([0.1, -0.1], 4)[:, None] * np.ones(2)
    layers = setups.cylinders(np.arange(100, 900, 100), resolution=(0.03, None), stereo=stereo)
    setup = setups.barrel(rng, 40)._replace(detector=gp.Detector(layers))
    setup.tracks.parameters[:, 2] = rng.uniform(2.9, 3.4, 40)
    fitted = fit(setup, observe(setup, rng, backend)[0], backend)
    assert fitted.ok.all()
    assert_normal(pulls(fitted, setup.tracks.parameters))
