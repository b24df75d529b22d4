"""The smoother against a dense generalised least squares, and the state on a target."""

import numpy as np
import pytest

import gpuprop as gp
from tests.fitting import setups
from tests.fitting.setups import NOISE, X, Y, assert_normal, observe, pulls


class Dense:
    """All states of one track as linear functions of its start and of each leg's noise, on a reference's rows."""

    def __init__(self, rows, design, variances, residuals, free):
        count, self.design, self.variances, self.residuals = len(rows), design, variances, residuals
        by_noise, by_start, so_far = np.zeros((count, 5, count, 5)), np.zeros((count, 5, 5)), np.eye(5)
        for k in range(count):
            by_start[k] = so_far = rows.jacobian[k] @ so_far
            by_noise[k] = np.einsum("ij,jlm->ilm", rows.jacobian[k], by_noise[k - 1]) if k else 0
            by_noise[k, :, k] = np.eye(5)
        self.by_start = by_start.reshape(-1, 5)[:, :free]
        self.scatter = np.einsum("ailm,lmn,bjln->aibj", by_noise, rows.noise, by_noise).reshape(5 * count, -1)

    def solve(self, used=slice(None)):
        """The start and the states, each with its covariance, and chi2."""
        h, r = self.design[used], self.residuals[used]
        weight, a = np.linalg.inv(h @ self.scatter @ h.T + np.diag(self.variances[used])), h @ self.by_start
        covariance = np.linalg.inv(a.T @ weight @ a)
        start = covariance @ a.T @ weight @ r
        gain, left = self.scatter @ h.T @ weight, r - a @ start
        through = self.by_start - gain @ a
        of_states = self.scatter - gain @ h @ self.scatter + through @ covariance @ through.T
        return start, covariance, self.by_start @ start + gain @ left, of_states, left @ weight @ left


def added(reference, change, covariance):
    """A change of the angles moves the direction along the plane that touches the unit sphere."""

    def direction(phi, theta):
        return np.array([np.cos(phi) * np.sin(theta), np.sin(phi) * np.sin(theta), np.cos(theta)])

    def turns(phi, theta):
        return np.transpose([direction(phi + 1e-30j, theta).imag, direction(phi, theta + 1e-30j).imag]) / 1e-30

    n, parameters, jacobian = (
        direction(*reference[2:4]) + turns(*reference[2:4]) @ change[2:4],
        reference + change,
        np.eye(len(change)),
    )
    parameters[2:4] = np.arctan2(n[1], n[0]), np.arctan2(np.hypot(*n[:2]), n[2])
    jacobian[2:4, 2:4] = np.linalg.pinv(turns(*parameters[2:4])) @ turns(*reference[2:4]) / np.linalg.norm(n)
    return parameters, jacobian @ covariance @ jacobian.T


def assert_same(parameters, covariance, expected, expected_covariance, bound=1e-6):
    errors = np.sqrt(np.diag(expected_covariance))
    assert abs((parameters - expected) / errors).max() < bound
    assert abs((covariance - expected_covariance) / np.outer(errors, errors)).max() < bound


@pytest.mark.parametrize("name", ["barrel", "stereo_strips", "telescope"])
def test_the_fit_equals_a_dense_least_squares(backend, name):
    rng = np.random.default_rng(3)
    setup = getattr(setups, name)(rng, 3)
    hits, _ = observe(setup, rng, backend)
    options = setup.options | {"angles": "polar", "backend": backend}
    first = gp.fit(hits, setup.detector, **options)
    fitted = gp.fit(hits, setup.detector, seeds=first, **options)  # which takes one pass, so its reference is known

    free = 4 if options.pop("momentum", None) else 5
    reference = gp.navigate(
        gp.Tracks(first.parameters, first.surface), setup.detector, through=hits, **NOISE, **options
    )
    surfaces, measured = setup.detector.surfaces(hits["geometry_id"]), np.c_[hits["l0"], hits["l1"]]
    widths, angles = (
        np.broadcast_to(np.array(each, float), measured.shape) for each in (surfaces.resolution, surfaces.stereo)
    )
    cos, sin = np.cos(np.nan_to_num(angles[:, 0])), np.sin(np.nan_to_num(angles[:, 0]))
    directions = np.stack([np.c_[cos, sin], np.c_[-sin, cos]], axis=1)
    for track in range(3):
        own = np.flatnonzero(hits["track"] == track)
        rows, (hit, axis) = reference[own], np.nonzero(np.isfinite(measured[own]))
        design = np.zeros((len(hit), len(own), 5))
        design[np.arange(len(hit)), hit, :2] = directions[own][hit, axis]
        design = design.reshape(len(hit), -1)
        residuals, variances = measured[own][hit, axis] - design @ rows.parameters.ravel(), widths[own][hit, axis] ** 2
        dense = Dense(rows, design, variances, residuals, free)
        change, covariance, states, of_states, chi2 = dense.solve()
        expected = added(first.parameters[track, :free], change, covariance)
        assert_same(fitted.parameters[track, :free], fitted.covariance[track, :free, :free], *expected)
        assert fitted.chi2[track] == pytest.approx(chi2, rel=1e-6) and fitted.ndf[track] == len(hit) - free
        for k, row in enumerate(own):
            part = slice(5 * k, 5 * k + free)
            expected = added(rows.parameters[k, :free], states[part], of_states[part, part])
            assert_same(fitted.hits.parameters[row, :free], fitted.hits.covariance[row, :free, :free], *expected)
            _, _, without, spread, _ = dense.solve(hit != k)
            h, left_out = design[hit == k], axis[hit == k]
            expected = residuals[hit == k] - h @ without, np.diag(variances[hit == k] + np.diag(h @ spread @ h.T))
            found = fitted.hits.residual[row, left_out], np.diag(fitted.hits.residual_variance[row, left_out])
            assert_same(*found, *expected)


