"""The recipes, as they stand in the manual, with their answers checked."""

import functools
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp

PAGE = (Path(__file__).parents[1] / "docs" / "recipes.md").read_text(encoding="utf-8")
RECIPES = re.findall(r"^```python\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)
KICK = 0.299792458  # GeV in a tesla metre
TRACKS = """event,d0,z0,phi,theta,qop,var_d0,var_z0,var_phi,var_theta,var_qop
1,0.1,1.5,0,1.5,0.001,1e-4,1e-4,1e-6,1e-6,1e-8
1,0,0,1,0.2,-0.1,1e-4,1e-4,1e-6,1e-6,1e-8
2,0,0,2,2.7,2.0,1e-4,1e-4,1e-6,1e-6,1e-8
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    pytest.importorskip("pandas")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(gp, "propagate", functools.partial(gp.propagate, backend="numpy"))  # so that nothing compiles
    (tmp_path / "tracks.csv").write_text(TRACKS)

    def run(number):
        names = {}
        exec(RECIPES[number], names)
        return names

    return run


def test_every_recipe_is_short_and_has_a_test():
    assert len(RECIPES) == 6
    assert max(len(recipe.splitlines()) for recipe in RECIPES) < 15


def test_the_calorimeter(run):
    entries = run(0)["entries"]
    assert list(entries.event) == [1, 1, 2]
    assert_allclose(np.hypot(entries.x, entries.y)[0], 1250)
    assert_allclose(entries.z[1:], [3000, -3000])


def test_impact_parameters(run):
    first = run(1)["impact"].iloc[0]
    assert_allclose([first.l0, first.d0_significance, first.distance], [0.11, 11, 0.11], rtol=1e-3)


def test_the_telescope(run):
    hits = run(2)["hits"].to_table()
    thickness = 0.3 / 93.7
    highland = 0.0136 / 5 * np.sqrt(thickness) * (1 + 0.038 * np.log(thickness))
    assert_allclose(hits["err_l0"][1], 150 * highland, rtol=0.01)


def test_the_spectrometer(run):
    assert_allclose(run(3)["behind"].parameters[:, 2], -np.tan(np.arcsin(KICK / np.array([5, 10, 20]))), rtol=1e-5)


def test_muons_through_rock(run):
    below = run(4)["below"]
    assert list(below.status) == [gp.Status.stopped, gp.Status.ok, gp.Status.ok]
    assert_allclose(below.path_length[0], 4.91e3 / 2.65 * 10, rtol=0.02)  # the PDG's range, in g/cm2


def test_the_trajectory(run, tmp_path):
    pytest.importorskip("matplotlib")
    names, radius = run(5), 1000 * 0.3 / (2 * KICK)
    names["plt"].close()
    assert_allclose(np.hypot(names["way"]["x"], names["way"]["y"] + radius), radius, rtol=1e-5)
    assert (tmp_path / "trajectory.png").exists()
