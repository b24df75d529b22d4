"""Known misalignments are found again from simulated hits, and what the hits leave open is refused."""

import numpy as np
import pytest

import gpuprop as gp
from tests.alignment import setups
from tests.alignment.setups import (
    BEAM,
    MOMENTUM,
    PLANES,
    WIDTH,
    beam,
    misalignments,
    momenta,
    observed,
    planes,
    telescope,
)
from tests.conftest import needs
from tests.fitting.setups import SILICON, X, Y, Z, assert_normal, cylinders, perigees, select
from tests.helpers import MUON

SIGMAS = 4.5
IN_PLANE = [0, 1, 5]  # u, v and rw


@pytest.fixture
def rng():
    return np.random.default_rng(26)


def align(trial, backend="numpy", **options):
    usual = BEAM | {"free": "u,v,rw", "fixed": [0, 5], "backend": backend}
    return gp.align(trial.hits, trial.detector, **usual | options)


def assert_recovered(trial, aligned):
    """Just what was off is free, and is found within its error, which is small beside it."""
    pulls, off = trial.pulls(aligned), trial.true != 0
    assert (np.isfinite(pulls) == off).all()
    assert abs(pulls[off]).max() < SIGMAS
    moved = off[aligned.geometry_id]
    assert (aligned.errors[moved] < 0.2 * abs(trial.true[off])).all() and not aligned.corrections[~moved].any()


def assert_unit_width(pulls, independent):
    """The pulls along one track's modules are correlated, so fewer of them count."""
    assert abs(pulls.mean()) < SIGMAS / np.sqrt(independent)
    assert abs(pulls.std() - 1) < SIGMAS / np.sqrt(2 * independent)


def test_a_telescope(backend, rng):
    trial = telescope(rng, 50)
    aligned = align(trial, backend)
    assert_recovered(trial, aligned)
    assert not len(aligned.too_few_hits)
    found, expected = (
        each.surfaces(range(6))
        for each in (aligned.detector, trial.detector.moved(aligned.geometry_id, aligned.corrections))
    )
    for name in ("center", "u", "v"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-12)


def test_the_errors_of_a_telescope_in_closed_form(rng):
    """The least squares of straight lines, with Highland's angle in the hits' covariance."""
    count, depth, beta = 100, 0.3 / 93.7, MOMENTUM / np.hypot(MOMENTUM, MUON)
    angle = 0.0136 / (beta * MOMENTUM) * np.sqrt(depth) * (1 + 0.038 * np.log(depth / beta**2))
    levers = np.maximum(PLANES[:, None] - PLANES, 0)
    weight = np.linalg.inv(WIDTH**2 * np.eye(6) + angle**2 * levers @ levers.T)
    line = np.c_[np.ones(6), PLANES]
    weight -= weight @ line @ np.linalg.solve(line.T @ weight @ line, line.T @ weight)
    expected = np.sqrt(np.linalg.inv(count * weight[1:5, 1:5]).diagonal())

    aligned = align(telescope(rng, count, "u,v"), free="u,v")
    inner = np.isin(aligned.geometry_id, range(1, 5))
    np.testing.assert_allclose(aligned.errors[inner, :2].T, [expected] * 2, rtol=5e-3)


@pytest.mark.parametrize(
    ("trials", "on"), [(30, "numpy"), pytest.param(250, "cpu", marks=needs("cpu"))], ids=["few", "many"]
)
def test_pulls_of_telescopes(rng, trials, on):
    trial = telescope(rng, 20, copies=trials, backend=on)
    pulls = trial.pulls(align(trial, on, fixed=setups.outer_planes(trials))).reshape(trials, 6, 6)[:, 1:5, IN_PLANE]
    assert_normal(pulls.reshape(trials, -1))
    assert_unit_width(pulls, 3 * trials)


def test_all_six_parameters_in_a_wide_beam(rng):
    free = "u,v,w,ru,rv,rw"
    trial = telescope(rng, 200, free, spread=0.15)
    assert_recovered(trial, align(trial, free=free))


