"""States, Jacobians and covariances beside ACTS's and detray's own, in material. Run with -s, it prints the figures.

The material models differ, so the bounds are those of the models. docs/validation.md says how they differ.
"""

import h5py
import numpy as np
import pytest

import gpuprop as gp
from tests.conftest import needs
from tests.navigation.lists import Crossings, pair_up, read_muons, read_table, vectors

pytestmark = needs("cpu")  # test_legs.py ties the other backends to the same answers
OPTIONS = {"field": "2T", "rows": "all", "radiation": False, "backend": "cpu"}
LIGHT = 299.792458  # mm / ns; ACTS's times are in mm


def report(name, values):
    """The median, the 99th percentile and the worst of their sizes."""
    figures = np.percentile(abs(values), [50, 99, 100])
    print(f"\n{name}: {len(values)} rows,", ", ".join(f"{figure:.2g}" for figure in figures), end="")
    return figures


def shared_rows(result, track, geometry_id, path):
    """The rows of each that the other has too."""
    theirs = Crossings(track, geometry_id, None, path, None, None, None, None)
    return pair_up(Crossings.of(result), theirs, within=20)


def whole_so_far(rows, track):
    """Which of some ascending rows have all earlier rows of their track among them. Later ones met other material."""
    return rows - np.searchsorted(track, track[rows]) == np.arange(len(rows)) - np.searchsorted(
        track[rows], track[rows]
    )


def same_history(result, track, geometry_id, path):
    ours, theirs = shared_rows(result, track, geometry_id, path)
    same = whole_so_far(ours, result.track) & whole_so_far(theirs, track)
    print(f"\nof {len(track)} rows, {len(ours)} are found, and {same.sum()} after the same surfaces", end="")
    return ours[same], theirs[same]


def energy_lost(qop, start):
    return np.hypot(1 / start, 0.1056583755) - np.hypot(1 / qop, 0.1056583755)


def test_states_beside_acts(detectors, read_detector):
    tracks, acts = read_muons(detectors / "generic/tracks.csv.gz"), read_table(detectors / "generic/acts-eloss.csv.gz")
    result = gp.navigate(tracks, read_detector("generic/material-map.json.gz"), **OPTIONS)
    ours, theirs = same_history(result, acts["track_id"], acts["geometry_id"], acts["path"])
    assert len(ours) > 0.9 * len(acts)
    apart = np.linalg.norm(result.free_parameters[ours, :3] - vectors(acts)[theirs], axis=1)
    assert (report("position, mm", apart) < [1e-4, 0.5, 3]).all()

    # ACTS's row is before its surface's material, which is after that of the row before.
    later = (ours > 0) & (result.track[ours - 1] == result.track[ours])
    start = tracks.parameters[result.track[ours[later]], 4]
    ratio = energy_lost(result.parameters[ours[later] - 1, 4], start) / energy_lost(acts["qop"][theirs[later]], start)
    assert (report("energy lost, ratio - 1", ratio - 1) < [0.01, 0.08, 0.1]).all()


def test_states_beside_detray(detectors, read_detector):
    tracks = read_muons(detectors / "detray_toy/tracks.csv.gz")
    detray = read_table(detectors / "detray_toy/detray-eloss.csv.gz")
    detray = detray[(detray["has_material"] == 1) | (detray["kind"] == "sensitive")]
    files = (f"detray_toy/toy_detector_{part}.json.gz" for part in ("geometry", "homogeneous_material"))
    result = gp.navigate(tracks, read_detector(*files), **OPTIONS)
    ours, theirs = same_history(result, detray["track"], detray["surface_index"], detray["path"])
    assert len(ours) > 0.9 * len(detray)
    apart = np.linalg.norm(result.free_parameters[ours, :3] - vectors(detray)[theirs], axis=1)
    assert (report("position, mm", apart) < [2e-4, 3e-3, 0.01]).all()

    start = tracks.parameters[result.track[ours], 4]
    ratio = energy_lost(result.parameters[ours, 4], start) / energy_lost(detray["qop_after"][theirs], start)
    assert (report("energy lost, ratio - 1", ratio - 1) < [0.01, 0.08, 0.1]).all()


