"""Simulation from file to file."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.io.tracks.hdf5 import file_arrays
from gpuprop.jobs.workspace import Workspace
from tests.conftest import missing
from tests.helpers import ORIGIN, Z, spray
from tests.jobs.test_navigation import assert_whole, interrupt

COUNT = 30
OPTIONS = {"field": "2T", "seed": 7, "efficiency": 0.8, "backend": "numpy" if missing("cpu") else "cpu"}


def barrel(width=0.05):
    """So short that tracks cross from none to all of its layers."""
    material = {"layer": "Si", "thickness": 0.3, "resolution": (width, 0.2)}
    layers = [gp.Cylinder(ORIGIN, Z, r, bounds=(-np.inf, np.inf, -80, 80), **material) for r in (200, 250, 400)]
    return gp.Detector(layers, geometry_id=np.array([5, 2**63 + 1, 9], np.uint64))


def muons(ids=None):
    tracks = spray(COUNT)
    return gp.Tracks(tracks.parameters, tracks.surface, id=ids)


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gp.write_tracks("in.h5", muons(1000 - 3 * np.arange(COUNT)))

    def simulate(output="out.h5", tracks="in.h5", **options):
        return gp.simulate_file(tracks, output, **{"detector": barrel(), "chunk_size": 7} | OPTIONS | options)

    simulate("whole.h5", chunk_size=100)
    return simulate


def assert_same_hits(found, expected):
    assert len(expected) > 10
    for name in expected:
        assert_array_equal(found[name], expected[name], err_msg=name, strict=True)


def assert_same(found, expected):
    """A shared surface may have been stored once for each track."""
    ours, theirs = file_arrays(found, None), file_arrays(expected, None)
    assert ours.keys() == theirs.keys() >= {"ends/status", "energy_lost", "has_hit", "hits/l0", "start/parameters"}
    for name in ours:
        assert_array_equal(*np.broadcast_arrays(ours[name], theirs[name]), err_msg=name)
        assert ours[name].dtype.kind == theirs[name].dtype.kind


def test_the_file_holds_what_simulate_returns(job):
    tracks = gp.read_tracks("in.h5")
    expected, summary = gp.simulate(tracks, barrel(), **OPTIONS), job()
    assert set(expected.ends.crossings) >= {0, 3}
    assert 0 < len(expected.hits) < len(expected)
    assert (summary.tracks, summary.rows, summary.hits) == (COUNT, len(expected), len(expected.hits))
    gp.write_tracks("written.h5", expected)
    for path in ("out.h5", "written.h5"):
        assert_same(found := gp.read_tracks(path), expected)
        assert type(found) is type(expected)
        assert found.settings["seed"] == 7
        assert_array_equal(found.start.parameters, tracks.parameters)
        assert_same_hits(gp.read_hits(path), expected.hits)


@pytest.mark.parametrize("options", [{"chunk_size": 1}, {"threads": 1}, {"threads": 3}, {"cluster": "local:1"}])
def test_chunks_threads_and_workers_change_no_byte(job, options):
    if "cluster" in options:
        pytest.importorskip("distributed")
    job(**options)
    assert_whole()


def test_a_resumed_run_writes_the_same_bytes(job, monkeypatch):
    interrupt(job, monkeypatch, Workspace, "record", 2)
    changes = [{"seed": 8}, {"tails": False}, {"efficiency": 0.9}, {"detector": barrel(0.06)}]
    for change, name in zip(changes, ["seed", "tails", "efficiency", "the detector's resolution"], strict=True):
        with pytest.raises(gp.InputError, match=f"since {name} changed"):
            job(resume=True, **change)
    assert 0 < job(resume=True).resumed_tracks < COUNT
    assert_whole()
    assert job(resume=True).resumed_tracks == COUNT


NUMBERS = 1000 - 3 * np.arange(COUNT)
TEXT = np.array([*map(str, NUMBERS[:-1]), "last one"])


@pytest.mark.parametrize(
    ("ids", "first_type"),
    [(None, None), (NUMBERS, np.int16), (NUMBERS, float), (TEXT, int), (TEXT, str), (NUMBERS + 0.5, np.float32)],
)
def test_inputs_that_are_split_give_the_hits_of_one_call(job, ids, first_type):
    tracks = muons(ids)
    first = tracks[:11]
    first.id = None if ids is None else first.id.astype(first_type)
    gp.write_tracks("first.h5", first)
    gp.write_tracks("rest.h5", tracks[11:])
    job(tracks=["first.h5", "rest.h5"])
    assert_same_hits(gp.read_hits("out.h5"), gp.simulate(tracks, barrel(), **OPTIONS).hits)
    assert_array_equal(gp.read_tracks("out.h5").start.id, ids)


def test_an_id_that_repeats_in_another_input_makes_all_tracks_go_by_index(job):
    tracks = muons(np.append(NUMBERS[:-1], NUMBERS[0]))
    gp.write_tracks("first.h5", tracks[:11])
    gp.write_tracks("rest.h5", tracks[11:])
    with pytest.warns(gp.GpupropWarning, match="id"):
        job(tracks=["first.h5", "rest.h5"])
    assert_same_hits(gp.read_hits("out.h5"), gp.simulate(muons(), barrel(), **OPTIONS).hits)


def test_the_start_keeps_its_own_angles_and_has_no_time_of_the_run(job):
    beam = gp.Tracks([[0, 0, 0.01, 0.02, 0.2]], gp.Plane(ORIGIN, (0, 1, 0), Z), angles="slopes", facing=-1)
    gp.write_tracks("beam.h5", beam)
    job(tracks="beam.h5", angles="polar", time=True, backend="numpy")
    truth = gp.read_tracks("out.h5")
    assert (truth.angles, truth.parameters.shape, truth.start.angles) == ("polar", (3, 6), "slopes")
    assert_array_equal(truth.start.cartesian()[0], beam.cartesian()[0])
    with h5py.File("out.h5") as file:
        assert file["start/parameters"].attrs["units"] == "mm, mm, 1, 1, e/GeV"
        assert file.attrs["format_version"] == 1


def test_no_tracks_give_a_file_with_no_hits(job):
    gp.write_tracks("none.h5", muons(NUMBERS)[:0])
    assert job(tracks="none.h5").hits == len(gp.read_hits("out.h5")) == len(gp.read_tracks("out.h5").start) == 0


def test_navigation_goes_through_the_hits_and_not_the_true_rows(job):
    tracks, truth = gp.read_tracks("in.h5"), gp.read_tracks("whole.h5")
    for through in ("whole.h5", truth, truth.hits):
        rows = gp.navigate(tracks, barrel(), field="2T", through=through, backend="numpy")
        assert_array_equal(rows.track, truth.hits.track)
        assert_array_equal(rows.geometry_id, truth.hits.geometry_id)


def test_a_table_has_its_hits_beside_it_and_its_rows_are_never_read_as_hits(job):
    job("out.csv")
    truth = gp.read_tracks("whole.h5")
    assert_same_hits(gp.read_hits("out.hits.csv"), truth.hits)
    assert_array_equal(gp.read_tracks("out.csv").extra["energy_lost"], truth.energy_lost)
    for rows in ("out.csv", truth, truth.to_table()):
        with pytest.raises(gp.InputError, match="true crossings of a simulation"):
            gp.read_hits(rows)
    with pytest.raises(gp.InputError, match="true crossings of a simulation"):
        gp.navigate(muons(), barrel(), field="2T", through="out.csv", backend="numpy")


def test_what_does_not_apply_is_refused(job):
    for name in ("datasets", "jacobian", "through"):
        with pytest.raises(gp.InputError, match=f"unknown setting '{name}'"):
            job(**{name: "parameters"})
    assert not Path("out.h5").exists()
    with pytest.raises(gp.InputError, match="`units` is for tables"):
        gp.read_hits("whole.h5", units={"length": "cm"})
    with pytest.raises(gp.InputError, match="holds no measured hits"):
        gp.read_hits("in.h5")
