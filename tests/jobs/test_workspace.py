"""Finished chunks go only when the output is there, or when the user says so."""

import errno
import os
from pathlib import Path

import h5py
import pytest

import gpuprop as gp
from gpuprop.io.files import publish
from gpuprop.jobs import job
from gpuprop.jobs.workspace import Workspace
from tests.helpers import at_x, spray

fcntl = pytest.importorskip("fcntl")
RUN = "propagate in.h5 -o out.h5 --field 2T --backend numpy --chunk-size 2"


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def partial_files():
    return {path: path.read_bytes() for path in Path("out.h5.partial").iterdir() if path.is_file()}


@pytest.fixture
def unfinished(cli, monkeypatch):
    gp.write_tracks("in.h5", spray(6), at_x(20))
    with monkeypatch.context() as patch:
        patch.setattr(job, "publish", failing(errno.EIO))
        cli(RUN, check=False).refused("--resume")
    return partial_files()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EIO])
@pytest.mark.parametrize("flag", ["", "--resume", "--overwrite"])
def test_a_failed_lock_keeps_the_chunks(cli, unfinished, monkeypatch, number, flag):
    with monkeypatch.context() as patch:
        patch.setattr(fcntl, "flock", failing(number))
        cli(RUN, flag, check=False).refused("no locks", "is kept", "--resume")
    assert partial_files() == unfinished
    assert "6 from before" in cli(RUN, "--resume").out


def test_a_failed_lock_leaves_no_new_folder(cli, monkeypatch):
    gp.write_tracks("in.h5", spray(1), at_x(20))
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    cli(RUN, check=False).refused("no locks", "write elsewhere")
    assert os.listdir() == ["in.h5"]


def test_an_input_needs_no_lock(tmp_path, monkeypatch):
    def without_locks(path, mode, locking, real=h5py.File):
        return failing(errno.ENOLCK)() if locking else real(path, mode, locking=locking)

    gp.write_tracks(tmp_path / "in.h5", spray(3))
    monkeypatch.setattr(h5py, "File", without_locks)
    assert len(gp.read_tracks(tmp_path / "in.h5")) == 3


@pytest.mark.parametrize("flags", ["--resume --cluster local:0", "--resume --to nowhere", "--tolerance 1"])
def test_a_refused_run_keeps_the_chunks(cli, unfinished, flags):
    cli(RUN, flags, check=False).refused()
    assert partial_files() == unfinished


def test_a_journal_that_cannot_be_read_is_not_an_empty_one(cli, unfinished, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", failing(errno.ESTALE))
        cli(RUN, "--resume", check=False).refused()
    assert partial_files() == unfinished


def test_a_damaged_record_keeps_the_chunks_until_told(cli, unfinished):
    Path("out.h5.partial/run.json").write_text("{")
    before = partial_files()
    for flag in ("", "--resume"):
        cli(RUN, flag, check=False).refused("run.json", "--overwrite")
    assert partial_files() == before
    assert "from before" not in cli(RUN, "--overwrite").out


def test_a_finished_run_leaves_the_next_one_alone(tmp_path):
    first = Workspace(tmp_path / "out.h5")
    first.remove()
    second = Workspace(tmp_path / "out.h5")
    second.record(0, "ab", [1])
    first.remove()
    first.close()
    assert second.recorded() == {0: ("ab", [1])}
    second.close()


def test_a_link_whose_answer_was_lost(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("new")
    monkeypatch.setattr(os, "link", lambda *paths, real=os.link: real(*paths) or failing(errno.EEXIST)())
    publish(tmp_path / "a", tmp_path / "b", overwrite=False)
    assert (tmp_path / "b").read_text() == "new"