@pytest.fixture
def beside_acts(detectors, read_detector):
    """The rows of a result, and the same of ACTS's, in gpuprop's units."""
    with h5py.File(detectors / "generic/acts-eloss-scattering.h5") as file:
        acts = {name: file[name][()] for name in ("track_id", "geometry_id", "path", "jacobian", "covariance")}
        sensitive, with_material = file["sensitive"][()], file["has_material"][()]
        variances = file.attrs["start_sigmas"] ** 2

    # ACTS also stops on empty portals and layers, whose legs are folded into the next.
    kept = sensitive | with_material
    for row in np.flatnonzero(~kept[:-1] & (np.diff(acts["track_id"]) == 0)):
        acts["jacobian"][row + 1] = acts["jacobian"][row + 1] @ acts["jacobian"][row]
    acts = {name: column[kept] for name, column in acts.items()}
    muons = read_muons(detectors / "generic/tracks.csv.gz")[: acts["track_id"].max() + 1]
    parameters, unit = np.column_stack([muons.parameters, np.zeros(len(muons))]), np.array([1, 1, 1, 1, 1, 1 / LIGHT])

    # ACTS adds theta's share to the variance of q/p, and multiplies that of an unmeasured time by 100.
    variances = np.tile(variances * [1, 1, 1, 1, 1, 100], (len(muons), 1))
    variances[:, 4] += variances[:, 3] * (parameters[:, 4] / np.tan(parameters[:, 3])) ** 2
    tracks = gp.Tracks(parameters, gp.Line(muons.surface.center), (variances * unit**2)[:, None] * np.eye(6))
    result = gp.navigate(tracks, read_detector("generic/material-map.json.gz"), scattering="highland", **OPTIONS)
    ours, theirs = same_history(result, acts["track_id"], acts["geometry_id"], acts["path"])
    assert len(ours) > 0.9 * len(acts["path"])
    jacobian, covariance = acts["jacobian"] * np.outer(unit, 1 / unit), acts["covariance"] * np.outer(unit, unit)
    return result[ours], jacobian[theirs], covariance[theirs]


def test_jacobians_and_covariances_beside_acts(beside_acts):
    result, jacobian, covariance = beside_acts
    scales = np.array([0.05, 0.05, 1e-3, 1e-3, 0.01, 1e-3]) * np.ones((len(result), 1, 1))
    scales[:, 0, 4] *= abs(result.parameters[:, 4])
    errors = np.linalg.norm((result.jacobian - jacobian) * scales, axis=2) / np.linalg.norm(jacobian * scales, axis=2)
    assert (report("Jacobian, worst row", errors.max(axis=1)) < [3e-4, 5e-3, 0.03]).all()

    before = result.covariance - result.noise  # the ways between the layers are empty
    ours, theirs = (np.sqrt(np.diagonal(matrix, axis1=1, axis2=2)) for matrix in (before, covariance))
    for name, ratio in zip(("l0", "l1", "phi", "theta", "q/p", "t"), (ours / theirs).T, strict=True):
        median, _, worst = report(f"sigma of {name}, ratio - 1", ratio - 1)
        if name == "q/p":
            assert ratio.min() > 1 and worst < 25  # Bohr's straggling is wider than Landau's peak
        else:
            assert median < 3e-3 and worst < (0.07 if name == "phi" else 0.025)
    apart = before / (ours[:, :, None] * ours[:, None]) - covariance / (theirs[:, :, None] * theirs[:, None])
    assert report("correlations of l0, l1, phi and theta", abs(apart[:, :4, :4]).max(axis=(1, 2)))[2] < 0.05
