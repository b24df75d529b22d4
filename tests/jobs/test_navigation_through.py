"""File jobs that navigate through hits, and to a target."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.jobs.navigation import NavigationTask

BIG = 2**60 + 1
DETECTOR = "".join(
    f'[[surfaces]]\nkind = "plane"\ncenter = [{x}, 0, 0]\nu = [0, 1, 0]\nv = [0, 0, 1]\nbounds = [-50, 50, -50, 50]\n'
    f'geometry_id = {BIG + i}\nlayer = "Si"\nthickness = 0.3\n'
    for i, x in enumerate((100, 200, 300))
)
HITS = pd.DataFrame({"track": [0, 0, 2, 2, 2], "geometry_id": BIG + np.array([0, 2, 0, 1, 2]), "adc": [5, 6, 7, 8, 9]})
TRACKS = gp.Tracks([[0, 0, phi, np.pi / 2, 1] for phi in (0, 0.1, 0.2)], gp.Line(), id=[70, 71, 72])
OPTIONS = {"field": "none", "detector": "planes.toml", "backend": "numpy"}
RUN = "navigate in.h5 -o out.h5 --field none --backend numpy --detector planes.toml"


@pytest.fixture(autouse=True)
def files(cli):
    Path("planes.toml").write_text(DETECTOR)
    gp.write_tracks("in.h5", TRACKS)
    HITS.to_csv("by_index.csv", index=False)
    HITS.assign(track=HITS.track + 70).rename(columns={"track": "id"}).to_csv("by_id.csv", index=False)


def assert_as_in_memory(**options):
    rows, expected = gp.read_tracks("out.h5"), gp.navigate(TRACKS, **OPTIONS, **options)
    for name in ("track", "geometry_id", "parameters", "jacobian"):
        assert_array_equal(getattr(rows, name), getattr(expected, name))
    assert_array_equal(rows.cartesian()[0], expected.cartesian()[0])
    return rows


@pytest.mark.parametrize("flag", ["--through by_index.csv", "--hits by_id.csv"])
def test_hits_in_chunks_pass_their_columns_on(cli, flag):
    cli(f"{RUN} {flag} --chunk-size 2 --to cylinder:r=400")
    rows = assert_as_in_memory(through=HITS, to="cylinder:r=400")
    assert rows.extra["adc"].tolist() == [5, 6, -1, -1, 7, 8, 9, -1]
    assert str(2**64 - 1) in cli("inspect out.h5").out


def test_a_config_names_hits_and_a_target_and_the_rows_can_be_drawn(cli):
    Path("run.toml").write_text('through = "by_index.csv"\nto = "path:s=500"\nstart_layer = true\n')
    cli(f"{RUN} --config run.toml")
    assert_as_in_memory(through=HITS, to="path:s=500")
    cli("inspect out.h5 --plot out.png")
    cli("export out.h5 -o out.csv")
    assert pd.read_csv("out.csv").geometry_id.tolist()[:3] == [BIG, BIG + 2, 2**64 - 1]


def test_tracks_are_counted_through_all_inputs():
    gp.write_tracks("a.h5", TRACKS[:2])
    gp.write_tracks("b.h5", TRACKS[2:])
    gp.navigate_file(["a.h5", "b.h5"], "out.h5", through=HITS, **OPTIONS)
    assert_as_in_memory(through=HITS)
    with pytest.raises(gp.InputError, match="track 2"):
        gp.navigate_file("a.h5", "few.h5", through=HITS, **OPTIONS)


def test_interleaved_hits_come_by_track_with_their_places():
    with pytest.warns(gp.GpupropWarning, match="not sorted"):
        gp.navigate_file("in.h5", "out.h5", through=HITS.iloc[[2, 0, 3, 1, 4]], **OPTIONS)
    assert assert_as_in_memory(through=HITS).extra["hit"].tolist() == [1, 3, 0, 2, 4]


def test_each_track_may_end_on_its_own_surface():
    ids = BIG + np.array([2, 0, 1], np.uint64)
    gp.write_tracks("own.h5", gp.Tracks(TRACKS.parameters, gp.Line(), extra={"geometry_id": ids}))
    gp.navigate_file("own.h5", "out.h5", to="geometry_id", **OPTIONS)
    assert (gp.read_tracks("out.h5").geometry_id - BIG).tolist() == [0, 1, 2, 0, 0, 1]


@pytest.mark.parametrize("hits", [{"through": "by_index.csv"}, {"hits": "by_id.csv"}])
def test_a_run_resumes_only_with_the_same_hits_and_target(monkeypatch, hits):
    options, run = OPTIONS | hits | {"chunk_size": 1}, NavigationTask.run

    def interrupted(task, chunk, tracks, target):
        if chunk.first_track == 2 and len(tracks):
            raise KeyboardInterrupt
        return run(task, chunk, tracks, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(NavigationTask, "run", interrupted)
        gp.navigate_file("in.h5", "out.h5", **options)
    gp.navigate_file("in.h5", "out.h5", resume=True, **options)
    assert_as_in_memory(through=HITS)
    for other in ({"to": "plane:x=400"}, {"through": HITS[:2], "hits": None}):
        with pytest.raises(gp.InputError, match="other input"):
            gp.navigate_file("in.h5", "out.h5", resume=True, **options | other)
