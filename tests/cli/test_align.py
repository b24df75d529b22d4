"""gpuprop align and align_file."""

import dataclasses
import importlib.util
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.alignment.aligner import Aligner
from gpuprop.alignment_result import PARAMETERS
from gpuprop.detector.detector import checksum_of
from gpuprop.jobs import alignment as job
from tests.conftest import missing
from tests.io.test_alignment_files import made_up

BACKEND = "numpy" if missing("cpu") else "cpu"
TELESCOPE = Path(__file__).parents[2] / "configs" / "telescope.toml"
SETTINGS = {"field": "none", "momentum": 6, "fixed": [0, 5, 99], "backend": BACKEND}
RUN = f"align hits.csv --detector telescope.toml --field none --momentum 6 --fixed 0,5 --backend {BACKEND}"
OFF = np.array([[0.5, -0.2, 0, 0, 0, 0.01], [0, 0.1, 0, 0, 0, -0.005]])  # of the planes 2 and 3
COUNT = 60


def straight_hits():
    """Smeared hits of tracks along z, worked out by hand. They are in no order."""
    rng = np.random.default_rng(1)
    shifts = np.zeros((6, 6))
    shifts[2:4] = OFF
    x, y = (rng.uniform(-4, 4, (COUNT, 1, 2)) - shifts[:, :2]).transpose(2, 0, 1)
    cos, sin = np.cos(shifts[:, 5]), np.sin(shifts[:, 5])
    local = np.array([x * cos + y * sin, y * cos - x * sin]) + rng.normal(0, 0.00324, (2, COUNT, 6))
    columns = [*np.indices((COUNT, 6)), *local]
    order = rng.permutation(6 * COUNT)
    return {name: c.ravel()[order] for name, c in zip(("track", "geometry_id", "l0", "l1"), columns, strict=True)}


@pytest.fixture(autouse=True)
def files(cli):
    Path("telescope.toml").write_text(TELESCOPE.read_text())
    table = np.column_stack(list(straight_hits().values()))
    np.savetxt("hits.csv", table, "%d,%d,%.17g,%.17g", header="track,geometry_id,l0,l1", comments="")


@pytest.fixture
def solver(monkeypatch):
    """Puts a given result, or an error, in place of the solver's."""

    def replace(outcome):
        def call(aligner, chunks, start):
            if isinstance(outcome, BaseException):
                raise outcome
            return outcome

        monkeypatch.setattr(Aligner, "__call__", call)

    return replace


def listing():
    return sorted(path.name for path in Path().iterdir())


def test_the_command_finds_the_planes_and_writes_all_its_files(cli):
    ran = cli(f"{RUN} -o found.h5 --mille tracks.bin")
    outputs = ["found.h5", "found.png", "tracks.bin", "tracks.labels.csv", "tracks.steer.txt"]
    assert listing() == sorted(["hits.csv", "telescope.toml", *outputs])
    assert all(name in ran.out for name in outputs)
    assert Path("found.png").read_bytes().startswith(b"\x89PNG")
    with h5py.File("found.h5") as file:
        corrections, errors = file["corrections"][()], file["errors"][()]
    assert (abs(corrections[2:4] - OFF) <= 4 * errors[2:4]).all()
    assert (errors[2:4] < 2e-3).all()

    printed = re.search(rf"\n +2 +{COUNT} +(\S+) \+- (\S+) .* (\S+) \+- (\S+)\n", ran.out).groups()
    assert_allclose(
        np.array(printed, float) / 1e3, [*(a[2, i] for i in (0, 5) for a in (corrections, errors))], 0, 1e-5
    )
    before, after = (float(x.replace(",", "")) for x in re.findall(r"chi2/ndf (\S+)", ran.out))
    assert before > 1000 > 1.3 > after
    assert re.search(r"\n +5 +60( +fixed){3}\n.*skipped  1 .*: 99\n", ran.out, re.DOTALL)
    assert "warning" not in ran.err

    labels = np.genfromtxt("tracks.labels.csv", str, delimiter=",", skip_header=1)
    expected = {label: corrections[int(plane), PARAMETERS.index(name.strip('"'))] for label, plane, name in labels}
    lines = [line for line in Path("tracks.steer.txt").read_text().splitlines() if line and line[0] != "*"]
    assert lines[:3] == ["Cfiles", "tracks.bin", "Parameter"]
    assert lines[-3:] == ["hugecut 1000", "method inversion 3 0.001", "end"]
    assert {line.split()[0]: float(line.split()[1]) for line in lines[3:15]} == pytest.approx(expected)
    data, records = Path("tracks.bin").read_bytes(), 0
    while data:  # a count of -2n, then n doubles and n integers
        data, records = data[4 - 6 * int.from_bytes(data[:4], "little", signed=True) :], records + 1
    assert records == COUNT


