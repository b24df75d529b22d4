from pathlib import Path

import h5py
import numpy as np
import pytest

import gpuprop as gp
from gpuprop.io.surface_names import as_surface

RUN = {"field": "none", "backend": "numpy"}
STATES = [[1, 2, 0.1, -0.2, 0.5], [0, 0, 0, 0, -1], [3, 4, 0.3, 0.1, 0.25]]
FACING = [1, 1, -1]
KEPT = Path(__file__).parents[1] / "version_2" / "slopes.h5"


def beam():
    return gp.Tracks(STATES, as_surface("plane:z=0"), np.eye(5) * 1e-4, angles="slopes", facing=FACING)


def version(path):
    with h5py.File(path) as file:
        return file.attrs["format_version"]


def test_a_file_of_version_2_opens_whole():
    tracks = gp.read_tracks(KEPT)
    assert (tracks.angles, tracks.parameters.tolist(), tracks.facing.tolist()) == ("slopes", STATES, FACING)
    np.testing.assert_array_equal(tracks.covariance, beam().covariance)


def test_jobs_keep_slopes_and_facing(tmp_path):
    first, second, third, polar = (tmp_path / f"{name}.h5" for name in "abcd")
    gp.write_tracks(first, beam())
    gp.propagate_file(first, second, to="plane:z=100", chunk_size=2, **RUN)
    gp.propagate_file(second, third, to="plane:z=200", chunk_size=1, **RUN)
    with pytest.warns(UserWarning, match="along z has no phi"):
        gp.propagate_file(first, polar, to="plane:z=200", angles="polar", **RUN)
    assert list(map(version, (first, second, third, polar))) == [2, 2, 2, 1]
    table = gp.read_tracks(third).to_table()
    np.testing.assert_allclose([table["x"], table["tx"]], [[21, 0, 63], [0.1, 0, 0.3]], atol=1e-9)
    assert table["facing"].tolist() == np.sign(table["pz"]).tolist() == FACING
    assert "err_ty" in table
    with pytest.raises(gp.InputError, match="one is in slopes"):
        gp.propagate_file([first, polar], tmp_path / "e.h5", to="plane:z=300", **RUN)


def test_a_result_with_a_failed_track_reads_back(tmp_path):
    result = gp.propagate(beam(), as_surface("plane:z=100"), direction="forward", **RUN)
    gp.write_tracks(tmp_path / "a.h5", result)
    found = gp.read_tracks(tmp_path / "a.h5")
    assert (found.angles, found.ok.tolist()) == ("slopes", [True, True, False])
    np.testing.assert_array_equal(found.facing, result.facing)
    assert np.isnan(found.to_table()["x"]).tolist() == [False, False, True]


def test_a_job_to_a_point_stores_each_track_s_own_plane(tmp_path):
    gp.write_tracks(tmp_path / "a.h5", beam())
    gp.propagate_file(tmp_path / "a.h5", tmp_path / "b.h5", to=gp.Point([0, 0, 50]), **RUN)
    expected = gp.propagate(beam(), gp.Point([0, 0, 50]), **RUN)
    np.testing.assert_allclose(gp.read_tracks(tmp_path / "b.h5").cartesian()[0], expected.cartesian()[0], atol=1e-9)
