"""What must hold of any navigation, on random detectors at the default settings. None needs a reference."""

import functools
import os

import numpy as np
import pytest

import gpuprop as gp
from tests.helpers import X, Y, assert_same_bits
from tests.navigation.worlds import World

MORE = bool(os.environ.get("GPUPROP_ALL_TESTS"))
TRACKS = {"cpu": 400 if MORE else 40, "numpy": 8, "cuda": 4}
SEEDS = {"cpu": range(6 if MORE else 2), "numpy": range(2), "cuda": range(2)}
POSITION = 1e-2  # mm: a hundred steps at the tolerance


@pytest.fixture
def worlds(backend):
    """Each with its own navigate. Every second one is filled with gas."""
    for_seed = [(World.random(seed, TRACKS[backend]), "Ar" if seed % 2 else None) for seed in SEEDS[backend]]
    options = {"backend": backend, "scattering": "highland"}
    return [(each, functools.partial(gp.navigate, field=each.field, material=gas, **options)) for each, gas in for_seed]


def assert_same_lists(a, b):
    assert len(a) > len(a.ends)
    np.testing.assert_array_equal(a.track, b.track)
    np.testing.assert_array_equal(a.geometry_id, b.geometry_id)
    np.testing.assert_array_equal(a.status, b.status)


def test_turning_and_shifting_everything_changes_no_list(worlds):
    for seed, (world, navigate) in enumerate(worlds):
        moved = world.moved(seed, np.array([3000.0, -700.0, 1500.0]))
        here, there = (
            navigate(world.tracks, world.detector()),
            navigate(moved.tracks, moved.detector(), field=moved.field),
        )
        assert_same_lists(here, there)
        np.testing.assert_allclose(there.path_length, here.path_length, rtol=1e-4, atol=POSITION)


def test_material_too_thin_to_matter_changes_no_list(worlds):
    for world, navigate in worlds:
        bare, thin = (navigate(world.tracks, world.detector(scale), scattering="none") for scale in (0.0, 1e-9))
        assert_same_lists(bare, thin)
        np.testing.assert_allclose(thin.path_length, bare.path_length, rtol=1e-4, atol=POSITION)


def test_a_distant_passive_surface_changes_no_row(worlds):
    wall = gp.Plane((9000, -8000, 7000), X, Y, bounds=(-1, 1, -1, 1), layer="Pb", thickness=1)
    hall = gp.Plane((-9000, 8000, -7000), X, Y, bounds=(-1, 1, -1, 1))
    for world, navigate in worlds:
        alone, among = (navigate(world.tracks, world.detector(more=more), max_turns=1.5) for more in ([], [wall, hall]))
        assert len(alone) > len(world.tracks)
        assert_same_bits(alone, among)


def through_memory(rows, folder):
    return rows


def through_hdf5(rows, folder):
    gp.write_tracks(folder / "rows.h5", rows, overwrite=True)
    return gp.read_tracks(folder / "rows.h5")


def through_csv(rows, folder):
    gp.write_tracks(folder / "rows.csv", rows, overwrite=True)
    return gp.read_tracks(folder / "rows.csv")


@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("through", [through_memory, through_hdf5, through_csv])
def test_a_restart_from_any_row_gives_the_rest_of_the_run(worlds, backend, through, direction, tmp_path):
    """A restart has its own max_turns, so it may go on beyond the unbroken run."""
    if backend != "cpu" and (through is not through_memory or direction == "backward"):
        worlds = worlds[:1]
    for world, navigate in worlds:
        detector = world.detector()
        whole = navigate(world.tracks, detector, particle="pion", direction=direction)
        starts = np.flatnonzero(whole.ok)
        rest = navigate(through(whole[starts], tmp_path), detector, direction=direction)

        left = np.cumsum(whole.ends.crossings)[whole.track[starts]] - starts - 1
        assert (rest.ends.crossings >= left).all()
        place = np.arange(len(rest)) - np.searchsorted(rest.track, rest.track)
        shared = place < left[rest.track]
        rest, expected = rest[shared], whole[(starts[rest.track] + 1 + place)[shared]]
        assert len(rest) > len(world.tracks)
        np.testing.assert_array_equal(rest.geometry_id, expected.geometry_id)
        np.testing.assert_array_equal(rest.status, expected.status)
        np.testing.assert_allclose(rest.path_length, expected.path_length, rtol=0, atol=POSITION)
        np.testing.assert_allclose(rest.free_parameters[:, :3], expected.free_parameters[:, :3], rtol=0, atol=POSITION)
        np.testing.assert_allclose(rest.free_parameters[:, 3:], expected.free_parameters[:, 3:], rtol=1e-5, atol=1e-4)


def test_float32_rows_far_from_the_origin_lie_on_their_surfaces(worlds):
    """Each coordinate is rounded by up to 0.004 mm there, in every step."""
    for world, navigate in worlds[::2]:
        world = world.moved(0, np.array([0, 0, 1e5]))
        result = navigate(world.tracks, world.detector(), precision="float32", max_turns=1.5)
        result = result[result.ok]
        np.testing.assert_allclose(result.cartesian()[0][:, :3], result.free_parameters[:, :3], rtol=0, atol=0.1)
