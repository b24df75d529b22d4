"""The rows and hits of a simulation, where it meets the other features of navigation."""

import functools
import pickle

import numpy as np
import pytest

import gpuprop as gp
from tests.simulation.setups import MASSES, SETTINGS, mixed_tracks, small_tracker


@pytest.fixture
def simulate(backend):
    return functools.partial(gp.simulate, **SETTINGS, backend=backend)


@pytest.fixture
def many(backend):
    return 150 if backend == "cpu" else 30


def test_without_random_effects_it_is_a_navigation(simulate, backend):
    tracks, off = mixed_tracks(6), {"scattering": "none", "straggling": False, "rows": "all"}
    expected = gp.navigate(tracks, small_tracker(), **SETTINGS, **off, radiation=True, backend="numpy")
    truth = simulate(tracks, small_tracker(), **off)
    assert truth.geometry_id.tolist() == expected.geometry_id.tolist()
    assert truth.jacobian is None and truth.covariance is None and truth.noise is None
    np.testing.assert_allclose(truth.parameters[:, :4], expected.parameters[:, :4], atol=1e-3)
    np.testing.assert_allclose(truth.parameters[:, 4], expected.parameters[:, 4], rtol=1e-5)
    np.testing.assert_allclose(truth.x_over_x0, expected.x_over_x0, rtol=1e-5)
    assert truth.ends.status.tolist() == expected.ends.status.tolist()


def test_the_rows_lie_on_their_surfaces_and_the_losses_add_up(simulate, many):
    tracks = mixed_tracks(many)
    truth = simulate(tracks, small_tracker(), rows="all")
    rows = truth[truth.ok & (truth.geometry_id < 5)]
    radius = np.hypot(*rows.free_parameters[:, :2].T)
    np.testing.assert_allclose(radius, np.array([20, 40, 70, 90, 120])[rows.geometry_id], atol=1e-9)
    assert (rows.energy_lost[rows.geometry_id == 3] == 0).all() and (rows.energy_lost[rows.geometry_id != 3] > 0).all()
    # What the layers did not take, the air did: about 0.25 keV in a mm, but for a hard collision or a photon.
    last = truth[np.flatnonzero(np.diff(truth.track, append=many))]
    energies = [np.hypot(1 / each.parameters[:, 4], tracks.mass) for each in (tracks, last)]
    in_air = energies[0] - energies[1] - np.bincount(truth.track, truth.energy_lost)
    per_mm = in_air / np.bincount(truth.track, truth.path_length)
    assert per_mm.min() > 0 and 1e-7 < np.median(per_mm) < 3e-7


def test_hits_are_smeared_along_the_measured_directions(simulate, many):
    tracks = mixed_tracks(many, eta=(1.3, 1.6))
    truth = simulate(tracks, small_tracker())
    hits, rows = truth.hits, truth[truth.has_hit]
    assert hits.track.tolist() == rows.track.tolist() and hits.geometry_id.tolist() == rows.geometry_id.tolist()
    assert set(hits.geometry_id) == {1, 2, 4, 5} and set(truth.geometry_id) == {1, 2, 3, 4, 5}
    l0, l1 = rows.parameters[:, :2].T
    pixel, strip, disc = hits.geometry_id < 3, hits.geometry_id == 4, hits.geometry_id == 5
    assert np.isnan(hits.l1[strip]).all()
    for pulls in (
        (hits.l0 - l0)[pixel] / 0.02,
        (hits.l1 - l1)[pixel] / 0.05,
        (hits.l0 - l0 * np.cos(0.1) - l1 * np.sin(0.1))[strip] / 0.03,
        (hits.l0 - l0)[disc] / 0.2,
        ((hits.l1 - l1) * l0)[disc] / 0.01,
    ):
        assert abs(pulls.mean()) < 4 / np.sqrt(len(pulls)) and abs(pulls.std() - 1) < 4 / np.sqrt(2 * len(pulls))


