"""Rows for near misses, within a length or within so many errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import gpuprop as gp
from tests.helpers import ORIGIN, X, Y, Z
from tests.navigation.test_through import BIG, TELESCOPE, along_x, plane


def beam(places, errors):
    parameters = [[y, z, 0, np.pi / 2, 1] for y, z in places]
    return gp.Tracks(parameters, gp.Plane(ORIGIN, Y, Z), np.diag([*np.square(errors), 0, 0, 0]))


def test_a_near_miss_meets_no_material_and_leaves_the_end_as_it_is(backend):
    plain, wide = (gp.navigate(along_x(0.26), TELESCOPE, field="none", backend=backend, margin=m) for m in (0, 3))
    assert wide.geometry_id.tolist() == [BIG, BIG + 1] and wide.x_over_x0[1] == 0
    assert_allclose(wide.edge_distance, [24, -2])
    assert wide.parameters[1, 4] == wide.parameters[0, 4]
    assert wide.ends.status.tolist() == [gp.Status.left_detector]
    assert_allclose(wide.ends.free_parameters, plain.ends.free_parameters)


@pytest.mark.parametrize(("margin", "tracks"), [(0, [0, 1, 3, 5]), (0.5, [0, 1, 3, 4, 5, 6])])
def test_each_edge_is_judged_by_the_error_across_it(backend, margin, tracks):
    places = [(0, 0), (55.9, 0), (56.1, 0), (0, -50.29), (0, -50.31), (55.9, 50.29), (55.9, 50.31)]
    options = {"field": "none", "backend": backend, "margin": margin, "margin_sigmas": 3}
    rows = gp.navigate(beam(places, (2, 0.1)), gp.Detector([plane(100)]), **options)
    assert rows.track.tolist() == tracks and rows.ends.crossings.tolist() == np.bincount(tracks, minlength=7).tolist()


def test_a_discs_edges_are_radial_and_azimuthal_for_a_beam_in_slopes(backend):
    detector = gp.Detector([gp.Disc((0, 0, 100), bounds=(20, 50, 0, 1))])
    places = [(30, -2.9), (30, -3.1), (50.25, 0.5), (50.35, 0.5)]
    tracks = gp.Tracks(
        [[x, y, 0, 0, 1] for x, y in places], gp.Plane(ORIGIN, X, Y), np.diag([0.01, 1, 0, 0, 0]), angles="slopes"
    )
    assert gp.navigate(tracks, detector, field="none", backend=backend, margin_sigmas=3).track.tolist() == [0, 2]


def test_scattering_alone_decides_and_the_rows_are_those_of_propagate(backend):
    """Every plane is missed by 1 mm, and the error grows along the track."""
    foil = plane(10, layer="Fe", thickness=2)
    planes = [plane(x, bounds=(1, 5, -5, 5)) for x in (20, 40, 200, 210)] + [plane(300, layer="Si", thickness=1)]
    detector = gp.Detector([foil, *planes], sensitive=[False] + [True] * 5)
    tracks, options = along_x(0.0), {"field": "none", "scattering": "highland", "backend": backend}
    tracks.covariance = None
    rows = gp.navigate(tracks, detector, margin_sigmas=2, to="plane:x=400", **options)
    assert rows.geometry_id.tolist() == [3, 4, 5, 2**64 - 1] and rows.covariance is None
    legs = gp.propagate(tracks, [foil, *planes[2:], plane(400)], **options)
    assert_allclose(rows.jacobian_from_start(), legs.jacobian_from_start()[1:], atol=1e-8)
    assert_allclose(rows.noise[1:], legs.noise[2:], atol=1e-15)
    assert_allclose(rows.noise[0], legs.jacobian[1] @ legs.noise[0] @ legs.jacobian[1].T, atol=1e-12)
    assert_allclose(rows.x_over_x0, [2 / 17.57, 0, 1 / 93.7, 0], rtol=1e-2)

    first = gp.navigate(tracks, detector, margin_sigmas=2, max_crossings=2, **options)
    assert first.geometry_id.tolist() == [3, 4] and first.ends.status.tolist() == [gp.Status.ok]
    assert_allclose(first.ends.path_length, 210)


def test_soft_tracks_lose_no_near_miss_that_a_huge_margin_finds(backend):
    rng, sides = np.random.default_rng(3), np.arange(12) * np.pi / 6
    normal = np.column_stack([np.cos(sides), np.sin(sides), 0 * sides])
    staves = [
        gp.Plane(r * normal, np.cross(Z, normal), Z, bounds=(-r / 5, r / 5, -300, 300), layer="Si", thickness=1)
        for r in (50, 120, 200)
    ]
    count, detector = 4 if backend == "numpy" else 200, gp.Detector(staves)
    parameters = rng.uniform([0, 0, -3, 0.6, 2], [0, 0, 3, 2.5, 7], (count, 5))
    tracks = gp.Tracks(parameters, gp.Line(), np.diag([0.01, 0.01, 1e-4, 1e-5, 0.01]))
    options = {"field": "2T", "particle": "pion", "scattering": "highland", "backend": backend, "max_turns": 0.2}
    every, rows = (gp.navigate(tracks, detector, **options, **m) for m in ({"margin": 1000}, {"margin_sigmas": 3}))
    half = np.column_stack([np.array([10, 24, 40])[every.geometry_id // 12], np.full(len(every), 300)])
    near = (abs(every.parameters[:, :2]) - half <= 3 * np.sqrt(every.covariance[:, [0, 1], [0, 1]])).all(axis=1)
    near |= every.edge_distance >= 0
    assert (rows.edge_distance < 0).any()
    found = cdist(every.free_parameters, rows.free_parameters).min(axis=1) < 1e-2
    cosine = (normal[every.geometry_id % 12] * every.free_parameters[:, 3:6]).sum(axis=1)
    assert found[near & (abs(cosine) > np.cos(np.radians(80)))].all()
    assert_array_equal([rows.track, rows.geometry_id], [every.track[near & found], every.geometry_id[near & found]])
    assert_allclose(rows.parameters, every.parameters[near & found], atol=1e-3)


def test_errors_are_needed_and_no_tracks_are_not():
    options = {"field": "none", "backend": "numpy", "margin_sigmas": 3}
    with pytest.raises(gp.InputError, match="needs errors"):
        gp.navigate(gp.Tracks.from_momentum(ORIGIN, X, 1), TELESCOPE, **options)
    assert len(gp.navigate(along_x(0.0)[:0], TELESCOPE, **options)) == 0
    assert len(gp.navigate(beam([(np.nan, 0), (99, 0)], (1, 1)), TELESCOPE, **options)) == 0
