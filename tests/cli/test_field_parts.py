import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.cli.given import take_field
from gpuprop.fields.grid import has_gaps, with_gaps
from gpuprop.io.fields.load import save_field
from gpuprop.jobs.executors import PickledTask
from gpuprop.plots.trajectories import recorded_field, trajectories
from tests.jobs.machines import Machines

CONFIGS = Path(__file__).parents[2] / "configs"
RUN = "propagate --config setup/beam_line.toml --backend numpy"


@pytest.fixture
def line(cli):
    shutil.copytree(CONFIGS, "setup")
    return take_field({"field": "setup/beam_line.toml"})


def test_the_beam_line_is_the_sum_of_its_closed_forms(line):
    forms = runpy.run_path("setup/beam_line/make_maps.py")
    points = np.random.default_rng(0).uniform([0, -60, -40], [7000, 0, 40], (500, 3))
    c, s = np.cos(np.radians(-0.86)), np.sin(np.radians(-0.86))
    expected = np.array([2e-5, 0, -4e-5])
    for name, half, offset, turn in (
        ("dipole", 1200, [1200, 0, 0], np.eye(3)),
        ("quadrupole", 1000, [3500, -34.5, 0], np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])),
        ("dipole", 1200, [5800, -69, 0], np.diag([1, -1, -1])),
    ):
        local = (points - offset) @ turn
        expected = expected + (np.abs(local[:, :1]) <= half) * (forms[name](*local.T) @ turn.T)
    assert_allclose(line.at(points), expected, atol=3e-4)
    assert line.parts[0].map is line.parts[2].map and line.parts[0].map.interpolation == "cubic"
    assert_allclose(take_field({"field": "setup/beam_line.toml", "scale": -2}).at(points), -2 * line.at(points))


def test_the_beam_line_runs_resumes_and_is_drawn(cli, line):
    assert "15 ok" in cli(f"{RUN} -o out.h5").out
    result = gp.read_tracks("out.h5")
    # Each dipole bends 10 GeV by 15 mrad, and they are 4.6 m apart.
    assert_allclose(result.free_parameters[2, :3], [7000, -69, 0], atol=1)
    assert "15 from before" in cli(f"{RUN} -o out.h5 --resume").out
    assert "other input, field" in cli(f"{RUN} -o out.h5 --resume --interpolation linear", check=False).err
    checked, extrapolated, note = trajectories(result, line)
    assert len(checked) + len(extrapolated) == 15 and not note


def test_no_output_replaces_a_parts_file(cli, line):
    path = Path("setup/beam_line/quadrupole.h5")
    before = path.read_bytes()
    for command in (RUN, "field convert setup/beam_line.toml"):
        assert "input" in cli(f"{command} --overwrite -o", path, check=False).err
    with pytest.raises(gp.InputError, match="input"):
        gp.propagate_file("setup/beam_line/beam.csv", path, field=line, to="plane:x=5", overwrite=True)
    assert path.read_bytes() == before


def test_the_field_command_takes_a_config(cli, line):
    out = cli("field info setup/beam_line.toml").out
    assert "part 3" in out and "(5800, -69, 0) mm" in out and "hint" not in out
    assert "0.498" in cli("field probe setup/beam_line.toml 1200,0,0").out
    assert "each map by itself" in cli("field convert setup/beam_line.toml -o a.h5", check=False).err
    pytest.importorskip("matplotlib")
    cli("field plot setup/beam_line.toml -o line.png")
    assert Path("line.png").stat().st_size > 10_000


def test_info_names_a_wrong_sign(cli):
    good = gp.load_field("odd-approx")
    save_field("bad.h5", gp.FieldMap(good.axes, good.b * [1, 1, -1]), False)
    assert "if Bz or z had the other sign" in cli("field info bad.h5").out
    assert "hint" not in cli("field info odd-approx").out


def test_a_maps_own_flags(cli):
    rows = [f"{x / 100} 0 0 {x} {y} {z}" for x in (0, 10, 30) for y in (-10, 10) for z in (-10, 10)]
    Path("map.txt").write_text("\n".join(rows))
    out = cli("field info map.txt --field-columns Bx,By,Bz,x,y,z --resample 5 --interpolation cubic").out
    assert "spacing  5, 5, 5 mm" in out and "0 to 0.3 T" in out
    assert "(in use)" in next(row for row in out.splitlines() if row.startswith("cubic"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[field]]\noffset = [0, 0, 1]", "names one field"),
        ('[[field]]\nfield = "2T"\nofset = [0, 0, 1]', "offset"),
        ('[[field]]\nfield = "2T"\noffset = [0, 1]', "three numbers"),
        ('[[field]]\nfield = "2T"\nrotation = { axis = "w", degrees = 1 }', "rotation must be"),
        ('[[field]]\nfield = "2T"\nrotation = [[2, 0, 0], [0, 1, 0], [0, 0, 1]]', "rotation"),
        ('[[field]]\nfield = "2T"\ntolerance = 1', "move it above"),
        ('[[field]]\nfield = "2T"\n[[field]]\nfield = "no.h5"', "part 2"),
        ('mirror = "z"\n[[field]]\nfield = "2T"', "give mirror in"),
        ('field = "run.toml"', "describe one itself"),
    ],
)
def test_bad_parts(cli, text, message):
    Path("run.toml").write_text(text)
    outcome = cli("field info run.toml", check=False)
    assert outcome.status == 2 and message in outcome.err


def test_workers_get_the_whole_field(cli, line):
    first = line.parts[0].map
    b = first.b.copy()
    b[0, 0, 0] = np.nan
    field = with_gaps(first.axes, b, interpolation="cubic") + line
    machines = Machines()
    machines.share(field, Path("field").absolute())
    stored = machines._task
    assert stored.load().checksum == field.checksum and has_gaps(stored.load().parts[0].map)
    PickledTask.load.cache_clear()
    stored.path.write_bytes(b"damaged")
    with pytest.raises(gp.GpupropError, match="changed"):
        stored.load()


def test_a_cluster_gives_the_same_beam(cli, line):
    pytest.importorskip("distributed")
    cli(f"{RUN} -o here.h5")
    cli(f"{RUN} -o there.h5 --cluster local:1")
    assert Path("there.h5").read_bytes() == Path("here.h5").read_bytes()


def test_a_cubic_odd_approx_is_rebuilt_for_plots():
    field = take_field({"field": "odd-approx", "interpolation": "cubic"})
    assert recorded_field({"field": field.name, "field_checksum": field.checksum}, None).interpolation == "cubic"


def test_a_map_with_a_gap_in_every_command(cli):
    b = np.zeros((11, 11, 11, 3)) + np.array([0, 0, 1])
    b[8, 5, 5] = np.nan
    save_field("gap.h5", with_gaps([np.linspace(-500, 500, 11)] * 3, b), False)
    assert "1 of 1,331 nodes" in cli("field info gap.h5").out
    assert "in a gap" in cli("field probe gap.h5 300,0,0").out
    Path("in.csv").write_text("d0,z0,phi,theta,qop\n0,0,0,1.57,0.1\n0,300,0,1.57,0.1\n")
    field = "--field gap.h5 --interpolation cubic"
    out = cli(f"propagate in.csv -o out.h5 --to plane:x=450 --backend numpy {field}").out
    assert "1 ok" in out and "1 left_field" in out
    pytest.importorskip("matplotlib")
    cli("field plot gap.h5 -o gap.png")
    cli(f"inspect out.h5 --plot {field}")
    assert Path("gap.png").exists() and Path("out.png").exists()
