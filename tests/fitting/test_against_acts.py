"""Hits from ACTS's simulation in its generic detector, against the truth and against ACTS's own fits."""

import numpy as np
import pandas as pd
import pytest

import gpuprop as gp
from tests.conftest import needs
from tests.fitting.setups import pulls
from tests.navigation.conftest import detectors, read_detector  # noqa: F401

NAMES = ["d0", "z0", "phi", "theta", "qop"]
pytestmark = needs("cpu")


def core_width(values):
    return np.diff(np.nanpercentile(values, [15.87, 84.13], axis=0), axis=0)[0] / 2


@pytest.fixture
def sample(shared, read_detector):  # noqa: F811
    def fitted(particle, hits=None, **options):
        folder, detector = shared / f"data/fits/{particle}s", read_detector("generic/material-map.json.gz")
        hits = hits or gp.read_hits(folder / "flat.csv.gz")
        result = gp.fit(hits, detector, field="2T", particle=particle, to=gp.Line(), backend="cpu", **options)
        return result, lambda name: pd.read_csv(folder / f"{name}.csv.gz").set_index("track").reindex(result.track)

    return fitted


@pytest.mark.parametrize("particle", ["muon", "pion"])
def test_against_the_kalman_fit(sample, particle):
    fitted, table = sample(particle)
    assert (~fitted.ok).mean() <= {"muon": 0, "pion": 0.01}[particle]
    assert fitted.hits.used[np.isin(fitted.hits.track, fitted.track[fitted.ok])].all()
    assert abs(core_width(fitted.hits.residual / np.sqrt(fitted.hits.residual_variance)) - 1).max() < 0.1
    ours, apart = (pulls(fitted, table(name)[NAMES].to_numpy()) for name in ("truth", "fit-kalman"))
    assert np.nanmedian(abs(apart), axis=0).max() < 0.15
    both = np.isfinite(apart).all(axis=1)
    assert abs(ours[both].std(axis=0) / (ours - apart)[both].std(axis=0) - 1).max() < 0.05
    # A few hundred tracks give a core width to only 1 / sqrt(N), so the five parameters are taken together.
    assert abs(ours[fitted.ok].std() - 1) < 0.1


def test_the_errors_are_those_of_the_global_fit(sample):
    fitted, table = sample("muon")
    theirs = np.sqrt(table("fit-global_chi2")[[f"cov_{name}_{name}" for name in NAMES]].to_numpy())
    ratio = np.nanmedian(np.sqrt(np.einsum("nii->ni", fitted.covariance)) / theirs, axis=0)
    assert (abs(ratio - 1) < [0.01, 0.01, 0.01, 0.01, 0.05]).all()  # that fit has no straggling


def test_electrons(sample):
    fitted, table = sample("electron")
    assert fitted.ok.mean() > 0.99
    assert np.nanpercentile(abs(fitted.parameters[:, 4] / table("truth").qop - 1), 68.27) < 0.17


def test_outliers(sample, shared):
    hits, rng = gp.read_hits(shared / "data/fits/muons/flat.csv.gz").to_table(), np.random.default_rng(0)
    moved = rng.random(len(hits["l0"])) < 0.02
    hits["l0"] = hits["l0"] + moved * rng.choice([-1, 1], len(moved)) * rng.uniform(5, 10, len(moved))
    fitted, _ = sample("muon", hits, outliers=25)
    assert fitted.ok.all() and (~fitted.hits.used[moved]).mean() > 0.95 and (~fitted.hits.used[~moved]).mean() < 0.01