@pytest.mark.parametrize(
    "free", ["u,v,rw 2=u", {1: "u,v,rw", 2: "u", 3: "u,v,rw", 4: "u,v,rw"}], ids=["text", "mapping"]
)
def test_a_plane_with_its_own_free_parameters(rng, free):
    true = misalignments(rng, 6, "u,v,rw", [0, 5])
    true[2, 1:] = 0
    trial = observed(rng, gp.Detector(planes()), true, beam(rng, 100))
    assert_recovered(trial, align(trial, free=free))


@needs("cpu")
def test_stereo_strips(rng):
    z, stereo = np.add.outer(PLANES, [0, 5]).ravel(), np.tile([0.4, -0.4], 6)[:, None]
    detector, fixed = gp.Detector(planes(z, resolution=(0.01, None), stereo=stereo)), [0, 1, 10, 11]
    trial = observed(rng, detector, misalignments(rng, 12, "u,rw", fixed), beam(rng, 300))
    assert_recovered(trial, align(trial, "cpu", free="u,rw", fixed=fixed))


@pytest.mark.parametrize("measured", ["l0", "drift"])
@needs("cpu")
def test_wires(rng, measured):
    """Four wires between two pairs of planes. They lie across the beam, so u shifts them sideways and rw turns them."""
    centers = [(0, 0, z) for z in (200, 250, 300, 350)]
    wires = gp.Line(centers, [X, Y, X, Y], bounds=(-30, 30, -100, 100), resolution=(0.05, None))
    detector, fixed = gp.Detector([planes([0, 100]), wires, planes([450, 550])]), [0, 1, 6, 7]
    trial = observed(rng, detector, misalignments(rng, 8, "u,rw", fixed), beam(rng, 300), angles="polar")
    if measured == "drift":
        # Close to a wire the side is in doubt, and the errors would not be Gaussian.
        l0, on_wire = trial.hits["l0"], ~np.isin(trial.hits["geometry_id"], fixed)
        unsigned = {"l0": np.where(on_wire, np.nan, l0), "drift": np.where(on_wire, abs(l0), np.nan)}
        trial = trial._replace(hits=select(trial.hits | unsigned, ~on_wire | (abs(l0) > 0.2)))
    assert_recovered(trial, align(trial, "cpu", free="u,rw", fixed=fixed))


@needs("cpu")
def test_outliers(rng):
    """A tenth of one plane's hits are off by 0.3 mm, which is less than the planes themselves are."""
    trial = telescope(rng, 200)
    trial.hits["l0"][np.flatnonzero(trial.hits["geometry_id"] == 2)[::10]] += 0.3
    with pytest.warns(gp.GpupropWarning, match="chi2/ndf"):
        assert abs(trial.pulls(align(trial, "cpu"))[2, 0]) > 2 * SIGMAS
    assert_recovered(trial, align(trial, "cpu", outliers=25))


def test_a_plane_with_too_few_hits_stays(rng):
    trial = observed(rng, gp.Detector(planes()), misalignments(rng, 6, "u,v,rw", [0, 3, 5]), beam(rng, 50))
    trial = trial._replace(hits=select(trial.hits, (trial.hits["geometry_id"] != 3) | (trial.hits["track"] < 9)))
    with pytest.warns(gp.GpupropWarning, match="too_few_hits"):
        aligned = align(trial)
    assert list(aligned.too_few_hits) == [3]
    assert_recovered(trial, aligned)
    assert (aligned.detector.surfaces(3).center == trial.detector.surfaces(3).center).all()


def test_a_field_that_is_off(backend, rng):
    trial = setups.small_barrel(rng, 200, 1.005)
    aligned = align(trial, backend, field="2T", momentum=momenta(trial), free="v,field", fixed=[0, 4])
    assert_recovered(trial, aligned)
    assert aligned.field_scale_error < 5e-4
    assert abs(aligned.field_scale - 1.005) < SIGMAS * aligned.field_scale_error


