"""gpuprop resolution, against the errors of a parabola and of a line."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

CONFIGS = Path(__file__).parents[2] / "configs"
BARREL = '[[surfaces]]\nkind = "cylinder"\nradius = [100, 200, 300]\nbounds = [{}, inf, -500, 500]\n{}\n'
PLANES = '[[surfaces]]\nsurface = "plane:{}={}"\nbounds = [-9, 9, -9, 9]\nresolution = [0.01, 0.02]\n'
QUICK = "--backend numpy --azimuths 2"


def barrel(name="barrel.toml", more="resolution = [0.01, 0.05]", arc="-inf"):
    Path(name).write_text(BARREL.format(arc, more))
    return name


def columns(path="out.csv"):
    with open(path, newline="") as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    return dict(zip(header, map(np.array, zip(*rows, strict=True)), strict=True))


def test_two_barrels_have_the_errors_of_three_points(cli):
    files = barrel(), barrel("coarse.toml", "resolution = [0.02, 0.1]")
    out = cli("resolution", *files, QUICK, "--field 2T --pt 100,200 --eta 0,1,3 -o out.csv").out
    table = columns()
    assert table["detector"].tolist() == ["barrel.toml"] * 6 + ["coarse.toml"] * 6
    inside, scale = table["eta"] < 2, np.repeat([1, 2], 4)
    assert table["fitted"].tolist() == inside.tolist() and np.isnan(table["sigma_d0"][~inside]).all()
    # A parabola through 1, 2 and 3 has the weights 3, -3 and 1 at 0, and its second derivative has 1, -2 and 1.
    assert_allclose(table["sigma_d0"][inside], 0.01 * scale * np.sqrt(19), rtol=1e-3)
    assert_allclose(table["sigma_z0"][inside], 0.05 * scale * np.sqrt(1 / 3 + 2), rtol=1e-3)
    relative = 0.01 * scale * np.sqrt(6) / 100**2 * table["pt"][inside] / (2 * 0.299792458e-3)
    assert_allclose(table["sigma_pt_over_pt"][inside], relative, rtol=1e-3)
    assert "1     43.6     43.6  barrel.toml\n       1     87.2     87.2  coarse.toml" in out
    assert "no track can be fitted" in out


def test_the_error_of_pt_is_not_that_of_p(cli):
    """With a poor z the error of theta spoils p, but the curvature still gives pT."""
    cli(
        "resolution",
        barrel(),
        QUICK,
        "--resolution 0.001,20 --field 2T --pt 100 --eta 1 --mass 3.7 --charge 2 -o out.csv",
    )
    assert_allclose(columns()["sigma_pt_over_pt"], 0.001 * np.sqrt(6) / 100 / (4 * 0.299792458e-3), rtol=1e-3)


def test_tracks_that_miss_the_detector_are_marked_and_left_out(cli):
    out = cli("resolution", barrel(arc=0), QUICK, "--field 2T --pt 100 --eta 0 -o out.csv").out
    assert "43.6*" in out and columns()["fitted"].tolist() == [0.5]


@pytest.mark.parametrize("axis", "xyz")
def test_a_telescope_along_any_axis_points_as_a_line_does(cli, axis):
    Path("planes.toml").write_text("".join(PLANES.format(axis, place) for place in (100, 200, 300)))
    cli(f"resolution planes.toml --field none --to plane:{axis}=0 --momentum 1,5 --backend numpy -o out.csv")
    table = columns()
    assert_allclose([table["sigma_l0"], table["sigma_l1"] / 2], 0.01 * np.sqrt(1 / 3 + 2), rtol=1e-6)
    assert_allclose([table["sigma_tx"], table["sigma_ty"] / 2], 0.01 / np.sqrt(2e4), rtol=1e-6)
    assert table["measurements"].tolist() == [6, 6]


def test_the_example_detectors_need_no_flags_and_are_drawn(cli):
    pytest.importorskip("matplotlib")
    out = cli("resolution", CONFIGS / "telescope.toml", "--backend numpy --plot telescope.png").out
    assert "electron, with air" in out and "geometry_id:99" in out
    out = cli("resolution", CONFIGS / "tracker.toml", QUICK, "--pt 1:10:2 --eta 0:1:2 --plot tracker.pdf").out
    assert "20.0     20.0" in out  # ten layers measure two coordinates each
    assert Path("telescope.png").exists() and Path("tracker.pdf").exists()


def test_flags_override_a_config_which_overrides_the_detector(cli):
    Path("sub").mkdir()
    barrel("sub/barrel.toml", '[command.resolution]\nfield = "1T"\npt = 1\neta = 0.5\nparticle = "pion"')
    Path("sub/run.toml").write_text(
        'detector = "barrel.toml"\nresolution = 0.1\npt = [2, 3]\neta = 1\nmass = 1\noutput = "o.csv"'
    )
    cli("resolution --config sub/run.toml --eta 0", QUICK)
    table = columns("sub/o.csv")
    assert (table["pt"].tolist(), table["eta"].tolist()) == ([2, 3], [0, 0])


@pytest.mark.parametrize(("suffix", "library"), [("parquet", "pyarrow"), ("root", "uproot")])
def test_the_table_is_written_in_every_format(cli, suffix, library):
    module = pytest.importorskip("pyarrow.parquet" if library == "pyarrow" else library)
    cli("resolution", barrel(), QUICK, f"--field 2T --pt 100 --eta 0 -o out.{suffix}")
    table = module.read_table("out.parquet") if suffix == "parquet" else module.open("out.root")["tracks"].arrays()
    assert_allclose(np.asarray(table["sigma_d0"]), 0.01 * np.sqrt(19), rtol=1e-3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "a field must be named"),
        ("--field none", "--to and --momentum"),
        ("--field 2T --resolution none", "no surface has a resolution"),
        ("--field 2T --pt 0,1", "--pt must be positive"),
        ("--field 2T --pt 1:10", "LOW:HIGH:N"),
        ("--field 2T --eta nan", "finite"),
        ("--field 2T --azimuths 0", "azimuths"),
        ("--field 2T --momentum 5", "needs --to"),
        ("--field 2T --particle neutron", "neutral"),
        ("--field 2T --eta 5 --pt 1", "no track crosses enough"),
        ("--field 2T -o out.h5", ".csv"),
        ("--field 2T --detector barrel.toml", "named twice"),
        ("--field none --to plane:z=0", "--momentum 6"),
        ("--field none --to plane:z=0 --momentum 1", "one centre"),
        ("--field none --to perigee --momentum 1", "on a plane"),
        ("--field none --to geometry_id:7 --momentum 1", "not in the detector"),
    ],
)
def test_what_makes_no_sense_is_refused(cli, flags, cause):
    outcome = cli("resolution", barrel(), "--backend numpy", flags, check=False)
    assert outcome.status == 2 and cause in outcome.err


def test_detectors_must_agree_on_their_settings_and_a_config_is_no_detector(cli):
    files = [barrel(f"{b}.toml", f'resolution = 1\n[command.resolution]\nfield = "{b}T"') for b in (1, 2)]
    assert "disagree on --field" in cli("resolution", *files, check=False).err
    assert "--config" in cli("resolution", CONFIGS / "barrel.toml", check=False).err
