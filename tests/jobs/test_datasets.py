"""Jobs that write a choice of datasets, and how their files read back."""

import logging
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop import flat_table
from gpuprop.jobs.task import Task
from gpuprop.jobs.workspace import Workspace
from tests.helpers import at_x, spray
from tests.jobs.test_navigation import barrel, interrupt

OPTIONS = {"field": "2T", "material": "Si", "radiation": False, "scattering": "highland", "backend": "numpy"}
RUN = "--field 2T --backend numpy"
COUNT = 12
IDENTITY = {"status", "id", "extra/event_id"}
SURFACE = {f"surface/{name}" for name in ("kind", "center", "u", "v")}
CARTESIAN = ["x", "y", "z", "px", "py", "pz", "pt", "eta"]


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tracks = spray(COUNT)
    tracks.id, tracks.extra = np.arange(COUNT) + 100, {"event_id": np.arange(COUNT) // 5, "t": np.arange(COUNT) / 2}
    tracks.parameters[3, 0] = np.nan
    gp.write_tracks("in.h5", tracks, at_x(np.linspace(-20, 60, COUNT)))

    def start(datasets, output="out.h5", tracks="in.h5", **options):
        options = {"chunk_size": 5, "overwrite": not options.get("resume")} | OPTIONS | options
        run = gp.navigate_file if "detector" in options else gp.propagate_file
        return run(tracks, output, datasets=datasets, **options)

    return start


def stored(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None)
    return found


def assert_part_of_the_whole(names):
    part, whole = stored("out.h5"), stored("whole.h5")
    assert part.keys() == names
    for name in names:
        assert_array_equal(part[name], whole[name], err_msg=name)


def test_what_is_kept_is_bit_for_bit_that_of_a_whole_run(job):
    whole = job(None, "whole.h5", transport_jacobian=True)
    assert whole.backward_legs == 3 and whole.statuses[gp.Status.invalid_input] == 1
    singly = ["parameters", "covariance", "jacobian", "noise", "transport_jacobian", "free_parameters", "extra/t"]
    for name in (*singly, "path_length", "steps", "status"):
        summary = job([name])
        assert_part_of_the_whole(IDENTITY | {name})
        assert (summary.statuses, summary.backward_legs) == (whole.statuses, whole.backward_legs)
    job("surface, extra,/parameters")
    assert_part_of_the_whole(IDENTITY | SURFACE | {"parameters", "extra/t"})


def test_rows_keep_their_track_and_their_input(job):
    options = {"tracks": ["in.h5", "in.h5"], "to": [at_x(10), at_x(30)]}
    job("all", "whole.h5", **options)
    job("covariance", **options)
    assert_part_of_the_whole(IDENTITY | {"covariance", "track", "extra/input_file"})


def test_navigation_keeps_its_surfaces_ids_and_its_ends(job):
    options = {"detector": barrel(length=300), "material": None}
    job(None, "whole.h5", **options)
    always = IDENTITY | {"track", "geometry_id"} | {name for name in stored("whole.h5") if name.startswith("ends/")}
    for names in ({"parameters", "x_over_x0"}, {"covariance"}, {"noise"}):
        job(sorted(names), **options)
        assert_part_of_the_whole(always | names)
    result = gp.read_tracks("out.h5")
    assert len(result) == result.ends.crossings.sum() > COUNT and result.sensitive is None


def test_what_is_left_out_is_not_computed_and_the_run_says_what_that_changes(job, monkeypatch, caplog):
    def compute(task, piece, real=Task.compute):
        arrays, settings = real(task, piece)
        assert not arrays.keys() & {"covariance", "jacobian", "noise", "surface/u"}
        return arrays, settings

    tracks = spray(2)
    tracks.covariance[1, 0, 0] = -1
    gp.write_tracks("bad.h5", tracks, at_x(20))
    assert job("covariance", tracks="bad.h5").statuses[gp.Status.invalid_input] == 1
    monkeypatch.setattr(Task, "compute", compute)
    with caplog.at_level(logging.INFO, "gpuprop"):
        assert job("parameters", tracks="bad.h5").statuses[gp.Status.ok] == 2
    assert all(words in caplog.text for words in ("invalid_input", "singular", "switched off"))


@pytest.mark.parametrize(
    ("datasets", "options", "words"),
    [
        ("parameters,covarience", {}, "'covarience'; choose from parameters, covariance, jacobian, .*status"),
        ("x_over_x0", {}, "unknown dataset"),
        ("all,steps", {}, "all alone"),
        ([], {}, "names nothing"),
        (7, {}, "list of names"),
        ("jacobian", {"jacobian": False}, "`jacobian` is off"),
        ("steps", {"transport_jacobian": True}, "leaves out /transport_jacobian"),
        ("noise", {"scattering": "none"}, "needs `scattering`"),
        ("extra/weight", {}, "/extra/weight, which the tracks do not have"),
        ("covariance", {"tracks": "bare.h5"}, "/covariance, which the tracks do not have"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(job, datasets, options, words):
    gp.write_tracks("bare.h5", gp.Tracks(spray(2).parameters, at_x(0)), at_x(20))
    with pytest.raises(gp.InputError, match=words):
        job(datasets, **options)
    assert not list(Path().glob("out.h5*"))


def test_a_resumed_run_needs_the_same_choice(job, monkeypatch):
    whole = job("parameters,covariance", "whole.h5")
    interrupt(lambda: job("parameters,covariance", chunk_size=1), monkeypatch, Workspace, "record", 6)
    for other in ("parameters", None):
        with pytest.raises(gp.InputError, match="since datasets changed"):
            job(other, resume=True)
    summary = job(["covariance", "parameters"], resume=True)
    assert summary.resumed_rows and summary.backward_legs == whole.backward_legs
    assert Path("out.h5").read_bytes() == Path("whole.h5").read_bytes()
    assert job("parameters,covariance", resume=True).backward_legs is None
    with pytest.raises(gp.InputError, match="from other input, field or settings"):
        job("parameters,covariance,steps", resume=True)


def test_a_cluster_writes_the_same_choice(job):
    pytest.importorskip("distributed")
    job("parameters,noise", "whole.h5")
    job("parameters,noise", cluster="local:1")
    assert Path("out.h5").read_bytes() == Path("whole.h5").read_bytes()


def test_a_result_says_what_it_lacks(job):
    job("covariance")
    result = gp.read_tracks("out.h5")[2:7]
    assert len(result) == 5 and result.free_parameters is None and result.covariance.shape == (5, 5, 5)
    assert_array_equal(result[result.ok].id, [102, 104, 105, 106])
    for words, use in [
        ("/surface", lambda: result.surface),
        ("/parameters", lambda: result.parameters),
        ("/parameters and /surface", result.cartesian),
        ("/parameters and /surface", lambda: gp.propagate(result, at_x(90), **OPTIONS)),
        ("/parameters and /surface", lambda: gp.write_tracks("copy.h5", result)),
        ("/parameters and /surface", lambda: job(None, "next.h5", "out.h5", to=at_x(90))),
        ("/path_length", result.path_from_start),
        ("/jacobian", result.jacobian_from_start),
        ("/jacobian", lambda: result.to_table(jacobian=True)),
    ]:
        with pytest.raises(gp.InputError, match=f"written without {words};"):
            use()


@pytest.mark.parametrize("angles", ["polar", "slopes"])
def test_parameters_on_their_surfaces_start_the_next_run(job, angles):
    """Slopes point the right way without /free_parameters, and one surface for all is written unasked."""
    backwards = gp.Plane((40, 0, 0), (0, 0, 1), (0, 1, 0))
    for datasets, to in (("parameters,covariance,surface", None), ("parameters,covariance", backwards)):
        job(None, "whole.h5", to=to, angles=angles)
        job(datasets, to=to, angles=angles)
        expected = gp.propagate(gp.read_tracks("whole.h5"), at_x(90), **OPTIONS)
        job(None, "next.h5", "out.h5", to=at_x(90))
        gp.write_tracks("copy.h5", gp.read_tracks("out.h5"), overwrite=True)
        for result in (gp.read_tracks("next.h5"), gp.propagate(gp.read_tracks("copy.h5"), at_x(90), **OPTIONS)):
            assert_array_equal(result.parameters, expected.parameters)
            assert_array_equal(result.covariance, expected.covariance)


@pytest.mark.parametrize("particle", [{}, {"mass": 3.727, "charge": 2}])
def test_a_table_has_the_columns_that_its_datasets_give(job, particle):
    job(None, "whole.h5", **particle)
    whole = gp.read_tracks("whole.h5").to_table()
    local, always = ["l0", "l1", "phi", "theta", "qop"], {"id", "status", "status_name", "event_id", "mass"}
    for datasets, names in {
        "parameters": [*local, "charge"],
        "parameters,surface": [*local, *CARTESIAN, *flat_table.SURFACE, "charge"],
        "covariance,extra": [*(f"err_{name}" for name in local), "t"],
        "free_parameters": [*CARTESIAN, "qop", "charge"],
    }.items():
        job(datasets, **particle)
        table = gp.read_tracks("out.h5").to_table()
        assert table.keys() == always | set(names)
        for name in whole.keys() & names:
            assert_allclose(table[name], whole[name], rtol=1e-9, atol=1e-6, err_msg=name)
    assert_allclose(gp.read_tracks(table).parameters[:, 4], whole["qop"], rtol=1e-12)


def test_the_commands(job, cli):
    Path("run.toml").write_text('datasets = ["parameters", "covariance"]')
    cli(f"propagate in.h5 -o out.h5 {RUN} --config run.toml")
    assert stored("out.h5").keys() == IDENTITY | {"parameters", "covariance"}
    assert "datasets = covariance,parameters" in cli("inspect out.h5").out
    cli("export out.h5 -o exported.csv --covariance")
    cli(f"propagate in.h5 -o direct.csv {RUN} --config run.toml")
    assert Path("exported.csv").read_text() == Path("direct.csv").read_text()
    for words, missing in {
        "export out.h5 -o more.csv --jacobian": "/jacobian",
        "inspect out.h5 --plot": "/free_parameters and /path_length and /surface",
        f"propagate out.h5 -o next.h5 {RUN} --to plane:x=90": "/surface",
    }.items():
        outcome = cli(words, check=False)
        assert outcome.status == 2 and f"out.h5: the result was written without {missing};" in outcome.err
    cli(f"propagate in.h5 -o free.h5 {RUN} --config run.toml --datasets free_parameters --datasets steps")
    assert stored("free.h5").keys() == IDENTITY | {"free_parameters", "steps"}
    assert " nz " in cli("inspect free.h5").out


def test_a_kept_file_of_chosen_datasets_opens_whole():
    path = Path(__file__).parents[1] / "io" / "version_1" / "chosen.h5"
    result, content = gp.read_tracks(path), stored(path)
    assert content.keys() == {"covariance", "free_parameters", "status"}
    for name, values in content.items():
        assert_array_equal(getattr(result, name), values)
    expected = gp.propagate(spray(3), [at_x(50)], field="2T", backend="numpy")
    assert_allclose(result.free_parameters, expected.free_parameters, atol=1e-5)