def test_the_efficiency_drops_hits_and_changes_nothing_else(simulate, many):
    tracks = mixed_tracks(many)
    whole, some = (simulate(tracks, small_tracker(), efficiency=each) for each in (1, 0.7))
    np.testing.assert_array_equal(some.parameters, whole.parameters)
    np.testing.assert_array_equal(some.hits.l0, whole.hits.l0[some.has_hit[whole.has_hit]])
    assert abs(len(some.hits) / len(whole.hits) - 0.7) < 4 * np.sqrt(0.21 / len(whole.hits))


def test_a_wire_that_scatters_is_crossed_once(simulate, many):
    """A kick moves the point of closest approach, half of the time to ahead of the track."""
    x = np.array([30.0, 60, 90])
    wires = gp.Line(np.c_[x, 0 * x, 0 * x], bounds=(-30, 30, -99, 99), layer="Al", thickness=4, resolution=0.1)
    tracks = gp.Tracks.from_momentum([0, 2, 0], [[0.5, 0, 0.1]] * many, charge=1, mass=np.resize(MASSES, many))
    truth = simulate(tracks, gp.Detector(wires))
    muons = truth[truth.track % 3 == 0]
    assert muons.geometry_id.tolist() == [0, 1, 2] * (many // 3)
    assert ((muons.energy_lost > 0) == (abs(muons.parameters[:, 0]) < 4)).all() and muons.energy_lost[::3].all()


def test_a_wire_in_dense_material_is_crossed_once(simulate, many):
    """Over the last microns, a slow track's direction changes fast enough to give several closest approaches."""
    wires = gp.Line([(1, 20, 0), (1, -20, 0)], bounds=(-30, 30, -99, 99), resolution=0.1)
    screen = gp.Plane((1.5, 0, 0), (0, 1, 0), (0, 0, 1), bounds=(-99, 99, -99, 99), layer="Si", thickness=0.01)
    tracks = gp.Tracks.from_momentum([0, 0, 0], [[0.2, 0, 0]] * many, charge=1, mass=np.resize(MASSES, many))
    tracks.parameters[1::3] = np.nan  # the electrons only choose the kernel
    hits = simulate(tracks, gp.Detector([wires, screen]), material="W", to="plane:x=3").hits
    assert (np.bincount(2 * hits.track + hits.geometry_id.astype(int)) <= 1).all() and len(hits) > 1.2 * many


def test_an_electron_gets_to_the_end_of_its_range_in_lead(simulate, backend):
    """Its pieces would become endlessly short, if each had to scatter little."""
    if backend != "cpu":
        pytest.skip("it takes thousands of pieces")
    tracks = gp.Tracks.from_momentum([0, 0, 0], [[2e-4, 0, 0]] * 2, charge=-1, mass=MASSES[1])
    wall = gp.Detector(gp.Plane((1, 0, 0), (0, 1, 0), (0, 0, 1), layer="Pb", thickness=1, resolution=1))
    assert (simulate(tracks, wall, material="Pb").ends.status == gp.Status.stopped).all()
    truth = simulate(tracks, wall)
    assert (truth.status == gp.Status.stopped).all()
    np.testing.assert_allclose(truth.energy_lost, np.hypot(2e-4, MASSES[1]) - MASSES[1], rtol=0.1)


def test_no_hit_beyond_a_targets_bounds_or_of_many_turns_at_a_discs_centre(simulate):
    square = gp.Plane((0, 0, 20), (1, 0, 0), (0, 1, 0), bounds=(5, 9, 5, 9), layer="Si", thickness=0.1, resolution=0.1)
    disc = gp.Disc((0, 0, 10), resolution=0.1)
    tracks = gp.Tracks.from_momentum([0, 0, 0], [[0, 0, 100]] * 3, charge=1, mass=MASSES)
    truth = simulate(tracks, gp.Detector([disc, square]), to="geometry_id:1")
    assert truth.has_hit.tolist() == [True, False] * 3 and (abs(truth.hits.l1) < 2 * np.pi).all()


@pytest.mark.parametrize("to", ["cylinder:r=100", "path:s=80", "point:50,0,0", "geometry_id:2"])
def test_a_target_ends_the_track(simulate, to):
    tracks = mixed_tracks(3)
    tracks.parameters[:, 2] = 0.2
    truth = simulate(tracks, small_tracker(), to=to)
    mean = gp.navigate(tracks, small_tracker(), **SETTINGS, to=to, backend="numpy")
    assert truth.ok.all() and truth.geometry_id.tolist() == mean.geometry_id.tolist()
    assert (truth.ends.status == gp.Status.ok).all() and set(truth.hits.geometry_id) <= {1, 2}
    np.testing.assert_allclose(truth.free_parameters[:, :3], mean.free_parameters[:, :3], atol=3)
    np.testing.assert_allclose(truth.cartesian()[0][:, :3], truth.free_parameters[:, :3], atol=1e-6)
    np.testing.assert_allclose(truth.ends.free_parameters[-1], truth.free_parameters[-1], atol=1e-6)


def test_going_on_from_a_row(simulate):
    first = simulate(mixed_tracks(3), small_tracker(), max_crossings=1)
    assert first.geometry_id.tolist() == [1] * 3
    assert simulate(first, small_tracker(), seed=1).geometry_id.tolist() == [2, 3, 4] * 3
    again = simulate(first, small_tracker(), seed=1, start_layer=True)
    assert again.geometry_id.tolist() == [1, 2, 3, 4] * 3 and (again.energy_lost[::4] > 0).all()


def test_tracks_that_stop_neutrals_and_bad_tracks(simulate):
    momenta = [[0.135, 0, 0], [1, 0, 0], [np.nan, 0, 0], [1, 0, 0]]
    tracks = gp.Tracks.from_momentum([25, 0, 0], momenta, charge=[1, 0, 1, -1], mass=[0.938, 0.94, 0.1, MASSES[1]])
    tracks.parameters[0, 4] = 1 / 0.115
    truth = simulate(tracks, small_tracker())
    assert truth.ends.status[:3].tolist() == [gp.Status.stopped, gp.Status.left_detector, gp.Status.invalid_input]
    proton, neutron = truth[truth.track == 0], truth[truth.track == 1]
    assert proton.status.tolist() == [gp.Status.stopped] and not proton.has_hit.any()
    assert proton.energy_lost[0] == pytest.approx(np.hypot(0.115, 0.938) - 0.938, rel=0.03)  # the air took the rest
    assert (neutron.parameters[:, 2:] == tracks.parameters[1, 2:]).all() and not neutron.energy_lost.any()
    assert not neutron.has_hit.any()


def test_the_time_follows_the_sampled_speed(simulate):
    tracks = gp.Tracks.from_momentum([0, 0, 0], [[0.3, 0, 0]] * 2, charge=1, mass=[0.938, MASSES[1]], time=5.0)
    truth = simulate(tracks, small_tracker(), rows="all")
    proton = truth[truth.track == 0]
    behind = np.append(0.3, 1 / proton.parameters[:-1, 4])  # the air slows it by under 0.5% on a leg
    expected = np.cumsum(proton.path_length * np.hypot(1, 0.938 / behind)) / 299.792458
    np.testing.assert_allclose(proton.parameters[:, 5] - 5, expected, rtol=5e-3)


def test_no_tracks_and_a_pickle(simulate):
    assert len(simulate(mixed_tracks(0), small_tracker()).hits) == 0
    truth = pickle.loads(pickle.dumps(simulate(mixed_tracks(3), small_tracker())))
    assert truth.to_table()["energy_lost"].tolist() == truth.energy_lost.tolist() and len(truth[:2].has_hit) == 2


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"seed": -1}, "seed"),
        ({"seed": 1.5}, "seed"),
        ({"seed": 2**63}, "seed"),
        ({"efficiency": 90}, "from 0 to 1"),
        ({"direction": "backward"}, "direction"),
        ({"layer_loss": "most_probable"}, "whole distribution"),
    ],
)
def test_bad_settings(given, words):
    with pytest.raises(gp.InputError, match=words):
        gp.simulate(mixed_tracks(1), small_tracker(), field="2T", **given)


def test_a_detector_without_resolutions_warns():
    plane = gp.Plane((100, 0, 0), (0, 1, 0), (0, 0, 1), layer="Si", thickness=1)
    tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], charge=1)
    with pytest.warns(gp.GpupropWarning, match="no hits"):
        truth = gp.simulate(tracks, gp.Detector(plane), field="none", backend="numpy")
    assert len(truth) == 1 and len(truth.hits) == 0
