"""Cones as starts, targets and a detector's surfaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import gpuprop as gp
from gpuprop.detector.detector import parts_of
from gpuprop.plots.wireframe import points_of, wireframe
from tests.helpers import ORIGIN, TESLA, X, Y, Z, spray
from tests.transport.test_derivatives import SHIFTS, ridders

U, W, AXIS = Rotation.from_rotvec([0.3, 0.2, -0.25]).as_matrix()
APEX, ANGLE = np.array([5.0, -8, 12]), 0.6
SLOPE = np.tan(ANGLE)
CONE = gp.ConeSurface(APEX, AXIS, ANGLE, U)
LAYER = {"layer": "Si", "thickness": 2.0}


def local(points):
    x, y, z = ((points - APEX) @ axis for axis in (U, W, AXIS))
    return np.column_stack([abs(z) * SLOPE * np.arctan2(y, x), z])


def rays(points, directions):
    return gp.Tracks.from_momentum(points, directions, charge=1)


@pytest.mark.parametrize("sense", [1, -1])
def test_straight_tracks_end_on_the_first_root(propagate, sense):
    rng = np.random.default_rng(0)
    points, n = rng.normal(0, 200, (60, 3)), rng.normal(size=(60, 3))
    n[:10] = AXIS  # these leave one nappe and enter the other, some within one step
    points[:10] = APEX - 900 * sense * AXIS + np.outer(np.geomspace(0.01, 300, 10), W)
    n /= np.linalg.norm(n, axis=1, keepdims=True)
    form = np.eye(3) - np.outer(AXIS, AXIS) / np.cos(ANGLE) ** 2
    expected = np.full(len(n), np.inf)
    for i, (r, d) in enumerate(zip(points - APEX, sense * n, strict=True)):
        roots = np.roots([d @ form @ d, 2 * d @ form @ r, r @ form @ r])
        expected[i] = roots.real[(roots.imag == 0) & (roots.real > 0)].min(initial=np.inf)
    direction = "forward" if sense > 0 else "backward"
    result = propagate(rays(points, n), CONE, field="none", direction=direction, path_limit=5000)
    met = expected < 5000
    assert_array_equal(result.status, np.where(met, gp.Status.ok, gp.Status.not_reached))
    assert_allclose(result.path_length[met], sense * expected[met], atol=1e-7)
    ends = local(points[met] + sense * expected[met, None] * n[met])
    assert_allclose(result.parameters[met, :2], ends, atol=1e-7)
    assert min((ends[:, 1] > 0).sum(), (ends[:, 1] < 0).sum(), (~met).sum()) > 5
    assert_allclose(result[met].cartesian()[0][:, :3], result.free_parameters[met, :3], atol=1e-7)


def test_auto_goes_back_only_where_nothing_lies_ahead(propagate):
    points = APEX + 100 * AXIS + np.outer([0, 200, 200, 0], U)
    result = propagate(rays(points, [U, U, -U, AXIS]), CONE, field="none")
    assert_allclose(result.path_length[:3], [100 * SLOPE, 100 * SLOPE - 200, 200 - 100 * SLOPE])
    assert_allclose(result.path_length[3], -100, atol=1e-3)


def test_the_apex_has_no_local_frame(propagate):
    result = propagate(rays([APEX], [U]), CONE, field="none")
    assert result.status[0] == gp.Status.singular and abs(result.parameters[0, :2]).max() < 1e-12
    start = gp.Tracks([[0, 0, 0.1, 1, 1], [0, 50, 0.1, 1, 1]], CONE)
    assert_array_equal(propagate(start, gp.PathLength(5), field="none").status, [gp.Status.invalid_input, 0])


def test_jacobians_through_layers_against_ridders(propagate):
    """From both nappes of one cone, through a second to a third, and far around from phi = 0."""
    start = gp.ConeSurface(APEX, AXIS, 0.3, U)
    parameters = np.array([[60, 90, 2.0, 1.2, 2], [-50, -80, -2.1, 1.9, -2], [20, -120, 0.5, 1.7, 1.5]])
    legs = [gp.ConeSurface(APEX, AXIS, ANGLE, U, **LAYER), gp.ConeSurface(ORIGIN, AXIS, 0.9, W, **LAYER)]
    options = {"field": "2T", "tolerance": 1e-8, "direction": "forward"}
    result = propagate(gp.Tracks(parameters, start), legs, jacobian=True, **options)
    assert result.ok.all()

    steps = np.array([0.2, 0.2, 2e-3, 2e-3, 0.02])
    varied = parameters[:, None] + np.multiply.outer(SHIFTS, np.diag(steps))[:, None]
    ends = propagate(gp.Tracks(varied.reshape(-1, 5), start), legs, jacobian=True, **options).parameters[1::2]
    numerical = ridders(ends.reshape(varied.shape), steps[:, None])[0].mT
    assert_allclose(result.jacobian[1::2] @ result.jacobian[::2], numerical, rtol=1e-5, atol=1e-8)


def test_by_alignment(propagate):
    tracks, options = spray(3), {"field": "2T", "tolerance": 1e-8, "derivatives": ["alignment"]}
    detector = gp.Detector(gp.ConeSurface(-200 * AXIS, AXIS, ANGLE, W, **LAYER))
    steps = np.array([0.2] * 3 + [1e-3] * 3)
    moves = np.multiply.outer(SHIFTS, np.diag(steps)).reshape(-1, 6)
    ids = np.arange(len(moves))
    moved = gp.Detector([detector.surfaces(0)] * len(moves)).moved(ids, moves).surfaces(ids.repeat(3))
    ends = propagate(tracks[np.tile(np.arange(3), len(moves))], moved, **options).parameters
    numerical = ridders(ends.reshape(-1, 6, 3, 5), steps[:, None, None])[0].transpose(1, 2, 0)
    assert_allclose(propagate(tracks, detector.surfaces(0), **options).by_alignment, numerical, rtol=1e-5, atol=1e-8)


def test_navigation_against_brute_force(backend):
    bounds = np.array([(-np.inf, np.inf, -400, 300), (1.0, 4.0, 20, 500), (-2.0, 1.0, -90, -10)])
    angles, centers = np.array([0.3, ANGLE, 1.3]), np.array([ORIGIN, APEX, APEX])
    detector = gp.Detector(gp.ConeSurface(centers, AXIS, angles, U, bounds=bounds, **LAYER))
    rng = np.random.default_rng(1)
    points, p = rng.normal(0, 60, (80, 3)), rng.normal(0, 0.5, (80, 3))
    points[:4] = ORIGIN  # the first cone's apex, where they do not cross it
    result = gp.navigate(rays(points, p), detector, field="2T", backend=backend, interactions=False, path_limit=900)

    def helix(i, s):
        size = np.linalg.norm(p[i])
        n, rate = p[i] / size, -2 * TESLA / size
        across = complex(*n[:2]) * np.expm1(1j * rate * s) / (1j * rate)
        return points[i] + np.stack([across.real, across.imag, n[2] * s], axis=-1)

    def height(s, i, k):
        offset = helix(i, s) - centers[k]
        return np.hypot(offset @ U, offset @ W) - abs(offset @ AXIS) * np.tan(angles[k])

    expected, samples = [], np.linspace(0.01, 900, 9000)
    for i, k in np.ndindex(len(p), len(angles)):
        for j in np.flatnonzero(np.diff(height(samples, i, k) > 0)):
            s = brentq(height, *samples[j : j + 2], args=(i, k))
            x, y, z = np.array([U, W, AXIS]) @ (helix(i, s) - centers[k])
            low, high, bottom, top = bounds[k]
            if bottom < z < top and (k == 0 or (np.arctan2(y, x) - low) % (2 * np.pi) < high - low):
                expected.append((i, s, k))
    track, path, cone = np.transpose(sorted(expected))
    assert np.bincount(cone.astype(int)).min() >= 2 and result.ok.all()
    assert_array_equal([result.track, result.geometry_id], [track, cone])
    assert_allclose(result.path_from_start(), path, atol=1e-3)

    offset, n = result.free_parameters[:, :3] - centers[result.geometry_id], result.free_parameters[:, 3:6]
    normal = offset - np.outer(offset @ AXIS / np.cos(angles[result.geometry_id]) ** 2, AXIS)
    cosine = abs((normal * n).sum(axis=1)) / np.linalg.norm(normal, axis=1)
    assert_allclose(result.x_over_x0 * cosine, 2 / 93.7, rtol=1e-3)


def test_a_fit_across_the_seam(backend):
    """Hits on both sides of phi = pi give what they give where the seam is elsewhere."""
    depths, count = np.array([50.0, 120, 200, 280, 360]), 12
    rng = np.random.default_rng(2)
    tracks = rays(np.zeros((count, 3)), rng.normal([-20, 0, 6], [0, 0.02, 1], (count, 3)))
    options = {"field": "2T", "backend": backend}
    widths = (0.05, 1e-5)  # z is all but exact, so that both frames have the same errors
    seam, smooth = (gp.Detector(gp.ConeSurface(np.outer(-depths, Z), Z, 0.5, u, resolution=widths)) for u in (X, -X))
    rows = gp.navigate(tracks, smooth, **options)
    l0, z = rows.parameters[:, 0] + rng.normal(0, 0.05, len(rows)), rows.parameters[:, 1]
    turned = l0 - np.sign(l0) * np.pi * z * np.tan(0.5)
    assert len(rows) == 5 * count and (np.sign(l0) != np.sign(rows.parameters[:, 0])).any()
    hits = {"track": rows.track, "geometry_id": rows.geometry_id, "l1": z}
    a, b = (gp.fit(hits | {"l0": arc}, each, to="perigee", **options) for arc, each in ((turned, seam), (l0, smooth)))
    errors = np.sqrt(b.covariance.diagonal(axis1=1, axis2=2))
    assert a.ok.all() and b.ok.all() and 0.5 < b.chi2.sum() / b.ndf.sum() < 1.6
    assert abs((a.parameters - b.parameters) / errors).max() < 0.05
    assert_allclose(a.chi2, b.chi2, atol=0.05)
    assert abs((b.parameters[:, 4] - tracks.parameters[:, 4]) / errors[:, 4]).max() < 4


def test_the_wireframe_lies_on_the_edges():
    detector = gp.Detector(gp.ConeSurface(APEX, AXIS, ANGLE, U, bounds=(0.5, 2.0, -30, 80)))
    points = points_of(wireframe(parts_of(detector)), np.ones(1, bool))
    x, y, z = np.array([U, W, AXIS]) @ (points[np.isfinite(points[:, 0])] - APEX).T
    assert_allclose(np.hypot(x, y), abs(z) * SLOPE, atol=0.02)
    phi = np.arctan2(y, x)[abs(z) > 1]
    assert_allclose([z.min(), z.max(), phi.min(), phi.max()], [-30, 80, 0.5, 2.0], atol=1e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        *((lambda angle=angle: gp.ConeSurface(ORIGIN, Z, angle), "between 0 and pi/2") for angle in (0, 30, [1, -1])),
        (lambda: gp.Detector(gp.ConeSurface(ORIGIN, Z, 1, bounds=(0, 90, 0, 9))), "looks like degrees"),
        (lambda: gp.propagate(rays([Z], [Y]), CONE, field="none", angles="slopes"), "no slopes on a cone"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(gp.InputError, match=words):
        make()
