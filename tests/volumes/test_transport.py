"""States, Jacobians and noise through volumes, and the calls that are built on them."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

import gpuprop as gp
from tests.helpers import CSI, MUON, ORIGIN, X, Y, Z, at_x, bethe, from_origin, lopsided_map, spray

WIDE = (-np.inf, np.inf, -2000, 2000)
TILT = Rotation.from_euler("zy", [0.8, 0.2])
SOLIDS = [
    gp.Box((150, 0, 0), (30, 600, 600), "Fe", rotation=Rotation.from_euler("zy", [0.3, -0.2])),
    gp.Tube((420, 30, 0), (0, 160), 500, "Al", rotation=Rotation.from_euler("x", 0.3)),
    gp.Cone((0, 0, 0), ((610, 650), (700, 730)), 600, "Cu"),
]
END = gp.Cylinder(ORIGIN, Z, 800, bounds=WIDE)
TILTED = gp.Detector(END, volumes=SOLIDS)
RINGS = [(100, 180, "Al"), (180, 260, "Fe"), (260, 400, "CsI"), (450, 520, "Pb")]
NESTED = gp.Detector(END, volumes=[gp.Tube(ORIGIN, radii, 3000, material) for *radii, material in RINGS])


@pytest.fixture
def navigate(backend):
    return functools.partial(gp.navigate, field="2T", scattering="highland", backend=backend)


def assert_close_matrices(found, expected, bound):
    scale = np.sqrt(np.einsum("nii->ni", expected))
    assert np.max(abs(found - expected) / scale[:, :, None] / scale[:, None, :]) < bound


@pytest.mark.parametrize("case", ["plain", "in a map", "in air", "at 45 degrees"])
def test_jacobians_through_tilted_and_curved_faces(navigate, case):
    options = {"tolerance": 1e-8} | {"in a map": {"field": lopsided_map()}, "in air": {"material": "air"}}.get(case, {})
    slab = gp.Detector(END, volumes=[gp.Box((300, 0, 0), (40, 300, 300), "Fe", rotation=TILT)])
    detector = slab if case == "at 45 degrees" else TILTED
    tracks = from_origin([1.0, -0.8, 0.3], [0.2, -0.15, 0.1], [1.5, 1.7, 1.4])
    result = navigate(tracks, detector, **options)
    assert result.ok.all() and len(result) == 3 and np.all(result.x_over_x0 > 3)
    steps = np.array([1e-2, 1e-2, 1e-5, 1e-5, 1e-4])
    shifted = tracks[np.tile(np.arange(3), 10)]
    shifted.parameters = (tracks.parameters + np.multiply.outer([1, -1], np.diag(steps))[:, :, None]).reshape(-1, 5)
    ends = navigate(shifted, detector, **options).parameters.reshape(2, 5, 3, 5)
    numerical, analytic = np.moveaxis(ends[0] - ends[1], 0, 2) / 2, result.jacobian * steps
    assert np.max(np.linalg.norm(numerical - analytic, axis=2) / np.linalg.norm(analytic, axis=2)) < 1e-5


@pytest.mark.parametrize("scattering", ["highland", "highland-total"])
def test_nested_tubes_give_what_named_legs_give(navigate, backend, scattering):
    tracks = spray(8, size=6)
    radii, materials = [100, 180, 260, 400, 450, 520, 800], ["vacuum", "Al", "Fe", "CsI", "vacuum", "Pb", "vacuum"]
    legs = [gp.Cylinder(ORIGIN, Z, r, volume=name) for r, name in zip(radii, materials, strict=True)]
    options = {"scattering": scattering, "straggling": True}
    named = gp.propagate(tracks, legs, field="2T", backend=backend, **options)
    rows, last = navigate(tracks, NESTED, rows="all", **options), navigate(tracks, NESTED, **options)
    assert_allclose(rows.free_parameters, named.free_parameters, atol=2e-4)
    on_end = named[6::7]
    assert_allclose(last.parameters, on_end.parameters, atol=2e-4)
    for found in (last, rows[6::7]):
        assert_close_matrices(found.covariance, on_end.covariance, 1e-4)
    assert_allclose(last.x_over_x0, rows.x_over_x0.reshape(8, 7).sum(axis=1))


def test_cutting_a_block_changes_nothing(navigate):
    whole = [gp.Box((200, 0, 0), (100, 900, 900), "Fe")]
    cut = [gp.Box((110 + 20 * i, 0, 0), (10, 900, 900), "Fe") for i in range(10)]
    one, many = (navigate(spray(6), gp.Detector(END, volumes=volumes)) for volumes in (whole, cut))
    assert_allclose(many.parameters, one.parameters, atol=2e-4)
    assert_close_matrices(many.covariance, one.covariance, 1e-4)


def test_out_and_back_and_on_from_a_face(navigate):
    tracks = from_origin([1.0, -0.8, 0.3], [0.2, -0.15, 0.1], [1.5, 1.7, 1.4])
    rows = navigate(tracks, TILTED, rows="all")
    last = rows[np.cumsum(rows.ends.crossings) - 1]
    back = navigate(last, TILTED, direction="backward", to=at_x(0.0))
    assert_allclose(back.parameters, tracks.parameters, atol=2e-4)
    for place in range(4):
        on_face = rows[np.cumsum(rows.ends.crossings) - rows.ends.crossings + place]
        again = navigate(on_face, TILTED, rows="all")
        assert_array_equal(again.ends.crossings, rows.ends.crossings - place - 1)
        assert_allclose(again[np.cumsum(again.ends.crossings) - 1].parameters, last.parameters, atol=2e-4)


def test_sensors_on_a_face_and_within_a_volume(navigate, backend):
    planes = at_x([100.0, 150, 200], bounds=(-500, 500, -500, 500), layer="W", thickness=2)
    detector, tracks = gp.Detector(planes, volumes=[gp.Box((150, 0, 0), (50, 500, 500), "Fe")]), spray(5)
    legs = [at_x(x, volume=name, layer="W", thickness=2) for x, name in [(100.0, "none"), (150.0, "Fe"), (200.0, "Fe")]]
    named = gp.propagate(tracks, legs, field="2T", scattering="highland", backend=backend)
    hits = {"track": np.repeat(np.arange(5), 3), "geometry_id": np.tile(np.arange(3), 5)}
    for options in ({}, {"through": hits}, {"margin": 1.0}, {"margin_sigmas": 3}, {"to": "geometry_id:2"}):
        found = navigate(tracks, detector, **options)
        assert_allclose(found.parameters, named.parameters, atol=2e-4)
        assert_close_matrices(found.covariance, named.covariance, 1e-4)
    bare = navigate(gp.Tracks(tracks.parameters, tracks.surface), detector, jacobian=False, scattering=None)
    assert_allclose(bare.parameters, named.parameters, atol=2e-4)


def test_a_muon_stops_at_its_range(navigate):
    track = from_origin(1 / 0.3)
    ends = navigate(track, gp.Detector(END, volumes=[gp.Box((400, 0, 0), (300, 300, 300), "CsI")]), field="0T").ends
    assert ends.status[0] == gp.Status.stopped
    length = quad(lambda p: p / np.hypot(p, MUON) / bethe(p, CSI), 0.02, 0.3)[0]  # the last 20 MeV/c take 0.1 mm
    assert_allclose(ends.path_length - 100, length, rtol=0.003)


def test_simulate_and_fit_a_spectrometer_with_iron(backend):
    count = 150 if backend == "numpy" else 2000
    chambers = at_x(np.array([30.0, 60, 250, 280, 600, 640]), bounds=(-900, 900, -900, 900), resolution=(0.1, 0.1))
    detector = gp.Detector(chambers, volumes=SOLIDS[:2])
    options = {"field": "2T", "backend": backend}
    truth = gp.simulate(from_origin(np.full(count, 0.3), 0.1, 1.5, covariance=False), detector, tails=False, **options)
    fitted = gp.fit(truth.hits, detector, **options)
    assert fitted.ok.all()
    assert abs(np.mean(fitted.chi2) / 7 - 1) < 4 * np.sqrt(2 / 7 / count)


@pytest.mark.filterwarnings("ignore:no sensitive")
def test_simulated_tracks_get_across_a_shared_face_at_any_slope(backend):
    """At a slope near 1e-4, a track on the face looks ahead to a point that both volumes hold."""
    halves = gp.Detector(volumes=[gp.Box((10, y, 0), (10, 25, 50), "Al") for y in (25, -25)])
    slopes = np.linspace(-4e-4, 4e-4, 20 if backend == "numpy" else 2000)
    starts, momenta = -X - 5 * np.outer(slopes, Y), 8 * (X + np.outer(slopes, Y))
    tracks = gp.Tracks.from_momentum(starts, momenta, charge=1)
    ends = gp.simulate(tracks, halves, field="0T", rows="all", max_crossings=100, backend=backend).ends
    assert np.all(ends.status == gp.Status.left_detector)
    assert_allclose(ends.x_over_x0, 20 / 88.97, rtol=1e-3)


def test_a_file_keeps_the_names_of_the_volumes(backend, tmp_path):
    options = {"field": "2T", "rows": "all", "scattering": "highland", "backend": backend}
    result = gp.navigate(spray(4), NESTED, **options)
    gp.write_tracks(tmp_path / "tracks.h5", spray(4))
    gp.navigate_file(tmp_path / "tracks.h5", tmp_path / "rows.h5", detector=NESTED, chunk_size=3, **options)
    again = gp.read_tracks(tmp_path / "rows.h5")
    assert again.volume.tolist() == result.volume.tolist() == list(result.to_table()["volume"])
    assert_array_equal(again.surface.center, result.surface.center)
