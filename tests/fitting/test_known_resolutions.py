"""gp.resolution against Delphes, closed forms and a published telescope."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp

TELESCOPE = Path(__file__).parents[2] / "configs/telescope.toml"
CURVATURE = 0.299792458e-3  # 1/mm, for 1 T and 1 GeV
MUON, SILICON_X0 = 0.1056583755, 93.70


def errors(detector, pt, theta, backend, **options):
    """Of d0, z0, phi, cot theta and ln pT, in 2 T."""
    pt, theta = np.broadcast_arrays(np.atleast_1d(pt), theta)
    qop, zero = np.sin(theta) / pt, np.zeros(len(pt))
    tracks = gp.Tracks(np.column_stack([zero, zero, zero, theta, qop]), gp.Line())
    expected = gp.resolution(tracks, detector, field="2T", backend=backend, **options)
    assert expected.ok.all()
    jacobian = np.tile(np.eye(5), (len(pt), 1, 1))
    jacobian[:, 3, 3], jacobian[:, 4, 3], jacobian[:, 4, 4] = -1 / np.sin(theta) ** 2, 1 / np.tan(theta), -1 / qop
    return np.sqrt(np.einsum("nij,njk,nik->ni", jacobian, expected.covariance, jacobian)), expected.ndf + 5


@pytest.mark.filterwarnings("ignore:a layer of the detector is over")  # Delphes takes the chamber's wall as one layer
def test_the_idea_detector_has_the_errors_that_delphes_gives(shared, backend):
    folder = shared / "data/resolution"
    table = np.loadtxt(folder / "IDEA-delphes.csv", delimiter=",", skiprows=1)
    table = table[7::8] if backend == "numpy" else table  # there, curling tracks through 144 layers take long
    found, count = errors(
        folder / "IDEA.txt", table[:, 0], np.radians(table[:, 1]), backend, particle="pion", scattering="highland"
    )
    alike = (table[:, 0] != 0.5) | (table[:, 1] != 45)  # there Delphes counts fewer hits
    assert count[alike].tolist() == table[alike, 2].tolist()
    assert_allclose(found, table[:, 3:], rtol=2e-3)


def equal_layers(first, length, gaps, **options):
    radii = np.linspace(first, first + length, gaps + 1)
    return gp.Detector(gp.Cylinder((0, 0, 0), (0, 0, 1), radii, **options))


@pytest.mark.parametrize("n", [2, 4, 9])
def test_without_material_equal_layers_meet_the_forms_of_drasal_and_riegler(backend, n):
    """They are the errors of a parabola and of a line through n + 1 points, so the track must be stiff."""
    first, length, across, along, pt = 40.0, 600.0, 0.01, 0.05, 1000.0
    x, product = first / length, (n - 1) * (n + 1) * (n + 2) * (n + 3)
    terms = [n**3 - n / 3 - 2 / 3, 4 * (2 * n**3 - n**2 - n), 4 * (7 * n**3 - n**2 - n), 40 * n**3, 20 * n**3]
    d0 = 3 * across * np.sqrt(np.polyval(terms[::-1], x) / product)
    z0 = along * np.sqrt((4 * n + 2 + 12 * n * x + 12 * n * x**2) / ((n + 1) * (n + 2)))
    cot = along / length * np.sqrt(12 * n / ((n + 1) * (n + 2)))
    relative = across * pt / (2 * CURVATURE * length**2) * np.sqrt(720 * n**3 / product)
    found, _ = errors(equal_layers(first, length, n, resolution=(across, along)), pt, np.pi / 2, backend)
    assert_allclose(found[0, [0, 1, 3, 4]], [d0, z0, cot, relative], rtol=1e-5)


@pytest.mark.parametrize("n", [2, 4, 9])
def test_where_scattering_dominates_equal_layers_meet_the_forms_of_drasal_and_riegler(backend, n):
    """Each of the n - 1 inner kinks measures the curvature, and only the first layer's spoils the extrapolation."""
    first, length, depth, pt = 40.0, 600.0, 0.01, 100.0
    beta, lever = pt / np.hypot(pt, MUON), n * first / length
    angle = 0.0136 / (beta * pt) * np.sqrt(depth) * (1 + 0.038 * np.log(depth / beta**2))
    d0 = first * angle * np.sqrt((n - 3 / 4) / (n - 1) + lever / (2 * (n - 1)) + lever**2 / (4 * (n - 1)))
    relative = angle * pt / (2 * CURVATURE * length) * n / np.sqrt(n - 1)
    detector = equal_layers(first, length, n, resolution=1e-6, layer="Si", thickness=depth * SILICON_X0)
    found, _ = errors(detector, pt, np.pi / 2, backend, scattering="highland", straggling=False, radiation=False)
    assert_allclose(found[0, [0, 1, 4]], [d0, first * angle, relative], rtol=1e-3)


