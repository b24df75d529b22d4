from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.cli.navigate import OWN_GROUPS
from gpuprop.keywords import NAVIGATE
from tests.helpers import ORIGIN, Z

DETECTOR = """
[[surfaces]]
kind = "cylinder"
radius = [100, 200]
bounds = [-inf, inf, -500, 500]
"""
RUN = "navigate in.h5 -o out.h5 --field 2T --backend numpy --detector barrel.toml"


@pytest.fixture(autouse=True)
def files(cli):
    """A stiff track, and one that curls up between the two layers."""
    Path("barrel.toml").write_text(DETECTOR)
    gp.write_tracks("in.h5", gp.Tracks([[0, 0, 0.3, np.pi / 2, qop] for qop in (0.001, 25)], gp.Line(ORIGIN, Z)))


def test_every_keyword_is_a_flag():
    assert NAVIGATE.defaults.keys() - {"materials"} <= {name for group in OWN_GROUPS.values() for name in group}


def test_the_summary_and_inspect_count_the_ends_and_the_usual_ones_are_no_failures(cli):
    for shown in (cli(RUN, "--strict").out, cli("inspect out.h5").out):
        assert "ended    1 left_detector" in shown and "ended    1 turn_limit" in shown
    assert "geometry_id" in shown and "crossings" in shown
    assert "rows     3 crossings" in cli(RUN, "--strict --resume").out
    assert cli(RUN, "--strict --overwrite --max-crossings 1").status == 0
    assert cli(RUN, "--strict --overwrite --path-limit 50", check=False).status == 1


def test_a_config_with_its_own_material_for_the_layers(cli):
    Path("runs").mkdir()
    Path("runs/run.toml").write_text(
        'tracks = "../in.h5"\noutput = "out.h5"\nfield = "none"\ndetector = "../barrel.toml"\nbackend = "numpy"\n'
        'layer = "foil"\nthickness = 2\ninteractions = false\nmax-crossings = 2\nmax_turns = 1\nrows = "all"\n'
        "[materials.foil]\nradiation_length = 80\n"
    )
    cli("navigate --config runs/run.toml --max-crossings 1")
    assert_allclose(gp.read_tracks("runs/out.h5").x_over_x0, [2 / 80, 2 / 80])


def test_a_finished_run_is_not_taken_for_that_of_another_detector(cli):
    cli(RUN)
    cli(RUN, "--resume --layer Si --thickness 0.3", check=False).refused("already exists")
    Path("barrel.toml").write_text(DETECTOR.replace("200", "201"))
    cli(RUN, "--resume", check=False).refused("already exists")


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (RUN.removesuffix("--detector barrel.toml"), "--detector"),
        (RUN + " --to path:s=1 --to path:s=2", "one target"),
        (RUN + " --config to.toml", "one target"),
        (RUN + " --rows some", "rows"),
        (RUN + " --layer Si", "thickness"),
        (RUN + " --detector absent.json", "absent.json"),
        (RUN + " --overwrite -o barrel.toml", "barrel.toml"),
        ("propagate in.h5 -o out.h5 --field 2T --config rows.toml", "does not apply"),
    ],
)
def test_bad_usage_leaves_nothing(cli, words, reason):
    Path("to.toml").write_text('to = ["perigee", "path:s=1"]')
    Path("rows.toml").write_text('rows = "all"')
    cli(words, check=False).refused(reason)
    assert not list(Path().glob("out.h5*")) and Path("barrel.toml").read_text() == DETECTOR