def ring_of_modules(radius):
    """20 staves of 10 modules, which overlap, for tracks of up to a unit of rapidity."""
    stave, place = np.divmod(np.arange(200), 10)
    phi, half_length = 2 * np.pi * stave / 20, 0.1 * radius
    outward = np.c_[np.cos(phi), np.sin(phi), 0 * phi]
    centers = (radius + 4.0 * (stave % 2) + 1.5 * (place % 2))[:, None] * outward
    centers += np.outer(2 * half_length * (place - 4.5), Z)
    bounds = np.repeat([0.17 * radius, 1.03 * half_length], 2) * [-1, 1, -1, 1]
    return gp.Plane(centers, np.cross(Z, outward), Z, bounds=bounds, resolution=(0.015, 0.05), **SILICON)


@needs("cpu")
def test_a_thousand_modules_in_a_field(rng):
    """The innermost and the outermost layer hold the barrel in place, and the momenta keep it from curling."""
    rings = [ring_of_modules(radius) for radius in (100, 160, 230, 310, 400)]
    detector = gp.Detector([cylinders([50, 500], resolution=(0.015, 0.05)), *rings])
    true = misalignments(rng, len(detector), "u,v,rw", [0, 1], setups.FAR_OFF * 0.4)
    tracks = gp.Tracks(perigees(rng, 20_000, pt=(2, 10)), gp.Line())
    trial = observed(rng, detector, true, tracks, "2T", "cpu")
    aligned = align(trial, "cpu", field="2T", momentum=momenta(trial), fixed=[0, 1])
    assert_recovered(trial, aligned)
    for pulls in trial.pulls(aligned)[2:, IN_PLANE].T:
        assert_unit_width(pulls, 200)


def assert_refused(trial, named, remedy="`free`", **options):
    with pytest.raises(gp.InputError, match=f"do not determine.*{named}.*{remedy}"):
        align(trial, **options)


@pytest.mark.parametrize(
    ("fixed", "named"),
    [([], "4 combinations.*shift.*along x.*along y.*shear"), ([0], "2 combinations.*shear.* x .*shear.* y ")],
    ids=["shift", "shear"],
)
def test_too_few_planes_are_fixed(rng, fixed, named):
    assert_refused(telescope(rng, 50, "u,v"), named, "`fixed`", free="u,v", fixed=fixed)


def test_a_parallel_beam_leaves_w_open(rng):
    assert_refused(telescope(rng, 50, "u,v", spread=0.0), "w of the surfaces 1, 2, 3, 4", free="u,v,w")


@needs("cpu")
def test_many_tracks_do_not_make_up_for_a_parallel_beam(rng):
    """Their fitted slopes differ by scattering and by their errors, which says nothing about w."""
    trial = telescope(rng, 10_000, "u,v,w", spread=0.0, backend="cpu")
    assert_refused(trial, "w of the surface", backend="cpu", free="u,v,w")


@needs("cpu")
def test_a_milliradian_of_divergence_gives_w_without_bias(rng):
    trial = telescope(rng, 10_000, "u,v,w", size=np.array([0.5, 0.5, 3, 0, 0, 0]), backend="cpu")
    assert_recovered(trial, align(trial, "cpu", free="u,v,w"))


@pytest.mark.parametrize("stereo", [0.0, 0.4])
def test_a_strip_may_slide_along_itself(rng, stereo):
    strip = planes(PLANES[2:3], resolution=(0.01, None), stereo=stereo)
    detector = gp.Detector([planes(PLANES[:2]), strip, planes(PLANES[3:])])
    assert_refused(observed(rng, detector, np.zeros((6, 6)), beam(rng, 50)), "v of the surface 2", free="u,v")


def test_the_field_needs_momenta(rng):
    """A stronger field looks like softer tracks."""
    trial = setups.small_barrel(rng, 20, 1.005)
    assert_refused(trial, "field", "momentum", field="2T", momentum=None, free="v,field", fixed=[0, 4])
