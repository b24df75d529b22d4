from pathlib import Path

import numpy as np
import pytest

from gpuprop.io.detectors.read import read_detector
from gpuprop.plots.detector import detector_figure

TRACKER = Path(__file__).parents[2] / "configs/tracker.toml"
BARREL = """[[surfaces]]
kind = "cylinder"
radius = [100, 200]
bounds = [-inf, inf, -1000, 1000]
"""


def test_info_counts_what_the_file_holds(cli):
    out = cli("detector info", TRACKER).out
    for words in (
        "surfaces 30",
        "sensitive 28",
        "18 disc, 10 cylinder",
        "18 ring, 10 tube",
        "z -2900 to 2900",
        "0 to 300",
    ):
        assert words in out


def test_the_material_of_a_barrel_grows_as_cosh_eta(cli):
    pytest.importorskip("matplotlib")
    Path("barrel.toml").write_text(BARREL)
    out = cli("detector material barrel.toml --layer Si --thickness 0.937 --eta 0,2 --per-bin 2 --backend numpy").out
    table = np.array([line.replace("to", "").split() for line in out.splitlines()[2:12]], float)
    low, high, depth, _, hits, _ = table.T
    np.testing.assert_allclose(depth, 0.02 * (np.sinh(high) - np.sinh(low)) / (high - low), atol=1e-4)
    assert (hits == 2).all() and Path("barrel-material.png").exists()


def planes(x, y, z, more=""):
    surface = f'kind = "plane"\ncenter = [{x}, {y}, {z}]\nu = [1, 0, 0]\nv = [0, 1, 0]\nbounds = [-10, 10, -5, 5]'
    Path("planes.toml").write_text(f"[[surfaces]]\n{surface}\nz = {list(range(0, 700, 100))}\n{more}")
    return "planes.toml"


@pytest.mark.parametrize("first", [(0, 0, 0), (0, 0, 100), (0, 0, -300), (0, 0, -900), (40, -30, 100)])
def test_a_telescope_along_z_is_scanned_along_its_axis(cli, first):
    pytest.importorskip("matplotlib")
    out = cli("detector material", planes(*first), "--layer Si --thickness 0.0937 --per-bin 2 --backend numpy").out
    table = np.array([line.replace("to", "").split() for line in out.splitlines()[2:12]], float)
    assert np.count_nonzero((table[:, 2] == 0.007) & (table[:, 5] == 7)) >= 5
    assert table[:, 4].min() < 7


@pytest.mark.usefixtures("cli")
@pytest.mark.parametrize(("x", "more", "views"), [(0, "", "zx zy"), (40, "", "zx zy"), (40, "ring = 12", "xy zr")])
def test_a_telescope_along_z_is_drawn_from_the_side_and_an_endcap_in_rz(x, more, views):
    pytest.importorskip("matplotlib")
    figure = detector_figure(read_detector(planes(x, 0, 0, more)), "")
    assert [panel.get_xlabel()[0] + panel.get_ylabel()[0] for panel in figure.axes] == views.split()


def test_a_navigation_is_drawn_whole(cli):
    image = pytest.importorskip("matplotlib.image")
    cli("generate gun -n 4 --momentum 1,3 -o gun.h5")
    cli("navigate gun.h5 -o hits.h5 --field 2T --backend numpy --detector", TRACKER)
    assert "not drawn" not in cli("detector plot", TRACKER, "--result hits.h5").err
    assert image.imread("tracker.png")[..., :3].std() > 0.05
    cli("detector plot", TRACKER, check=False).refused("already exists")
    Path("barrel.toml").write_text(BARREL)
    cli("detector plot barrel.toml --result hits.h5", check=False).refused("does not have")
    cli("detector plot barrel.toml --result gun.h5", check=False).refused("only a result")
    cli("inspect hits.h5 --plot --field 1T", check=False).refused("not the field")
