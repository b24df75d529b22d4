"""Navigation from file to file."""

import collections
import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.io.hdf5.layout import Structure
from gpuprop.io.tracks.hdf5 import file_arrays
from gpuprop.jobs import writing
from gpuprop.jobs.executors import PickledTask
from gpuprop.jobs.workspace import Workspace
from tests.helpers import ORIGIN, Z, spray
from tests.jobs.machines import Machines

OPTIONS = {"field": "2T", "scattering": "highland", "backend": "numpy"}


def barrel(thickness=0.3, length=80):
    """So short that tracks cross from none to all of its layers."""
    bounds = (-np.inf, np.inf, -length, length)
    layers = [gp.Cylinder(ORIGIN, Z, r, bounds=bounds, layer="Si", thickness=thickness) for r in (200, 250, 400)]
    return gp.Detector(layers, geometry_id=np.array([5, 2**63 + 1, 9], np.uint64))


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tracks = spray(30)
    tracks.extra["label"] = np.array(["x" * (i % 4) for i in range(30)])
    gp.write_tracks("in.h5", tracks)

    def navigate(output="out.h5", tracks="in.h5", **options):
        return gp.navigate_file(tracks, output, **{"detector": barrel(), "chunk_size": 10} | OPTIONS | options)

    navigate("whole.h5", chunk_size=100)
    return navigate


def assert_whole():
    assert Path("out.h5").read_bytes() == Path("whole.h5").read_bytes()
    assert not Path("out.h5.partial").exists()


def assert_same(found, expected):
    ours, theirs = file_arrays(found, None), file_arrays(expected, None)
    assert ours.keys() == theirs.keys() >= {"ends/status", "geometry_id", "sensitive", "edge_distance", "x_over_x0"}
    for name in ours:
        assert_array_equal(ours[name], theirs[name], err_msg=name)
        assert ours[name].dtype.kind == theirs[name].dtype.kind


def interrupt(job, monkeypatch, owner, name, calls):
    """Stops a run once a function has returned so many times."""
    real, done = getattr(owner, name), []

    def stopping(*arguments):
        done.append(real(*arguments))
        if len(done) == calls:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, name, stopping)
        job()
    assert not Path("out.h5").exists()


def test_the_file_holds_what_navigate_returns_whatever_the_chunks(job):
    expected, summary = gp.navigate(gp.read_tracks("in.h5"), barrel(), **OPTIONS), job(chunk_size=7)
    assert set(expected.ends.crossings) >= {0, 3}
    assert_whole()
    assert_same(gp.read_tracks("out.h5"), expected)
    assert (summary.tracks, summary.rows, summary.failed_tracks) == (30, len(expected), 0)
    assert +collections.Counter(summary.ends) == collections.Counter(expected.ends.status.tolist())
    gp.write_tracks("written.h5", expected)
    assert_same(gp.read_tracks("written.h5"), expected)
    again = job(resume=True)
    assert (again.resumed_tracks, again.ends, again.rows) == (30, summary.ends, summary.rows)


def test_tracks_count_on_through_several_inputs_and_an_empty_one(job):
    gp.write_tracks("none.h5", gp.read_tracks("in.h5")[:0])
    job(tracks=["in.h5", "none.h5", "in.h5"], chunk_size=100)
    one, both = gp.read_tracks("whole.h5"), gp.read_tracks("out.h5")
    assert_array_equal(both.track, [*one.track, *one.track + 30])
    assert_array_equal(both.ends.crossings, np.tile(one.ends.crossings, 2))
    assert_array_equal(both.extra["input_file"], np.repeat([0, 2], len(one)))


def test_a_result_without_rows(job, cli):
    assert job(detector=barrel(length=1e-9)).rows == 0
    result = gp.read_tracks("out.h5")
    assert (len(result), result.ends.crossings.tolist()) == (0, [0] * 30)
    gp.write_tracks("again.h5", result)
    assert_same(gp.read_tracks("again.h5"), result)
    shown = cli("inspect out.h5").out
    assert "0 rows" in shown and f"ended    {(result.ends.status == gp.Status.left_detector).sum()} left_d" in shown


@pytest.mark.parametrize(
    ("owner", "name", "calls", "kept"),
    [(Workspace, "record", 2, 20), (os, "truncate", 2, 30), (Structure, "complete", 1, 30)],
)
def test_a_run_goes_on_from_any_stage(job, monkeypatch, owner, name, calls, kept):
    interrupt(job, monkeypatch, owner, name, calls)
    assert job(resume=True, chunk_size=4).resumed_tracks == kept
    assert_whole()


def test_parts_are_emptied_as_they_are_laid(job, monkeypatch):
    interrupt(job, monkeypatch, os, "truncate", 2)
    assert sorted(path.stat().st_size > 0 for path in Path("out.h5.partial/parts").iterdir()) == [False, False, True]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[::-1])])
