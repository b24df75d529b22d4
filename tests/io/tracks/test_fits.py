"""Fits in files and tables."""

import csv
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.fit_result import HIT_COLUMNS, FitResult, FittedHits


def made_up_fit(status=(0, 0, 9), angles="polar"):
    """Every number differs from the others, so that a mix-up shows."""
    parameters = np.array([0.1, -2.0, 0.3, 1.2, 0.5]) + np.arange(3)[:, None] / 8
    covariance = np.diag([1.0, 4, 9, 16, 25]) * np.array([1e-6, 4e-6, 9e-6])[:, None, None]
    tracks = gp.Tracks(parameters, gp.Plane((0, 0, 5), (1, 0, 0), (0, 1, 0)), covariance, angles=angles)
    arrays = {"parameters": parameters, "covariance": covariance, "free_parameters": np.arange(21.0).reshape(3, 7)}
    settings = {"backend": "numpy", "mass": 0.13957, "charge": 1.0} | ({"angles": angles} if angles != "polar" else {})
    fit = FitResult(arrays, tracks.surface, tracks, settings)
    fit.status, fit.track = status, [-4, 7, 2**40]
    fit.chi2, fit.ndf, fit.holes = [1.5, 2.5, 3.5], [3, 5, 0], [0, 2, 1]
    residual = np.array([[0.5, -1], [1.5, np.nan], [-2, 3], [1, 0.25]])
    fit.hits = FittedHits(
        track=np.array([7, -4, 7, 2**40]),
        geometry_id=np.array([1, 2, 2**63 + 1, 4], np.uint64),
        parameters=np.arange(20.0).reshape(4, 5),
        covariance=np.arange(100.0).reshape(4, 5, 5),
        residual=residual,
        residual_variance=np.full((4, 2), 0.25),
        chi2=np.arange(4.0),
        used=np.array([True, True, False, False]),
        angles=angles,
    )
    return fit


def assert_same_fit(found, expected):
    assert isinstance(found, FitResult)
    assert found.angles == found.hits.angles == expected.angles
    names = ("parameters", "covariance", "free_parameters", "status", "track", "chi2", "ndf", "holes")
    for name in names:
        assert_array_equal(getattr(found, name), getattr(expected, name), err_msg=name, strict=True)
    for name in HIT_COLUMNS:
        assert_array_equal(found.hits[name], expected.hits[name], err_msg=name, strict=True)
    for name in ("kind", "center", "u", "v", "size"):
        assert (getattr(found.surface, name) == getattr(expected.surface, name)).all()
    assert found.jacobian is found.noise is found.path_length is found.steps is None


@pytest.mark.parametrize(
    ("status", "angles", "version"),
    [((0, 0, 5), "polar", 1), ((0, 0, 0), "slopes", 2), ((0, 9, 0), "polar", 3), ((10, 0, 0), "slopes", 3)],
)
def test_a_fit_reads_back_whole_and_has_the_oldest_version_that_is_right(tmp_path, status, angles, version):
    fit = made_up_fit(status, angles)
    gp.write_tracks(tmp_path / "fit.h5", fit)
    assert_same_fit(gp.read_tracks(tmp_path / "fit.h5"), fit)
    with h5py.File(tmp_path / "fit.h5") as file:
        assert file.attrs["format_version"] == version
        assert all("units" in each.attrs for each in (file["chi2"], *file["hits"].values()))


def test_a_file_of_version_3_opens():
    assert_same_fit(gp.read_tracks(Path(__file__).parents[1] / "version_3" / "fit.h5"), made_up_fit())


def test_a_fit_can_be_indexed_and_pickled():
    fit = made_up_fit()
    assert_same_fit(pickle.loads(pickle.dumps(fit)), fit)
    part = fit[[1, 0]]
    assert (part.track.tolist(), part.chi2.tolist(), part.holes.tolist()) == ([7, -4], [2.5, 1.5], [2, 0])
    assert len(part.hits) == 4
    assert fit.hits[fit.hits.track == 7].chi2.tolist() == [0, 2]
    with pytest.raises(gp.InputError, match="no path lengths"):
        fit.path_from_start()


def test_the_tables_of_a_fit(cli):
    fit = made_up_fit()
    tracks, hits = fit.to_table(), fit.hits.to_table()
    assert [tracks[name].tolist() for name in ("chi2", "ndf", "holes")] == [[1.5, 2.5, 3.5], [3, 5, 0], [0, 2, 1]]
    assert_array_equal(hits["pull_l1"], [-2, np.nan, 6, 0.5])
    assert_array_equal(hits["smoothed_err_l1"], np.sqrt([6, 31, 56, 81]))
    gp.write_tracks("fit.h5", fit)
    for flag, table in (("", tracks), ("--hits", hits)):
        cli("export fit.h5 -o table.csv --overwrite", flag)
        with open("table.csv") as file:
            rows = list(csv.DictReader(file))
        assert list(rows[0]) == list(table)
        assert [float(row["chi2"]) for row in rows] == table["chi2"].tolist()
    with pytest.raises(gp.InputError):  # smoothed states are no measurements
        gp.read_hits(hits)


def test_a_damaged_group_of_hits_is_refused(tmp_path):
    gp.write_tracks(tmp_path / "fit.h5", made_up_fit())
    with h5py.File(tmp_path / "fit.h5", "r+") as file:
        del file["hits/residual"]
        file["hits/residual"] = np.zeros((3, 2))
    with pytest.raises(gp.InputError, match="/hits/residual has shape"):
        gp.read_tracks(tmp_path / "fit.h5")
