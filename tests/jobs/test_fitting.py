"""Fits from file to file."""

import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.jobs import records
from gpuprop.jobs.fitting import FitTask
from gpuprop.jobs.workspace import Workspace
from tests.io.tracks.test_fits import assert_same_fit
from tests.jobs.test_navigation import interrupt

PLACES = np.array([100.0, 200, 300, 400])
NUMBERS = np.array([-5, 0, 3, 4, 10, 2**40])
OPTIONS = {"field": "none", "momentum": 5, "backend": "numpy"}


def telescope(width=0.1):
    return gp.Detector([gp.Plane((x, 0, 0), (0, 1, 0), (0, 0, 1), resolution=(width, width)) for x in PLACES])


def straight_hits(order="grouped"):
    count = len(NUMBERS) * len(PLACES)
    l0, l1 = np.random.default_rng(1).normal(0, 0.1, (2, count))
    hits = {"track": NUMBERS.repeat(4), "geometry_id": np.arange(count) % 4, "l0": l0, "l1": l1}
    rows = np.arange(count).reshape(-1, 4)
    rows = {"grouped": rows, "unsorted": rows[[3, 0, 5, 1, 4, 2]], "interleaved": rows[::-1].T}[order]
    return {name: column[rows.ravel()] for name, column in hits.items()}


def save(table, path="hits.csv"):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([table, *zip(*(column.tolist() for column in table.values()), strict=True)])


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(records, "BLOCK_BYTES", 700)  # so that tracks span blocks, and sorting needs the disk
    save(straight_hits("interleaved"))

    def fit(output="out.h5", hits="hits.csv", **options):
        return gp.fit_file(hits, output, **{"detector": telescope(), "chunk_size": 4} | OPTIONS | options)

    return fit


@pytest.mark.parametrize("order", ["grouped", "unsorted", "interleaved"])
def test_the_file_holds_the_fit_in_memory(job, order):
    save(hits := straight_hits(order))
    summary, fit = job(), gp.read_tracks("out.h5")
    assert_same_fit(fit, gp.fit(hits, telescope(), **OPTIONS))
    assert_array_equal(fit.track, NUMBERS)
    assert_array_equal(fit.hits.track, hits["track"])
    # Without material the fit is a straight line through each coordinate.
    coordinates = np.concatenate([straight_hits()[name].reshape(-1, 4) for name in ("l0", "l1")])
    assert summary.chi2 == pytest.approx(np.polyfit(PLACES, coordinates.T, 1, full=True)[1].sum() / 0.1**2, rel=1e-6)
    assert (summary.tracks, summary.failed_tracks, summary.used_hits, summary.ndf, summary.holes) == (6, 0, 24, 24, 0)


@pytest.mark.parametrize(
    "options", [{"to": "geometry_id:2", "angles": "slopes"}, {"to": "point:0,0,1"}, {"to": "cylinder:r=50"}]
)
def test_the_file_has_the_surfaces_of_the_fit(job, options):
    job(**options)
    assert_same_fit(gp.read_tracks("out.h5"), gp.fit("hits.csv", telescope(), **OPTIONS, **options))


def test_one_time_gives_all_chunks_a_sixth_parameter(job):
    hits = straight_hits() | {"t": np.append(np.full(23, np.nan), 2.0), "var_t": np.append(np.full(23, np.nan), 0.01)}
    job(hits=hits)
    job("whole.h5", hits=hits, chunk_size=100)
    assert Path("out.h5").read_bytes() == Path("whole.h5").read_bytes()
    assert gp.read_tracks("out.h5").parameters.shape == (6, 6)
    assert_same_fit(gp.read_tracks("out.h5"), gp.fit(hits, telescope(), **OPTIONS))


def test_only_a_status_of_a_fit_raises_the_version(job):
    job("good.h5", hits=straight_hits())
    summary = job("bad.h5", hits={name: column[:-3] for name, column in straight_hits().items()})
    assert (summary.statuses[gp.Status.underdetermined], summary.hits, summary.used_hits) == (1, 21, 20)
    with h5py.File("good.h5") as good, h5py.File("bad.h5") as bad:
        assert (good.attrs["format_version"], bad.attrs["format_version"]) == (1, 3)


