"""The generator, and that a track's fate depends only on the seed and on its own id."""

import numpy as np
import pytest
from scipy import stats

import gpuprop as gp
from gpuprop.formulae.random_numbers import Draw, Stream, normals, philox
from tests.simulation.setups import SETTINGS, mixed_tracks, small_tracker

# The known answers of Philox4x32-10 that its authors publish with Random123: the counter, the key, and the result.
KNOWN = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
def test_the_published_vectors(counter, key, expected):
    assert np.ravel(philox(counter, key)).tolist() == expected


def test_neighbouring_tracks_and_places_get_independent_gaussians():
    tracks = np.arange(20_000.0)
    values = np.vstack([normals(np, Stream(1, 0, tracks, 0, place), Draw.soft) for place in (0, 1)])
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-3
    correlations = np.corrcoef(np.vstack([values, np.roll(values, 1, axis=1)]))
    assert abs(correlations - np.eye(16)).max() < 4.5 / np.sqrt(len(tracks))


def same(first, second):
    np.testing.assert_array_equal(first.free_parameters, second.free_parameters)
    np.testing.assert_array_equal(first.energy_lost, second.energy_lost)
    np.testing.assert_array_equal(first.has_hit, second.has_hit)


@pytest.mark.parametrize("tails", [True, False])
def test_every_backend_draws_what_numpy_draws(backend, tails):
    """With ids and a seed that fill all 64 bits. Rounding is all that differs, so the tolerance of a step bounds it."""
    tracks = mixed_tracks(6)
    tracks.id = np.arange(6, dtype=np.uint64) + np.uint64(2**63 + 2**31)
    given = SETTINGS | {"seed": 2**62 + 2**31 + 5, "tails": tails}
    expected, found = (gp.simulate(tracks, small_tracker(), **given, backend=each) for each in ("numpy", backend))
    assert found.geometry_id.tolist() == expected.geometry_id.tolist() and len(found) > 20
    np.testing.assert_allclose(found.free_parameters, expected.free_parameters, atol=1e-4)
    np.testing.assert_allclose(found.hits.l0, expected.hits.l0, atol=1e-4)


def test_a_track_does_not_depend_on_its_neighbours_or_the_threads(backend):
    count = 50 if backend == "cpu" else 6
    tracks, given = mixed_tracks(count), SETTINGS | {"backend": backend, "seed": 3, "efficiency": 0.8}
    tracks.id = [f"track {i}" for i in range(count)]
    whole = gp.simulate(tracks, small_tracker(), **given, threads=2)
    chosen = np.arange(count)[::-2]
    part = gp.simulate(tracks[chosen], small_tracker(), **given, threads=1)
    same(part, whole[np.concatenate([np.flatnonzero(whole.track == each) for each in chosen])])
    np.testing.assert_array_equal(part.hits.l0[part.hits.track == 0], whole.hits.l0[whole.hits.track == count - 1])


def test_a_muon_is_the_same_with_electrons_beside_it_or_without(backend):
    if backend == "cuda":
        pytest.skip("it would compile a kernel for this alone")
    tracks, given = mixed_tracks(6), SETTINGS | {"backend": backend}
    whole = gp.simulate(tracks, small_tracker(), **given)
    same(gp.simulate(tracks[:1], small_tracker(), **given), whole[whole.track == 0])


def test_ids_of_any_type_and_repeated_ids():
    tracks = gp.Tracks.from_momentum([0, 0, 0], [[1, 0, 0]] * 3, charge=1)
    plane = gp.Detector(gp.Plane((100, 0, 0), (0, 1, 0), (0, 0, 1), resolution=1.0))

    def hits(ids, seed=0):
        tracks.id = ids
        with pytest.warns(gp.GpupropWarning) as caught:  # there is no material
            found = gp.simulate(tracks, plane, field="none", backend="numpy", seed=seed).hits.l0.tolist()
        return found, any("same id" in str(each.message) for each in caught)

    by_index, _ = hits(None)
    assert len(set(by_index)) == 3 and hits(None, seed=1)[0] != by_index
    assert hits([2, 1, 0]) == hits([2.0, 1.0, 0.0]) == (by_index[::-1], False)
    assert hits([7, 7, 8]) == (by_index, True)
    assert len(set(hits([-1, 0.5, 0.25])[0])) == 3