def test_a_damaged_part_is_made_again(job, monkeypatch, damage):
    interrupt(job, monkeypatch, Workspace, "record", 3)
    damage(Path("out.h5.partial/parts/1"))
    with pytest.warns(gp.GpupropWarning, match="1 of 3 chunks"):
        assert job(resume=True).resumed_tracks == 20
    assert_whole()


def test_a_part_that_comes_back_with_other_rows_moves_all(job, monkeypatch):
    interrupt(job, monkeypatch, Workspace, "record", 3)
    with open("out.h5.partial/journal", "a") as journal:
        journal.write("\n" + json.dumps([0, "of another processor", {"rows": 1, "ends": 10}]))
    with pytest.warns(gp.GpupropWarning, match="1 of 3 chunks"):
        assert job(resume=True).resumed_tracks == 0
    assert_whole()


def test_rows_that_do_not_read_back_are_never_published(job, monkeypatch):
    def losing(task, _, *rest, real=writing._write_blocks):
        return real(task, Path(os.devnull), *rest)

    with monkeypatch.context() as patch:
        patch.setattr(writing, "_write_blocks", losing)
        with pytest.warns(gp.GpupropWarning), pytest.raises(gp.GpupropError, match="did not read back"):
            job()
    assert not Path("out.h5").exists()
    with pytest.warns(gp.GpupropWarning):
        job(resume=True)
    assert_whole()


def test_a_run_with_an_earlier_kind_of_journal_is_refused(job, monkeypatch):
    interrupt(job, monkeypatch, Workspace, "record", 1)
    path = Path("out.h5.partial/run.json")
    path.write_text(json.dumps({key: value for key, value in json.loads(path.read_text()).items() if key != "journal"}))
    Path("out.h5.partial/journal").write_text(json.dumps([0, "checksum", [12, 0, 10]]))
    with pytest.raises(gp.InputError, match=r"another version of gpuprop began it.*overwrite"):
        job(resume=True)
    assert job(overwrite=True).resumed_tracks == 0
    assert_whole()


def test_a_change_refuses_to_resume(job, monkeypatch):
    interrupt(job, monkeypatch, Workspace, "record", 1)
    changes = {"max_turns": 2, "max_crossings": 1, "rows": "all", "interactions": False, "direction": "backward"}
    for name, value in [*changes.items(), ("detector", barrel(thickness=0.31)), ("detector", barrel(length=81))]:
        with pytest.raises(gp.InputError, match=f"cannot resume.*{name}.* changed"):
            job(resume=True, **{name: value})
    with pytest.raises(gp.InputError, match="another command"):
        gp.propagate_file("in.h5", "out.h5", to="path:s=1", resume=True, **OPTIONS)


@pytest.mark.skipif(not hasattr(os, "pwrite"), reason="watches pwrite")
def test_no_two_machines_write_one_page_and_the_detector_is_read_once(job, monkeypatch):
    machines, writers = Machines(), collections.defaultdict(set)

    def pwrite(descriptor, data, offset, real=os.pwrite):
        if os.path.samestat(os.fstat(descriptor), os.stat("out.h5.partial/rows")):
            assert offset + len(data) <= os.fstat(descriptor).st_size
            for page in range(offset // 512, (offset + len(data) - 1) // 512 + 1):
                writers[page].add(machines.running)
        return real(descriptor, data, offset)

    monkeypatch.setattr("gpuprop.io.hdf5.rows.PAGE", 512)
    monkeypatch.setattr("gpuprop.jobs.job.open_executor", lambda _: machines)
    monkeypatch.setattr(os, "pwrite", pwrite)
    PickledTask.load.cache_clear()
    job()
    assert all(len(some) == 1 for some in writers.values()) and len(set.union(*writers.values())) == 4
    assert PickledTask.load.cache_info().misses == 1
    assert_whole()


def test_a_mass_and_a_charge_name_the_particle(job):
    tracks, particle = gp.read_tracks("in.h5"), {"mass": 3.727, "charge": 2}
    job(**particle)
    assert_same(gp.read_tracks("out.h5"), gp.navigate(tracks, barrel(), **OPTIONS, **particle))
    target = gp.Cylinder(ORIGIN, Z, 200, layer="Si", thickness=1)
    gp.propagate_file("in.h5", "leg.h5", to=target, **OPTIONS, **particle)
    expected = gp.propagate(tracks, target, **OPTIONS, particle=gp.Particle(3.727, 2))
    assert_array_equal(gp.read_tracks("leg.h5").parameters, expected.parameters)
    with pytest.raises(gp.InputError, match="either a particle"):
        job("both.h5", particle="pion", mass=0.1)


def test_a_cluster_writes_the_same_bytes(job):
    pytest.importorskip("distributed")
    job(cluster="local:2")
    assert_whole()
