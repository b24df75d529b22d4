"""What the manual's examples must give. Each check takes the names that a page's Python blocks left behind."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import gpuprop as gp

KICK = 0.299792458  # GeV in a tesla metre


def one_leg_and_one_navigation(names):
    assert names["result"].ok.all()
    assert_allclose(names["result"].free_parameters[:, 0], 400)
    assert len(gp.read_tracks("hits.h5").ends.status) == 1000
    assert Path("hits.png").exists()


def calorimeter(names):
    entries = names["entries"]
    assert list(entries.event) == [1, 1, 2]
    assert_allclose(np.hypot(entries.x, entries.y)[0], 1250)
    assert_allclose(entries.z[1:], [3000, -3000])


def impact_parameters(names):
    first = names["impact"].iloc[0]
    assert_allclose([first.l0, first.d0_significance, first.distance], [0.11, 11, 0.11], rtol=1e-3)


def telescope(names):
    thickness = 0.3 / 93.7
    highland = 0.0136 / 5 * np.sqrt(thickness) * (1 + 0.038 * np.log(thickness))
    assert_allclose(names["hits"].to_table()["err_l0"][1], 150 * highland, rtol=0.01)


def spectrometer(names):
    assert_allclose(names["behind"].parameters[:, 2], -np.tan(np.arcsin(KICK / np.array([5, 10, 20]))), rtol=1e-5)


def muons_through_rock(names):
    below = names["below"]
    assert list(below.status) == [gp.Status.stopped, gp.Status.ok, gp.Status.ok]
    assert_allclose(below.path_length[0], 4.91e3 / 2.65 * 10, rtol=0.02)  # the PDG's range, in g/cm2


def trajectory(names):
    names["plt"].close()
    radius = 1000 * 0.3 / (2 * KICK)
    assert_allclose(np.hypot(names["points"]["x"], names["points"]["y"] + radius), radius, rtol=1e-5)
    assert Path("trajectory.png").exists()


def from_the_start(names):
    direct = gp.propagate(names["tracks"], gp.PathLength(1000), field="2T", tolerance=1e-8)
    assert_allclose(names["path"], np.tile(np.arange(10, 1001, 10), (2, 1)))
    assert_allclose(names["points"][:, -1], direct.free_parameters[:, :3], atol=1e-5)
    assert_allclose(names["to_the_end"], direct.jacobian, rtol=1e-6, atol=1e-6)


def own_fit(names):
    hits = names["hits"] | dict(zip(("l0", "l1"), names["measured"].T, strict=True))
    fitted = gp.fit(hits | dict.fromkeys(("var_l0", "var_l1"), [0.1**2] * 4), names["detector"], field="2T")
    errors = np.sqrt(np.diag(fitted.hits.covariance[-1]))
    assert (abs(names["rows"].parameters[-1] + names["x"] - fitted.hits.parameters[-1]) < 0.1 * errors).all()
    assert fitted.chi2[0] < 20


def exact_hits(names):
    assert_allclose(names["fitted"].parameters, names["true"].parameters, atol=1e-4)


def barrel_and_endcap(names):
    assert names["hits"].geometry_id.tolist() == [1, 2, 3, 1, 2, 10]


def detector_in_toml(names):
    assert names["detector"].geometry_id.tolist() == [0, *range(100, 138)]


CHECKS = {
    "README.md": [one_leg_and_one_navigation],
    "recipes.md": [calorimeter, impact_parameters, telescope, spectrometer, muons_through_rock, trajectory],
    "legs.md": [from_the_start, own_fit],
    "fitting.md": [exact_hits],
    "navigation.md": [barrel_and_endcap],
    "detectors.md": [detector_in_toml],
}
