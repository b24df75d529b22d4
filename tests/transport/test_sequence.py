import functools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop import Status
from gpuprop.surfaces import Kind
from tests.helpers import (
    ELECTRON,
    MUON,
    ORIGIN,
    X,
    Y,
    Z,
    assert_same_bits,
    at_x,
    at_z,
    from_origin,
    lopsided_map,
    spray,
)


def test_legs_multiply_to_the_direct_run(propagate):
    run = functools.partial(propagate, spray(4), field=lopsided_map(), material="CsI", tolerance=1e-8)
    legs, direct = run([at_x(100), at_x(250), at_x(400)]), run(at_x(400))
    assert_array_equal(legs.track, np.repeat(np.arange(4), 3))
    assert_allclose(
        legs.jacobian[2::3] @ legs.jacobian[1::3] @ legs.jacobian[::3], direct.jacobian, rtol=1e-6, atol=1e-9
    )
    assert_allclose(legs.covariance[2::3], direct.covariance, rtol=1e-6)
    assert_allclose(legs.path_length.reshape(4, 3).sum(axis=1), direct.path_length)


def test_own_lists_and_failures(propagate):
    tracks = from_origin([1, 1, 10, -1], id=np.array([5, 6, 7, 2**63], np.uint64), extra={"x": [1, 2, 3, 4]})
    x = np.array([50.0, 90, 100, 500, 120, 70])
    result = propagate(tracks, gp.Sequences(at_x(x), [0, 0, 2, 2, 2, 3], {"x": x}), field="2T", path_limit=1500)
    assert_array_equal(result.status, [0, 0, 0, Status.not_reached, Status.not_reached, 0])
    assert result.id.tolist() == [5, 5, 7, 7, 7, 2**63]
    assert_array_equal([result.extra["x"], result.extra["target_x"]], [[1, 1, 3, 3, 3, 4], x])
    assert np.isnan(result.parameters[3:5]).all() and np.isnan(result.path_length[4])
    assert_array_equal(result.free_parameters[4], result.free_parameters[3])
    assert_array_equal(result.covariance[5], propagate(tracks[3], at_x(70), field="2T").covariance[0])


@pytest.mark.filterwarnings("ignore:a track along z")
def test_a_track_along_z(propagate):
    planes, options = [at_z(100), gp.Disc(200 * Z)], {"field": "2T"}
    bare = propagate(from_origin(1, theta=0.0, surface=at_z(0), covariance=False), planes, jacobian=False, **options)
    derived = propagate(from_origin(1, theta=0.0, surface=at_z(0)), planes, **options)
    assert_array_equal([bare.status, derived.status], [[Status.ok] * 2, [Status.singular] * 2])
    for result in (bare, derived):
        assert_allclose(result.free_parameters, [[0, 0, z, 0, 0, 1, 1] for z in (100, 200)], atol=1e-12)
        assert_array_equal(result.parameters, [[0, 0, 0, 0, 1]] * 2)


@pytest.mark.parametrize(
    ("phi", "theta", "first", "last"),
    [
        (0.0, 0.0, at_z(0), at_z(300)),
        (0.0, 0.0, gp.Disc(ORIGIN, layer="Si", thickness=2), at_z(300)),
        (0.0, 0.0, gp.Line(), at_z(300)),
        (0.0, np.pi / 2, gp.Plane(ORIGIN, Z, X), at_x(300)),
    ],
    ids=["pole", "a disc's centre", "along a line", "tangent"],
)
@pytest.mark.filterwarnings("ignore:a track along z")
def test_the_covariance_passes_a_singular_row(propagate, phi, theta, first, last):
    tracks = from_origin(1, phi, theta, surface=gp.Plane(ORIGIN, Y, np.cross(X + Z, Y)))
    run = functools.partial(propagate, field=Y, tolerance=1e-7, direction="forward")
    legs = run(tracks, [first, last])
    assert_array_equal(legs.status, [Status.singular, Status.ok])
    if first.thickness:  # the same layer as a plane, seen from just off the pole
        tracks = from_origin(1, phi, 1e-9, surface=tracks.surface)
        direct = run(tracks, [at_z(0, layer="Si", thickness=2), last])[1]
    else:
        direct = run(tracks, last)
    assert_allclose(legs.covariance[1], direct.covariance[0], rtol=1e-6, atol=1e-13)
    if first.kind != Kind.line:  # from which no track along it has derivatives
        again = run(gp.Tracks(legs.parameters[0], first), last)
        assert_allclose(legs.jacobian[1], again.jacobian[0], atol=1e-9)