def test_a_beam_exactly_along_z(backend):
    """Without material the errors are those of a straight line."""
    z = np.array([0.0, 100, 250, 400])
    for sense in (1, -1):
        detector = gp.Detector(gp.Plane(sense * z[:, None] * setups.Z, X, Y, resolution=(0.01, 0.02)))
        hits = {"track": [0] * 4, "geometry_id": range(4), "l0": np.ones(4), "l1": np.zeros(4)}
        fitted = gp.fit(hits, detector, field="none", momentum=5, angles="slopes", backend=backend)
        design = np.c_[np.ones(4), sense * z]
        expected = np.kron(np.linalg.inv(design.T @ design), np.diag([0.01, 0.02]) ** 2)
        assert_same(fitted.parameters[0, :4], fitted.covariance[0, :4, :4], [1, 0, 0, 0], expected)
        assert fitted.facing.tolist() == [sense]


@pytest.mark.parametrize("to", ["geometry_id:99", "geometry_id:4", "plane:z=375", "plane:z=100", "plane:z=900"])
def test_a_target_among_or_behind_the_hits(backend, to):
    """The pulls of the position, which a layer does not change, against the truth there."""
    rng = np.random.default_rng(4)
    setup = setups.telescope(rng, 300)
    planes = setup.detector.surfaces(range(6)), setup.detector.surfaces(99)
    watched = gp.Detector([*planes, gp.Plane([(0, 0, 100), (0, 0, 900)], X, Y)], [*range(6), 99, 100, 900])
    hits, rows = observe(setup._replace(detector=watched), rng, backend)
    fitted = gp.fit(hits, setup.detector, to=to, backend=backend, **setup.options)
    number = int(to.replace("=", ":").split(":")[-1])
    assert fitted.ok.all()
    assert_normal(pulls(fitted, rows.parameters[rows.geometry_id == (99 if number == 375 else number)])[:, :2])


def test_the_perigee_of_cosmics_and_a_vertex(backend):
    """Both lie among the hits. Exact hits must give what navigation gives."""
    setup = setups.cosmics(np.random.default_rng(5), 8)
    rows = gp.navigate(setup.tracks, setup.detector, field="2T", backend=backend, **NOISE)
    hits = {
        "track": rows.track,
        "geometry_id": rows.geometry_id,
        "l0": rows.parameters[:, 0],
        "l1": rows.parameters[:, 1],
    }
    for to in (gp.Line(), gp.Point((10, -300, 5)), gp.Point((0, 640, 0))):
        true = gp.navigate(setup.tracks, setup.detector, field="2T", to=to, backend=backend, **NOISE)
        true = true[np.diff(true.track, append=99) > 0]
        fitted = gp.fit(hits, setup.detector, field="2T", to=to, backend=backend)
        assert fitted.ok.all() and abs(pulls(fitted, true.parameters)).max() < 0.01
        np.testing.assert_allclose(fitted.free_parameters, true.free_parameters, atol=1e-3)


def test_the_beam_pipe_counts_at_the_perigee(backend):
    rng = np.random.default_rng(6)
    setup = setups.barrel(rng, 5)
    hits, _ = observe(setup, rng, backend)
    first = gp.fit(hits, setup.detector, field="2T", backend=backend)
    options = {"field": "2T", "to": gp.Line(), "backend": backend}
    back, fitted = (
        gp.navigate(first, setup.detector, direction="backward", **NOISE, **options),
        gp.fit(hits, setup.detector, **options),
    )
    for track in range(5):
        assert_same(fitted.parameters[track], fitted.covariance[track], back.parameters[track], back.covariance[track])
    bare = gp.propagate(first, gp.Line(), field="2T", backend=backend)
    assert (fitted.covariance[:, 2, 2] > 1.05 * bare.covariance[:, 2, 2]).all()


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5, 6], [1, 0, 2, 4, 3, 6, 5]])
def test_targets_about_coincident_planes(backend, order):
    """The errors are the same in any order of the hits, on or just behind a plane, and for fit and resolution."""
    centers = [(0, 0, z) for z in (0, 0, 100, 200, 200, 400, 400)]
    sensors = gp.Plane(centers, X, Y, layer="Si", thickness=1, resolution=(0.01, 0.01))
    detector = gp.Detector([sensors, gp.Plane((0, 0, -30), X, Y, layer="Si", thickness=10)])
    options = {"field": "none", "momentum": 2, "angles": "slopes", "backend": backend}
    beam = gp.Tracks([0, 0, 0, 0, 0.5], gp.Plane((0, 0, -20), X, Y), angles="slopes")
    hits = {"track": [0] * 7, "geometry_id": order, "l0": np.zeros(7), "l1": np.zeros(7)}
    same = {"plane:z=-50": "plane:z=-50", "geometry_id:7": "plane:z=-29.9999", "plane:z=0": "plane:z=1e-4"}
    same |= {f"geometry_id:{order[4]}": "plane:z=200.0001", "plane:z=450": "plane:z=450"}
    for to, near in same.items():
        fitted, expected = gp.fit(hits, detector, to=to, **options), gp.resolution(beam, detector, to=near, **options)
        assert_same(0.0, fitted.covariance[0, :4, :4], 0.0, expected.covariance[0, :4, :4], 1e-4)