def test_the_telescope_has_the_published_residual(backend):
    """Jansen and others measured a biased residual of 2.88 +- 0.08 um on the third plane."""
    beam = gp.Tracks.from_momentum([0, 0, -10], [0, 0, 6], -1, angles="slopes")
    options = {"field": "none", "momentum": 6, "material": "air", "particle": "electron", "backend": backend}
    expected = gp.resolution(beam, TELESCOPE, to="geometry_id:2", **options)
    assert expected.ndf.tolist() == [8]
    assert_allclose(np.sqrt(3.24**2 - 1e6 * expected.covariance[0].diagonal()[:2]), 2.88, atol=0.08)


@pytest.mark.parametrize(("material", "kinked"), [("volumes", False), ("volumes", True), ("layers", True)])
def test_highlands_logarithm_counts_from_a_target_before_the_hits(backend, material, kinked, monkeypatch):
    """Counted from the first hit, the error of q/p behind this iron would be 15% too small."""
    radii, axis = np.arange(40, 201, 40), ((0, 0, 0), (0, 0, 1))
    target = gp.Cylinder(*axis, 10, layer="iron", thickness=3)  # the track starts behind that layer
    options = {"field": "1T", "backend": backend, "scattering": "highland", "radiation": True}
    if material == "volumes":
        tubes = [gp.Tube(axis[0], (r - 0.05, r + 0.05), 500, "Si") for r in radii]
        layers, iron = gp.Cylinder(*axis, radii, resolution=(0.005, 0.005)), gp.Tube(axis[0], (20, 22), 500, "iron")
        detector = gp.Detector(layers, volumes=[*tubes, iron])
    else:
        layers = gp.Cylinder(*axis, radii, resolution=(0.005, 0.005), layer="Si", thickness=0.1)
        detector = gp.Detector([layers, gp.Cylinder(*axis, 21, layer="iron", thickness=2)])
        options["scattering"] = "highland-total"
    track = gp.Tracks([[1, 0, 0.1, 1.4, 1.0]], gp.Cylinder(*axis, 10))
    rows, expected = gp.navigate(track, detector, **options), gp.resolution(track, detector, **options)
    rows = rows[rows.geometry_id < len(radii)]
    hits = {"track": rows.track, "geometry_id": rows.geometry_id, "l0": rows.parameters[:, 0]}
    if kinked:
        monkeypatch.setattr("gpuprop.fitting.iteration.KINKED", (False, True, True, True))
        monkeypatch.setattr("gpuprop.fitting.iteration.LARGEST_TURN", -1.0)
    fitted = gp.fit(hits | {"l1": rows.parameters[:, 1]}, detector, to=target, **options)
    # The way back shares its variance out from its other end, as backward navigation does. Only the position sees that.
    assert_allclose(np.sqrt(np.diag(fitted.covariance[0]) / np.diag(expected.covariance[0]))[2:], 1, atol=0.005)
