"""Tracks keep their particle from one run to the next."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import ORIGIN, X, Z, at_x, from_origin

LIGHT, PROTON, NEUTRON = 299.792458, 0.93827209, 0.939565
INNER, OUTER = (gp.Cylinder(ORIGIN, Z, r, layer="Si", thickness=1) for r in (100, 300))
OPTIONS = {"field": "none", "scattering": "highland", "time": True}
ON_NUMPY = OPTIONS | {"backend": "numpy"}


def first_leg(particle, **options):
    return gp.propagate(from_origin([1 / 0.3, -1 / 0.3]), INNER, particle=particle, **ON_NUMPY | options)


def assert_same_rows(found, expected):
    assert expected.ok.all()
    assert_allclose(found.parameters, expected.parameters, rtol=1e-12, atol=1e-12)
    assert_allclose(found.covariance, expected.covariance, rtol=1e-9, atol=1e-18)


def test_a_result_goes_on_as_its_particle(propagate):
    # In turn and thrice, since small calls of one kind share their set-up.
    for particle in ["proton", "muon", gp.Particle(0.2, 2)] * 3:
        first = first_leg(particle)
        expected = propagate(first, OUTER, particle=particle, **OPTIONS)
        for start in (first, first[:], first[[0, 1]], pickle.loads(pickle.dumps(first))):
            second = propagate(start, OUTER, **OPTIONS)
            assert_same_rows(second, expected)
            assert second.settings == expected.settings


def test_a_protons_time_of_flight(propagate):
    result = from_origin(1 / 0.3)
    for x, named in ((100, {"particle": "proton"}), (200, {}), (300, {})):
        result = propagate(result, at_x(x), field="none", time=True, **named)
    assert_allclose(result.parameters[0, 5], 300 * np.hypot(1, PROTON / 0.3) / LIGHT, rtol=1e-7)


def test_a_named_particle_wins(propagate):
    first = first_leg("proton")
    bare = gp.Tracks(first.parameters, first.surface, first.covariance)
    assert_same_rows(propagate(first, OUTER, particle="muon", **OPTIONS), propagate(bare, OUTER, **OPTIONS))


def test_navigation_takes_and_leaves_the_particle(backend):
    options = OPTIONS | {"backend": backend}
    first = gp.navigate(from_origin(1 / 0.3), gp.Detector(INNER), particle="proton", **options)
    assert_same_rows(*(gp.navigate(first, gp.Detector(OUTER), particle=p, **options) for p in (None, "proton")))


@pytest.mark.parametrize("particle", ["proton", gp.Particle(0.2, 2)])
def test_a_results_file_keeps_its_particle(tmp_path, particle):
    first, path, out = first_leg(particle), tmp_path / "first.h5", tmp_path / "out.h5"
    first.extra["geometry_id"] = np.zeros(2, int)
    gp.write_tracks(path, first)
    gp.write_tracks(tmp_path / "moved.h5", gp.read_tracks(path, from_=INNER))
    expected = gp.propagate(first, OUTER, particle=particle, **ON_NUMPY)
    for name in ("first.h5", "moved.h5"):
        assert_same_rows(gp.propagate(gp.read_tracks(tmp_path / name), OUTER, **ON_NUMPY), expected)
    gp.propagate_file(path, out, to=OUTER, **ON_NUMPY)
    assert_same_rows(gp.read_tracks(out), expected)
    assert gp.read_tracks(out).settings["mass"] == first.settings["mass"]
    for start in (None, "geometry_id"):  # the second has the job convert its input first
        gp.navigate_file(path, out, detector=gp.Detector([INNER, OUTER]), from_=start, overwrite=True, **ON_NUMPY)
        assert_allclose(gp.read_tracks(out).parameters, expected.parameters, atol=1e-9)


def test_a_job_joins_results_of_different_particles(tmp_path):
    particles = ["muon", "proton", gp.Particle(0.2, 2)]
    paths = [tmp_path / f"{i}.h5" for i in range(3)]
    for path, particle in zip(paths, particles, strict=True):
        gp.write_tracks(path, first_leg(particle))
    gp.propagate_file(paths, tmp_path / "out.h5", to=OUTER, **ON_NUMPY)
    joined = gp.read_tracks(tmp_path / "out.h5")
    assert_array_equal(joined.charge, [1, -1, 1, -1, 2, -2])
    for i, particle in enumerate(particles):
        expected = gp.propagate(first_leg(particle), OUTER, particle=particle, **ON_NUMPY)
        assert_same_rows(joined[2 * i : 2 * i + 2], expected)


@pytest.mark.parametrize(
    ("own", "named", "mass"), [({"mass": NEUTRON}, None, NEUTRON), ({}, "neutron", NEUTRON), ({}, None, 0.0)]
)
def test_a_neutral_flies_straight_at_its_speed(propagate, own, named, mass):
    tracks = gp.Tracks.from_momentum(ORIGIN, X, 0, **own)
    assert_allclose(tracks.cartesian()[0], [[0, 0, 0, 1, 0, 0]], atol=1e-15)
    halfway = propagate(tracks, at_x(500), field="2T", particle=named)
    assert_allclose(halfway.to_table()["mass"], mass, rtol=1e-6)
    result = propagate(halfway, at_x(1500), field="2T", time=True)
    assert_allclose(result.parameters[0, [0, 4, 5]], [0, 1, 1000 * np.hypot(1, mass) / LIGHT], rtol=1e-6, atol=1e-12)


def test_a_slow_neutral_does_not_turn(backend):
    tracks = gp.Tracks.from_momentum(ORIGIN, 0.01 * X, 0, mass=NEUTRON)
    result = gp.navigate(tracks, gp.Detector([INNER, OUTER]), field="2T", time=True, backend=backend)
    assert_allclose(result.parameters[:, 5], np.array([100, 300]) * np.hypot(1, NEUTRON / 0.01) / LIGHT)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("x,y,z,px,py,pz,pdg_id\n0,0,0,1,0,0,2112", None),
        ("x,y,z,px,py,pz\n0,0,0,1,0,0", "neutron"),
        ("d0,z0,phi,eta,pt,pdg_id\n0,0,0,0,1,2112", None),
        (f"d0,z0,phi,eta,p,charge,mass\n0,0,0,0,1,0,{NEUTRON}", None),
    ],
)
def test_a_neutral_from_a_table_has_its_speed(tmp_path, text, named):
    path, out = tmp_path / "in.csv", tmp_path / "out.h5"
    path.write_text(text + "\n")
    gp.propagate_file(path, out, to=at_x(1000), field="2T", time=True, particle=named, backend="numpy")
    assert_allclose(gp.read_tracks(out).parameters[0, [0, 5]], [0, 4.577], atol=5e-4)


@pytest.mark.parametrize(("own", "named"), [({"mass": NEUTRON, "charge": 0}, None), ({}, "neutron")])
def test_a_neutral_without_a_momentum_has_no_speed(propagate, own, named):
    with pytest.warns(gp.GpupropWarning, match="speed of light"):
        propagate(from_origin(0.0, **own), at_x(100), field="none", time=True, particle=named)
