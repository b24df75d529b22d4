"""Crossing the layer that a track starts on, in navigate and in propagate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import ORIGIN, Z
from tests.navigation.test_through import BIG, TELESCOPE, along_x, hits, plane

BARREL = gp.Detector(
    gp.Cylinder(ORIGIN, Z, [40, 100, 100, 150, 300], bounds=(-np.inf, np.inf, -900, 900), layer="Si", thickness=1.0),
    sensitive=[True, True, True, False, True],
)
PERIGEES = gp.Tracks([[0.1, -2, 0.3, 1.2, 0.5], [-0.2, 3, 2.0, 2.1, -4.0]], gp.Line(), 1e-6 * np.eye(5))
BACK = {"direction": "backward", "start_layer": True}


def last_rows(rows):
    return rows[np.cumsum(rows.ends.crossings) - 1]


@pytest.mark.parametrize("material", [None, "argon"])
def test_a_track_returns_to_its_perigee_over_the_same_surfaces(backend, material):
    options = {"field": "2T", "particle": "pion", "material": material, "scattering": "highland", "backend": backend}
    out = gp.navigate(PERIGEES, BARREL, **options)
    back = gp.navigate(last_rows(out), BARREL, to="perigee", **BACK, **options)
    assert back.geometry_id.tolist() == [4, 2, 1, 0, 2**64 - 1] * 2
    assert_allclose(last_rows(back).parameters[:, :2], PERIGEES.parameters[:, :2], rtol=0, atol=1e-4)
    assert_allclose(last_rows(back).parameters[:, 2:], PERIGEES.parameters[:, 2:], rtol=1e-6)


def test_tracks_return_through_the_generic_detector(read_detector):
    detector, rng = read_detector("generic/material-map.json.gz"), np.random.default_rng(1)
    tracks = gp.Tracks(rng.uniform([-1, -50, -3, 0.3, 0.1], [1, 50, 3, 2.8, 1], (100, 5)), gp.Line())
    out = gp.navigate(tracks, detector, field="2T")
    back = gp.navigate(last_rows(out), detector, field="2T", to="perigee", **BACK)
    assert_allclose(last_rows(back).parameters[:, :2], tracks.parameters[:, :2], rtol=0, atol=1e-4)


def test_a_hit_outside_its_bounds_is_undone_and_a_near_miss_is_not(backend):
    options, tracks = {"field": "none", "backend": backend}, along_x(0.1, 0.3)
    for out in ({"through": hits([0, 1], [BIG + 2] * 2)}, {"margin": 45}):
        rows = last_rows(gp.navigate(tracks, TELESCOPE, **out, **options))
        assert rows.geometry_id.tolist() == [BIG + 2] * 2
        back = gp.navigate(rows, TELESCOPE, to="plane:x=0", **BACK, **options)
        assert_allclose(last_rows(back).parameters[:, 4], 1, rtol=1e-9)
        ahead = gp.propagate(rows, "plane:x=250", start_layer=True, **options)
        assert_allclose(ahead.parameters[:, 4], gp.navigate(tracks, TELESCOPE, **options).parameters[[1, 3], 4])


@pytest.mark.parametrize("options", [{}, {"direction": "backward"}, {"radiation": True, "precision": "float32"}])
def test_propagate_undoes_its_own_layer(propagate, options):
    options = options | {"field": "2T", "scattering": "highland"}
    out = propagate(PERIGEES, "cylinder:r=100,layer=Fe,thickness=2", **options | {"direction": "auto"})
    back = propagate(out, "perigee", start_layer=True, **options)
    single = "precision" in options
    assert_allclose(back.parameters, PERIGEES.parameters, rtol=0, atol=1e-3 if single else 1e-5)
    assert_allclose(back.jacobian @ out.jacobian, [np.eye(5)] * 2, atol=1e-2 if single else 1e-4)
    assert back.track is None and (back.noise[:, 2, 2] > 0).all()


def test_a_start_layer_is_a_first_target_without_a_row(propagate):
    start, options = plane(0, layer=["Fe", ""], thickness=[3.0, 0.0]), {"field": "2T", "scattering": "highland"}
    tracks = gp.Tracks([[1, 2, 0.1, 1.5, 1.0]] * 2, start, 1e-6 * np.eye(5))
    targets = [plane(100, layer="Si", thickness=1), gp.PathLength(50)]
    rows, expected = (
        propagate(tracks, targets, start_layer=True, **options),
        propagate(tracks, [start, *targets], **options),
    )
    kept = [1, 2, 4, 5]
    assert rows.track.tolist() == [0, 0, 1, 1]
    assert_allclose(rows.parameters, expected.parameters[kept], atol=1e-9)
    assert_allclose(rows.covariance, expected.covariance[kept], rtol=1e-7, atol=1e-15)
    assert_allclose(rows.jacobian_from_start(), expected.jacobian_from_start()[kept], atol=1e-8)


def test_layers_that_would_be_lost_or_doubled_give_warnings():
    options = {"field": "none", "backend": "numpy"}
    with pytest.warns(gp.GpupropWarning, match="has no layer"):
        gp.propagate(PERIGEES, "cylinder:r=10", start_layer=True, **options)
    beyond = gp.navigate(along_x(0.0), TELESCOPE, to="plane:x=400,layer=Fe,thickness=1", **options)[-1]
    with pytest.warns(gp.GpupropWarning, match="start on another"):
        gp.navigate(beyond, TELESCOPE, **BACK, **options)
    with pytest.warns(gp.GpupropWarning, match="twice"):
        gp.navigate(along_x(0.0), TELESCOPE, to=TELESCOPE.surfaces(BIG + 1), **options)


def test_the_commands_take_it(cli):
    options = {"field": "none", "backend": "numpy"}
    np.savetxt("in.csv", [[0, 0, 0.1, 1.5, 1]], delimiter=",", header="l0,l1,phi,theta,qop", comments="")
    start = "plane:x=0,layer=Fe,thickness=5"
    cli(f"propagate in.csv -o out.h5 --field none --backend numpy --from {start} --to plane:x=9 --start-layer")
    expected = gp.propagate(gp.read_tracks("in.csv", from_=start), "plane:x=9", start_layer=True, **options)
    assert_array_equal(gp.read_tracks("out.h5").parameters, expected.parameters)
    assert expected.parameters[0, 4] > 1.005

    gp.write_tracks("hit.h5", gp.navigate(along_x(0.3), TELESCOPE, through=hits([0], [BIG + 2]), **options))
    gp.navigate_file("hit.h5", "back.h5", detector=TELESCOPE, to="plane:x=0", **BACK, **options)
    assert_allclose(gp.read_tracks("back.h5").parameters[-1, 4], 1, rtol=1e-9)