def test_each_leg_has_its_own_volume(propagate):
    run = functools.partial(propagate, field=lopsided_map())
    legs = run(spray(3), [at_x(100, volume="none"), at_x(200), at_x(300, volume="Fe")], material="CsI")
    one_by_one = spray(3)
    for x, material in ((100, None), (200, "CsI"), (300, "Fe")):
        one_by_one = run(one_by_one, at_x(x), material=material)
    for name in ("parameters", "jacobian", "covariance", "path_length"):
        assert_allclose(getattr(legs, name)[2::3], getattr(one_by_one, name), rtol=1e-10, atol=1e-16)


def test_no_neighbour_changes_a_bit(propagate):
    """Each track alone takes another variant of the kernels than the mixture does."""
    rng, legs = np.random.default_rng(0), [3, 1, 0, 4, 2, 4, 3, 1, 2, 4]
    owner = np.repeat(np.arange(10), legs)
    x = 60.0 * (1 + np.concatenate([np.arange(count) for count in legs]))
    kind = np.where(owner == 0, Kind.plane, rng.choice([Kind.plane, Kind.line, Kind.cylinder, Kind.disc], len(x)))
    center = np.outer(np.where(kind == Kind.cylinder, 0, x), X)
    layer = np.where((owner == 0) | (kind == Kind.line), "", rng.choice(["", "Si", "Pb"], len(x)))
    volume = np.where(owner == 0, "", rng.choice(["", "air", "Be"], len(x)))
    surfaces = gp.Surface(kind, center, Y, Z, x * (kind == Kind.cylinder), layer=layer, thickness=1, volume=volume)
    tracks = spray(10, size=6)
    tracks.mass = np.where(np.arange(10) == 5, ELECTRON, MUON)
    run = functools.partial(propagate, field="2T", scattering="highland")
    mixed = run(tracks, gp.Sequences(surfaces, owner))
    assert mixed.ok.all()
    for chosen in ([0], [5], [3, 4, 9]):
        rows = np.flatnonzero(np.isin(owner, chosen))
        with warnings.catch_warnings(action="ignore", category=gp.GpupropWarning):  # track 0 has no material
            alone = run(tracks[chosen], gp.Sequences(surfaces[rows], np.searchsorted(chosen, owner[rows])))
        alone.track = owner[rows]
        assert_same_bits(alone, mixed[rows])


@pytest.mark.parametrize(("material", "length", "qop"), [("air", 1000, 0.1), ("Fe", 500, 0.8)])
def test_scattering_does_not_depend_on_how_a_volume_is_cut(propagate, material, length, qop):
    tracks = gp.Tracks([0, 0, 0, np.pi / 2, qop], at_x(0), np.zeros((5, 5)))
    run = functools.partial(propagate, tracks, field="none", material=material, scattering="highland")
    whole = np.diag(run(at_x(length)).covariance[0])
    for count in (10, 100):
        cut = np.diag(run([at_x(x) for x in np.linspace(0, length, count + 1)[1:]]).covariance[-1])
        assert_allclose(cut[2:], whole[2:], rtol=1e-4)
        assert_allclose(cut[:2], whole[:2], rtol=0.1)


def test_no_targets(propagate):
    result = propagate(spray(2), gp.Sequences(at_x(1), []), field="2T")
    assert result.jacobian.shape == (0, 5, 5) and len(result.track) == 0
