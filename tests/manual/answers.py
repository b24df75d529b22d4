"""What the manual's examples must give. Each check takes the names that a page's Python blocks left behind."""

import numpy as np
from numpy.testing import assert_allclose

import gpuprop as gp

KICK = 0.299792458  # GeV in a tesla metre


def one_leg(names):
    assert names["result"].ok.all()
    assert_allclose(names["result"].free_parameters[:, 0], 400)


def fitted_muons(names):
    fitted, true = gp.read_tracks("fit.h5"), gp.read_tracks("gun.h5")
    assert len(fitted) == 100 and fitted.ok.all()
    pulls = (fitted.parameters - true.parameters) / np.sqrt(fitted.covariance.diagonal(axis1=1, axis2=2))
    assert_allclose(np.median(abs(pulls), axis=0), 0.674, atol=0.3)  # a Gaussian's, to four standard errors


def three_trackers(names):
    errors, pt = names["errors"], names["pt"]
    # At 200 GeV, thin layers hardly scatter, and the fit is that of a parabola.
    radii = np.array([35, 70, 150, 300, 500, 700])
    by_parameters = np.column_stack([np.ones(6), radii, KICK * 2e-3 * radii**2 / 2])
    expected = 0.02 * np.sqrt(np.diag(np.linalg.inv(by_parameters.T @ by_parameters)))
    assert_allclose(errors["thin"][-1, [0, 2, 4]], expected, rtol=0.01)
    for column, crossover in ((0, 1.5), (4, 7)):  # as the text says
        thin_wins = errors["thin"][:, column] < errors["precise"][:, column]
        assert thin_wins[pt < 0.8 * crossover].all() and not thin_wins[pt > 1.25 * crossover].any()


def aligned_telescope(names):
    aligned, free = names["aligned"], [0, 1, 5]
    assert (abs(aligned.corrections[1:5] - names["offsets"])[:, free] < 4 * aligned.errors[1:5, free]).all()
    assert 0.85 < names["quality"] < 1.3  # the tails of scattering raise it a little


def muon_filter(names):
    rows, simulated = names["rows"], names["simulated"]
    assert list(rows.ends.status) == 2 * [gp.Status.stopped] + 2 * [gp.Status.left_detector]
    # Concrete, lead, iron, polystyrene and air, with the PDG's radiation lengths.
    assert_allclose(rows.ends.x_over_x0[3], 500 / 115.5 + 300 / 5.612 + 1200 / 17.57 + 60 / 413.1 + 0.004, rtol=0.01)
    last = simulated.parameters[simulated.geometry_id == names["chambers"].geometry_id[-1], :2]
    assert_allclose(np.quantile(abs(last), 0.683), names["sigma"][-1], rtol=0.3)


def own_fit(names):
    assert_allclose(names["pulls"].std(axis=0), 1, atol=4 / np.sqrt(1000))
    fitted = gp.fit(names["hits"][:50], names["detector"], field="2T")
    last = slice(4, None, 5)
    errors = np.sqrt(fitted.hits.covariance[last].diagonal(axis1=1, axis2=2))
    assert (abs(names["filtered"][:10] - fitted.hits.parameters[last]) < 0.1 * errors).all()


def from_the_start(names):
    direct = gp.propagate(names["tracks"], gp.PathLength(1000), field="2T", tolerance=1e-8)
    assert_allclose(names["points"][:, -1], direct.free_parameters[:, :3], atol=1e-3)
    assert_allclose(names["to_the_end"], direct.jacobian, rtol=1e-5, atol=1e-5)


def muons_through_rock(names):
    below = names["below"]
    assert list(below.status) == [gp.Status.stopped, gp.Status.ok]
    assert_allclose(below.path_length[0], 4.91e3 / 2.65 * 10, rtol=0.02)  # the PDG's range, in g/cm2


def out_and_back(names):
    assert names["rows"].geometry_id.tolist() == [1, 2, 3, 1, 2, 10]
    assert_allclose(names["back"].parameters[-1], names["tracks"].parameters[-1], atol=1e-3)


def same_fit_as_the_command(names):
    assert_allclose(names["fitted"].parameters, gp.read_tracks("fit.h5").parameters, atol=1e-6)


def detector_in_toml(names):
    assert gp.read_detector("pixels.toml").geometry_id.tolist() == [0, *range(100, 136)]


def two_dipoles(names):
    assert_allclose(names["behind"].parameters[:, 2], -np.tan(np.arcsin(2 * KICK / np.array([5, 10]))), rtol=1e-5)


CHECKS = {
    "README.md": [one_leg, fitted_muons],
    "tracker.md": [three_trackers],
    "telescope.md": [aligned_telescope],
    "gdml.md": [muon_filter],
    "own-fit.md": [own_fit],
    "propagation.md": [from_the_start, muons_through_rock],
    "navigation.md": [out_and_back],
    "fitting.md": [same_fit_as_the_command],
    "detectors.md": [detector_in_toml],
    "fields.md": [two_dipoles],
}
