"""--alignment, in every command that takes a detector."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.jobs.fitting import FitTask
from gpuprop.jobs.task import Task

PLANES = '[[surfaces]]\nsurface = "plane:x={}"\nbounds = [-50, 50, -50, 50]\nresolution = 0.01\n' * 3
RUN = "--field none --backend numpy"
COMMANDS = {
    "propagate": f"propagate beam.h5 --to geometry_id:1 {RUN}",
    "navigate": f"navigate beam.h5 {RUN}",
    "simulate": f"simulate beam.h5 {RUN}",
    "fit": f"fit hits.csv --momentum 5 {RUN}",
}


@pytest.fixture(autouse=True)
def files(cli):
    """With its alignment, nominal.toml is moved.toml."""
    Path("nominal.toml").write_text(PLANES.format(100, 200, 300))
    Path("moved.toml").write_text(PLANES.format(100, 230, 310))
    Path("shifts.csv").write_text("geometry_id,w\n1,30\n2,10\n")
    Path("hits.csv").write_text(
        "track,geometry_id,l0,l1\n" + "".join(f"{track},{i},{i},0\n" for track in (0, 1) for i in range(3))
    )
    gp.write_tracks("beam.h5", gp.Tracks([[0, 0, 0.05, 1.5, 0.2], [1, 0, -0.05, 1.6, 0.2]], gp.Line()))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_file_job_takes_the_flag_and_the_key(cli, name):
    Path("sub").mkdir()
    Path("sub/run.toml").write_text('detector = "../nominal.toml"\nalignment = "../shifts.csv"\n')
    ways = ["--detector moved.toml", "--detector nominal.toml --alignment shifts.csv", "--config sub/run.toml"]
    found = []
    for way in [*ways, "--detector nominal.toml"]:
        cli(f"{COMMANDS[name]} {way} -o out.h5 --overwrite")
        found.append(gp.read_tracks("out.h5").parameters)
    assert_allclose(found[1:3], [found[0]] * 2, atol=1e-12)
    assert not np.allclose(found[3], found[0], atol=1e-4)


@pytest.mark.parametrize("name", COMMANDS)
def test_no_output_replaces_the_alignment(cli, name):
    Path("out.hits.csv").write_text(text := Path("shifts.csv").read_text())
    for output in ("out.hits.csv", *["out.csv"] * (name in ("simulate", "fit"))):
        run = f"{COMMANDS[name]} --detector nominal.toml --alignment out.hits.csv -o {output} --overwrite"
        assert "also an input" in cli(run, check=False).err
    assert Path("out.hits.csv").read_text() == text


@pytest.mark.parametrize("name", COMMANDS)
def test_resuming_notices_a_changed_alignment(cli, monkeypatch, name):
    def interrupted(task, data, chunks):
        raise KeyboardInterrupt

    run = f"{COMMANDS[name]} --detector nominal.toml --alignment shifts.csv -o out.h5"
    with monkeypatch.context() as patch:
        for kind in (Task, FitTask):
            patch.setattr(kind, "finish", interrupted)
        assert cli(run, check=False).status == 130
    text = Path("shifts.csv").read_text()
    Path("shifts.csv").write_text(text.replace("30", "31"))
    assert "alignment changed" in cli(f"{run} --resume", check=False).err
    Path("shifts.csv").write_text(text)
    cli(f"{run} --resume")
    assert h5py.is_hdf5("out.h5")


@pytest.mark.parametrize(
    "command", ["detector info {}", f"resolution {{}} --to plane:x=400 --momentum 5 --beam 1,0,0 {RUN}"]
)
def test_the_commands_that_describe_a_detector_take_it(cli, command):
    names = ("nominal.toml --alignment shifts.csv", "moved.toml", "nominal.toml")
    aligned, moved, nominal = (cli(command.format(name)).out.replace("nominal", "moved").split() for name in names)
    assert aligned == moved != nominal


def test_an_alignment_needs_a_detector(cli):
    assert (
        "none is given"
        in cli(f"propagate beam.h5 -o out.h5 --to path:s=5 --alignment shifts.csv {RUN}", check=False).err
    )
