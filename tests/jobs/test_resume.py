import errno
import os
import random
import resource
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from tests.helpers import assert_same_bits, at_x, spray


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_killed_at_random_points(run, cli, number):
    rng = random.Random(int(number))
    Path("out.h5").write_text("an earlier output")
    for flags in ("--overwrite", "--resume", "--resume"):
        message = run.kill_after(run.finished_pieces() + rng.randint(1, 8), number, flags, rng.uniform(0, 0.01))
        assert "Traceback" not in message and ("--resume" in message or number == signal.SIGKILL)
        assert Path("out.h5").read_text() == "an earlier output"
    assert "from before" in cli(run.flags, "-o out.h5 --resume --threads 1").out
    run.assert_whole()
    assert "rate     0 " in cli(run.flags, "-o out.h5 --resume").out


def test_rows_that_never_reached_the_disk_are_made_again(run, cli):
    run.kill_after(5, signal.SIGKILL)
    assert not Path("out.h5").exists() and not h5py.is_hdf5("out.h5.partial/rows")
    with open("out.h5.partial/rows", "r+b") as rows:
        rows.write(b"\1" * 30_000)
    with open("out.h5.partial/journal", "a") as journal:
        journal.write('\n[59, "ab')
    cli(run.flags, "-o out.h5 --resume")
    with h5py.File("out.h5") as found, h5py.File("whole.h5") as whole:
        assert_array_equal(found["parameters"], whole["parameters"])


def test_changes_are_refused_with_the_reason(run, cli):
    run.kill_after(2, signal.SIGKILL)
    for flags, reason in (
        ("--tolerance 0.1", "to 0.1"),
        ("--field 2T", "the field"),
        ("--material Si", "material"),
        ("--to perigee", "the targets"),
    ):
        cli(run.flags, flags, "-o out.h5 --resume", check=False).refused("cannot resume", reason)
    cli(run.flags, "--field 2T -o out.h5", check=False).refused("--overwrite")
    stamp = os.stat("in.h5")
    with h5py.File("in.h5", "r+") as file:
        file["parameters"][700, 0] = 1
    os.utime("in.h5", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    cli(run.flags, "-o out.h5 --resume", check=False).refused("the input changed")
    assert "from before" not in cli(run.flags, "-o out.h5 --tolerance 1 --overwrite").out
    cli(run.flags, "-o out.h5 --resume", check=False).refused("already exists", "other input")


def test_an_input_that_is_gone_for_a_while_loses_nothing(run, cli):
    process = run.start()
    run.wait_for(2, lambda: process.poll() is None)
    os.rename("in.h5", "away.h5")
    assert "in.h5" in process.communicate()[1] and process.returncode == 2
    os.rename("away.h5", "in.h5")
    assert "from before" in cli(run.flags, "-o out.h5 --resume").out
    run.assert_whole()


def test_a_second_run_on_one_output_is_refused(run, cli):
    first = run.start()
    run.wait_for(1, lambda: first.poll() is None)
    first.send_signal(signal.SIGSTOP)
    cli(run.flags, "--field 2T -o out.h5 --overwrite", check=False).refused("another run")
    first.send_signal(signal.SIGCONT)
    assert first.wait() == 0
    run.assert_whole()


def test_a_full_disk(run, cli, monkeypatch):
    limited = run.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)))
    assert "cannot be written" in limited.communicate()[1] and limited.returncode == 2

    def pwrite(descriptor, data, position, real=os.pwrite):
        if run.finished_pieces() > 9:
            real(descriptor, data[:5], position)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(descriptor, data[: len(data) // 2 + 1], position)

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", pwrite)
        cli(run.flags, "-o out.h5 --resume", check=False).refused("No space left", "--resume")
    assert not Path("out.h5").exists()
    assert "from before" in cli(run.flags, "-o out.h5 --resume").out
    run.assert_whole()


def test_a_folder_that_is_not_ours_is_left_alone(cli):
    gp.write_tracks("in.h5", spray(1), at_x(1))
    Path("out.h5.partial").mkdir()
    Path("out.h5.partial/rows").write_text("mine")
    cli("propagate in.h5 -o out.h5 --field 2T", check=False).refused("move it away")
    assert Path("out.h5.partial/rows").read_text() == "mine"


@pytest.mark.parametrize("chunk", [1, 4, 1000])
def test_own_lists_of_targets_in_any_chunks(tmp_path, chunk):
    owner = np.sort(np.random.default_rng(0).integers(1, 9, 14))
    targets = gp.Sequences(at_x(10.0 * np.arange(14), volume=["Si", ""] * 7), owner, {"hit": np.arange(14)})
    gp.write_tracks(tmp_path / "in.h5", spray(11), targets)
    summary = gp.propagate_file(tmp_path / "in.h5", tmp_path / "out.h5", field="2T", chunk_size=chunk, backend="numpy")
    found = gp.read_tracks(tmp_path / "out.h5")
    assert summary.rows == summary.statuses[gp.Status.ok] == 14 and found.extra["hit"].tolist() == list(range(14))
    assert_same_bits(found, gp.propagate(spray(11), targets, field="2T", backend="numpy"))


def test_many_inputs_are_one_job(cli):
    header = "event,weight,d0,z0,phi,theta,qop\n"
    Path("a.csv").write_text(f"{header}1,1,0,0,0,1,1\n2,1,0,0,0,1,1\n")
    Path("b.csv").write_text(header)
    Path("c.csv").write_text(f"{header}{2**64 - 1},0.5,0,0,0,1,1\n")
    flags = "--field 2T --to plane:x=9 --to plane:x=20 --backend numpy"
    cli(f"propagate a.csv b.csv c.csv -o out.h5 {flags}")
    found = gp.read_tracks("out.h5")[::2]
    assert found.extra["event"].tolist() == [1, 2, 2**64 - 1] and found.extra["weight"].tolist() == [1, 1, 0.5]
    assert found.track.tolist() == [0, 1, 2] and found.extra["input_file"].tolist() == [0, 0, 2]
    gp.write_tracks("d.h5", spray(1))
    cli(f"propagate a.csv d.h5 -o mixed.h5 {flags}", check=False).refused("a.csv and d.h5 differ in /covariance")