def test_no_hits_give_no_tracks(job):
    assert job(hits={name: column[:0] for name, column in straight_hits().items()}).tracks == 0
    assert len(gp.read_tracks("out.h5").hits) == 0


@pytest.mark.parametrize(("owner", "name", "resumed"), [(Workspace, "record", (2, 4)), (FitTask, "finish", (6,))])
def test_a_run_resumes(job, monkeypatch, owner, name, resumed):
    job("whole.h5", chunk_size=100)
    interrupt(job, monkeypatch, owner, name, 1)
    for change, words in (({"detector": telescope(0.2)}, "resolution"), ({"to": "geometry_id:1"}, "target")):
        with pytest.raises(gp.InputError, match=f"{words}.* changed"):
            job(resume=True, **change)
    assert job(resume=True).resumed_tracks in resumed
    assert Path("out.h5").read_bytes() == Path("whole.h5").read_bytes()


def test_a_table_has_its_hits_beside_it(job):
    Path("out.hits.csv").write_text("mine")
    with pytest.raises(gp.InputError, match=r"out\.hits\.csv: already exists"):
        job("out.csv")
    with pytest.raises(gp.InputError, match=r"out\.hits\.csv: already exists, from other"):
        job("out.csv", resume=True)
    assert Path("out.hits.csv").read_text() == "mine"
    job("out.csv", overwrite=True)
    tracks, hits = (list(csv.DictReader(Path(name).read_text().splitlines())) for name in ("out.csv", "out.hits.csv"))
    assert [(int(row["track"]), row["ndf"]) for row in tracks] == [(number, "4") for number in NUMBERS]
    assert [int(row["track"]) for row in hits] == straight_hits("interleaved")["track"].tolist()
    with pytest.raises(gp.InputError, match="also an input"):
        job("out.csv", hits="out.hits.csv", overwrite=True)


def test_seeds_are_matched_by_number_or_by_order(job):
    parameters = np.array([0, 0, 0, np.pi / 2, 0.2]) + np.arange(6)[:, None] * [0.01, 0, 1e-4, 0, 0]
    seeds = gp.Tracks(parameters, gp.Line())
    expected = gp.fit(straight_hits("interleaved"), telescope(), seeds=seeds, **OPTIONS)
    job(seeds=seeds)
    assert_same_fit(gp.read_tracks("out.h5"), expected)
    with pytest.raises(gp.InputError, match="5 seeds for 6 tracks"):
        job("bad.h5", seeds=seeds[:5])

    numbered = seeds[[5, 4, 3, 2, 1, 0, 0]]
    numbered.extra = {"track": np.append(NUMBERS[::-1], 1)}
    gp.write_tracks("seeds.h5", numbered)
    job("numbered.h5", seeds="seeds.h5")
    assert_same_fit(gp.read_tracks("numbered.h5"), expected)
    with pytest.raises(gp.InputError, match=f"the track {2**40} has no seeds"):
        job("bad.h5", seeds=numbered[1:])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hits": ["hits.csv", "hits.csv"]}, "one table of hits"),
        ({"hits": straight_hits() | {"geometry_id": np.arange(24)}}, "geometry_id 4 is not in the detector"),
        ({"datasets": "parameters"}, "unknown setting"),
        ({"from_": "perigee"}, "seeds"),
    ],
)
def test_bad_input_leaves_nothing(job, options, words):
    with pytest.raises(gp.InputError, match=words):
        job(**options)
    assert [path.name for path in Path().iterdir()] == ["hits.csv"]


def test_a_cluster_writes_the_same_file(job):
    pytest.importorskip("distributed")
    job("whole.h5")
    job(cluster="local:1")
    assert Path("out.h5").read_bytes() == Path("whole.h5").read_bytes()
