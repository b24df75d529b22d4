"""The options of navigate, and how tracks end, against closed forms."""

import functools

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.backends.cpu import finder
from gpuprop.materials.material import find_material
from tests.helpers import assert_same_bits, at_x, from_origin, spray

RADIUS = 1 / (2.99792458e-4 * 2)  # of 1 GeV in 2 T
WIDE = (-500, 500, -500, 500)
FIELD = (0, 0, 2)


@pytest.fixture
def navigate(backend):
    return functools.partial(gp.navigate, backend=backend, field=FIELD)


def barrel(**material):
    layers = gp.Cylinder((0, 0, 0), (0, 0, 1), [50, 100, 200, 400], bounds=(-np.inf, np.inf, -900, 900), **material)
    return gp.Detector(layers, sensitive=[True, False, True, True])


def test_a_looper_ends_at_its_turns(navigate):
    result = navigate(from_origin([10.0]), barrel(), max_turns=2.25)
    assert result.geometry_id.tolist() == [0, 2, 2, 0] * 2 + [0, 2]
    assert result.ends.status.tolist() == [gp.Status.turn_limit]
    assert result.ends.path_length[0] == pytest.approx(2.25 * 2 * np.pi * RADIUS / 10, abs=1e-4)


def test_every_track_has_an_end(navigate):
    result = navigate(from_origin([0.1, np.nan, 0.1], theta=[1.5, 1.5, 0.01]), barrel(), max_crossings=2)
    assert result.track.tolist() == [0, 0] and result.ends.crossings.tolist() == [2, 0, 0]
    assert result.ends.status.tolist() == [gp.Status.ok, gp.Status.invalid_input, gp.Status.left_detector]
    np.testing.assert_allclose(result.ends.free_parameters[0], result.free_parameters[1], atol=1e-4)


def test_no_tracks_and_no_crossings(navigate):
    assert len(navigate(spray(0), barrel()).ends) == 0
    result = navigate(from_origin([0.1], theta=0.01), barrel())
    assert result.jacobian.shape == (0, 5, 5) and len(result.ends) == 1


def test_material_is_counted_without_interactions(navigate):
    result = navigate(
        from_origin([0.0], theta=1.0), barrel(layer="Si", thickness=0.01), interactions=False, material="Si"
    )
    silicon, path = find_material("Si", {}).radiation_length, np.array([50.01, 150.02, 200.01]) / np.sin(1.0)
    np.testing.assert_allclose(result.x_over_x0, path / silicon, rtol=1e-8)


def test_a_track_stops_in_a_layer(navigate):
    layers = [at_x(x, bounds=WIDE, layer="Fe", thickness=thickness) for x, thickness in ((10, 1), (20, 90), (30, 1))]
    result = navigate(from_origin([12.0]), gp.Detector(layers))
    assert result.status.tolist() == [gp.Status.ok, gp.Status.stopped]
    assert result.ends.status.tolist() == [gp.Status.stopped]


def test_a_rod_takes_its_chord_and_has_its_derivatives(navigate):
    wire = gp.Line((100, 3, 0), (0, 0.1, 1), bounds=(-9, 9, -500, 500), layer="Fe", thickness=8)
    detector, start = gp.Detector([wire]), np.array([0.0, 0.0, 0.1, 1.2, 2.0])
    nudges = np.diag([1e-3, 1e-3, 1e-5, 1e-5, 1e-4])
    tracks = gp.Tracks(np.vstack([start, start + nudges, start - nudges]), gp.Line(), covariance=np.eye(5))
    result = navigate(tracks, detector, tolerance=1e-9)
    sine = np.linalg.norm(np.cross(result.free_parameters[0, 3:6], wire.v))
    chord = 2 * np.sqrt(64 - result.parameters[0, 0] ** 2) / sine
    assert result.x_over_x0[0] == pytest.approx(chord / find_material("Fe", {}).radiation_length, rel=1e-6)
    numerical = (result.parameters[1:6] - result.parameters[6:]).T / (2 * nudges.diagonal())
    np.testing.assert_allclose(result.jacobian[0], numerical, rtol=1e-4, atol=1e-7)


def test_more_coincident_surfaces_than_any_list_holds(navigate):
    stack = gp.Plane(np.tile([100.0, 0, 0], (300, 1)), (0, 1, 0), (0, 0, 1), bounds=WIDE)
    assert navigate(from_origin([1.0]), gp.Detector(stack)).geometry_id.tolist() == list(range(300))


def test_a_track_that_leaves_a_cylinder_inward_and_returns_within_a_step(navigate):
    """The root that the search starts on lies just outside the bracket of the next."""
    tube = gp.Cylinder((0, 0, 0), (0, 0, 1), 118.8, bounds=(-np.inf, np.inf, -900, 900))
    parameters = [[0, 0, phi, 0.84, -0.16] for phi in np.linspace(1.6, 2.6, 21)]
    result = navigate(
        gp.Tracks(parameters, gp.Curvilinear((114.85, -48.17, -39.26))), gp.Detector(tube), max_crossings=5
    )
    assert result.ends.crossings.tolist() == [2] * 21


def test_threads_chunks_and_room_change_no_bit(monkeypatch):
    run = functools.partial(gp.navigate, spray(700), barrel(layer="Si", thickness=1), field=FIELD, backend="cpu")
    whole = run(threads=1)
    monkeypatch.setattr(finder, "CHUNK", 37)
    monkeypatch.setattr(finder, "ROOM", 2)
    assert_same_bits(whole, run(threads=3))


@pytest.mark.cuda
def test_chunks_and_cupy_arrays_on_a_gpu(monkeypatch):
    import cupy

    from gpuprop.backends.cuda import backend, finder

    tracks, detector = spray(150), barrel(layer="Si", thickness=1)
    run = functools.partial(gp.navigate, detector=detector, field=FIELD, backend="cuda")
    whole = run(tracks)
    monkeypatch.setattr(finder, "CHUNK", 70)
    monkeypatch.setattr(backend, "LARGEST_CHUNK", 64)
    assert_same_bits(whole, run(tracks))
    resident = run(gp.Tracks(cupy.asarray(tracks.parameters), tracks.surface, cupy.asarray(tracks.covariance)))
    np.testing.assert_array_equal(resident.covariance.get(), whole.covariance)
    np.testing.assert_array_equal(resident.ends.status.get(), whole.ends.status)


@pytest.mark.parametrize(
    "options",
    [{"rows": "passive"}, {"max_crossings": 0}, {"max_turns": 0}, {"max_turns": np.nan}, {"interactions": "maybe"}],
)
def test_bad_options_are_named(options):
    with pytest.raises(gp.InputError, match=next(iter(options))):
        gp.navigate(spray(1), barrel(), field=FIELD, **options)