def test_chunks_give_the_call_in_memory(monkeypatch):
    sizes, staged = [], job.staged_hits
    monkeypatch.setattr(job, "staged_hits", lambda chunk: sizes.append(len(chunk.tracks)) or staged(chunk))
    whole = gp.align(straight_hits(), TELESCOPE, **SETTINGS)
    chunked = gp.align_file("hits.csv", "found.csv", detector=TELESCOPE, chunk_size=35, **SETTINGS)
    assert sizes == [35, 25] * chunked.iterations
    assert_allclose(chunked.corrections, whole.corrections, rtol=0, atol=1e-10)
    assert_allclose(chunked.errors, whole.errors, rtol=1e-7)
    assert checksum_of(gp.read_detector(TELESCOPE, alignment="found.csv")) == checksum_of(chunked.detector)
    assert listing() == ["found.csv", "hits.csv", "telescope.toml"]


def test_a_config_starts_from_an_earlier_alignment_and_gives_the_total(cli, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *_: None)
    Path("start.csv").write_text("geometry_id,u,v,rw\n2,0.49,-0.2,0.01\n3,0,0.1,-0.005\n")
    Path("run.toml").write_text(
        'hits = "hits.csv"\noutput = "total.h5"\ndetector = "telescope.toml"\nalignment = "start.csv"\n'
        f'field = "none"\nmomentum = 6\nfree = {{ 2 = ["u"] }}\nfixed = [0, 5]\nbackend = "{BACKEND}"\n'
    )
    ran = cli("align --config run.toml")
    assert "needs matplotlib" in ran.err
    assert "total.png" not in listing()
    assert "100, fixed" in ran.out
    with h5py.File("total.h5") as file:
        assert_allclose(file["corrections"][2:4], OFF, atol=4 * file["errors"][2, 0])
        assert_array_equal(file["corrections"][3], OFF[1])


def test_a_thousand_modules_and_a_field_fit_on_a_screen(cli, solver):
    Path("many.toml").write_text(
        f'[[surfaces]]\nsurface = "plane:z=0"\nz = {list(range(1000))}\nbounds = [-9, 9, -9, 9]\nresolution = 0.01\n'
    )
    corrections = np.random.default_rng(2).normal(0, 0.05, (1000, 6)) * [1, 1, 0, 0, 0, 0.01]
    corrections[700, 1] = -0.75
    result = made_up(gp.read_detector("many.toml"), np.arange(1000, dtype=np.uint64), corrections)
    solver(dataclasses.replace(result, field_scale=1.005, field_scale_error=1e-4, too_few_hits=np.arange(100, 150)))
    out = cli("align hits.csv -o many.h5 --detector many.toml --field 2T --scale 2 --plot many.svg").out
    assert len(out.splitlines()) < 30
    assert re.search(r"v \[um\] +1,000 .* -750.00 +0.10\n.*geometry_id.*\n +700 ", out, re.DOTALL)
    assert "--scale 2.01\n" in out
    assert "119 and 30 more" in out
    assert "<svg" in Path("many.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o taken.png", "already exists"),
        ("-o taken.h5", "taken.png: already exists"),
        ("-o new.h5 --mille taken.bin", "taken.steer.txt: already exists"),
        ("-o new.h5 --plot new.jpeg", "type of picture"),
        ("-o new.h5 --mille nowhere/new.bin", "no folder"),
        ("-o new.h5 --mille new.txt", "for text"),
        ("-o new.h5 --mille new.h5", "two outputs"),
        ("-o new.labels.csv --mille new.bin", "two outputs"),
        ("-o new.h5 --mille hits.csv --overwrite", "also an input"),
        ("-o new.h5 --mille telescope.toml --overwrite", "also an input"),
        ("-o start.csv --alignment start.csv --overwrite", "also an input"),
        ("-o new.h5 --free u,x", "unknown parameter 'x'"),
        ("-o new.h5 --columns geometry_id=track,track=geometry_id", "hits.csv: the geometry_id"),
        ("-o new.h5 --resume", "unknown flag"),
    ],
)
def test_a_fault_is_found_before_the_solver_runs(cli, solver, flags, message):
    solver(AssertionError("the solver ran"))
    for name in ("taken.png", "taken.steer.txt", "start.csv"):
        Path(name).write_text("geometry_id,u\n1,0\n")
    before = listing()
    ran = cli(f"{RUN} {flags}", check=False)
    assert (ran.status, message in ran.err, listing()) == (2, True, before), ran.err


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt(), 130), (gp.InputError("undetermined"), 2)])
def test_a_run_that_fails_leaves_nothing(cli, solver, error, status):
    solver(error)
    ran = cli(f"{RUN} -o found.h5 --mille tracks.bin", check=False)
    assert (ran.status, listing()) == (status, ["hits.csv", "telescope.toml"])
    assert "resume" not in ran.err


def test_a_table_without_hits_is_refused():
    empty = {name: column[:0] for name, column in straight_hits().items()}
    with pytest.raises(gp.InputError, match="no hits"):
        gp.align_file(empty, "found.h5", detector=TELESCOPE, **SETTINGS)
