import csv
import json
from pathlib import Path

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.cli import main
from gpuprop.io.tracks import export

RUN = {"field": "none", "backend": "numpy"}
BARREL = gp.Cylinder([0, 0, 0], [0, 0, 1], 50)
NOTES = ["=1+1", "@a", 'x,"y"\nµ', "", "plain"]
NAVIGATED = Path(__file__).parent / "version_1" / "navigated.h5"


@pytest.fixture
def tracks():
    momenta = [[3, 4, 12], [0, 1, 1], [1, 0, 2], [1, 1, 1], [2, 0, 1]]
    extra = {"=note": NOTES, "pt": np.arange(5), "pair": np.arange(10).reshape(5, 2)}
    ids = np.arange(5, dtype=np.uint64) + np.uint64(2**63 + 1)
    return gp.Tracks.from_momentum([0, 0, 0], momenta, -1, covariance=np.eye(5) * 1e-4, id=ids, extra=extra)


def read(path):
    if path.suffix == ".parquet":
        return pytest.importorskip("pyarrow.parquet").read_table(path).to_pydict()
    if path.suffix == ".root":
        with pytest.importorskip("uproot").open(path) as file:
            assert json.loads(str(file["gpuprop_settings"]))["backend"]
            return {name: column.tolist() for name, column in file["tracks"].arrays(library="np").items()}
    with open(path, newline="", encoding="utf-8") as file:
        return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}


def test_columns_of_a_straight_track(tracks):
    result = gp.propagate(tracks, gp.PathLength(130), **RUN)
    table = result.to_table(covariance=True, jacobian=True)
    expected = {"x": 30, "y": 40, "z": 120, "px": 3, "py": 4, "pz": 12, "pt": 5, "eta": np.log(5), "qop": -1 / 13}
    expected |= {"err_qop": 0.01, "path_length": 130, "status": 0, "extra_pt": 0, "pair_1": 1}
    assert {name: table[name][0] for name in expected} == pytest.approx(expected)
    assert {column.shape for column in table.values()} == {(5,)}
    np.testing.assert_array_equal(table["jac_l0_phi"], result.jacobian[:, 0, 2])
    np.testing.assert_array_equal(table["cov_l1_theta"], result.covariance[:, 1, 3])
    assert not {"cov_l0_l0", "jac_l0_l0"} & result.to_table().keys()


def test_momentum_of_a_doubly_charged_particle():
    tracks = gp.Tracks([0, 0, 0, np.pi / 2, 0.5], gp.Line())
    assert gp.propagate(tracks, gp.PathLength(1), particle="alpha", **RUN).to_table()["pt"] == pytest.approx([4])


@pytest.mark.parametrize("suffix", ["csv", "parquet", "root"])
def test_a_run_writes_the_format_that_is_named(tracks, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(export, "BLOCK", 2)
    source, out = tmp_path / "in.h5", tmp_path / f"out.{suffix}"
    gp.write_tracks(source, tracks)
    assert gp.propagate_file(source, out, to="cylinder:r=50", chunk_size=3, **RUN).rows == 5
    found, expected = read(out), gp.propagate(tracks, BARREL, **RUN).to_table(covariance=True)
    assert len(found) == len(expected)
    for name in ("l1", "x", "eta", "cov_l0_phi"):
        np.testing.assert_allclose(np.array(found[name], float), expected[name], rtol=1e-14, atol=1e-14)
    assert list(map(int, found["id"])) == tracks.id.tolist()
    if suffix == "csv":
        assert found["'=note"] == ["'=1+1", "'@a", *NOTES[2:]]
    else:
        assert found["=note" if suffix == "parquet" else "_note"] == NOTES

    before = out.read_bytes()
    assert gp.propagate_file(source, out, to="cylinder:r=50", resume=True, **RUN).rows == 5
    assert sorted(tmp_path.iterdir()) == [source, out]
    with pytest.raises(gp.InputError, match="already exists"):
        gp.propagate_file(source, out, to="cylinder:r=60", resume=True, **RUN)
    assert out.read_bytes() == before

    gp.write_tracks(source, tracks[:0], overwrite=True)
    gp.propagate_file(source, out, to="cylinder:r=50", overwrite=True, **RUN)
    assert read(out)["x"] == []


def test_a_table_that_fails_halfway_is_not_published(tracks, tmp_path, monkeypatch):
    def full_disk(path, *_):
        path.write_text("l0")
        raise OSError(28, "No space left on device")

    source, out = tmp_path / "in.h5", tmp_path / "out.csv"
    gp.write_tracks(source, tracks)
    with monkeypatch.context() as patch, pytest.raises(gp.GpupropError, match="resume=True"):
        patch.setattr(export, "write_table", full_disk)
        gp.propagate_file(source, out, to="cylinder:r=50", **RUN)
    assert not out.exists()
    assert gp.propagate_file(source, out, to="cylinder:r=50", resume=True, **RUN).resumed_rows == 5
    assert len(read(out)["x"]) == 5


def test_export(tmp_path):
    result, out = gp.read_tracks(NAVIGATED), tmp_path / "out.csv"
    command = ["export", str(NAVIGATED), "-o", str(out)]
    assert main(command) == 0
    assert list(map(int, read(out)["geometry_id"])) == result.geometry_id.tolist()
    assert main([*command, "--ends"]) == 2
    assert main([*command, "--ends", "--overwrite"]) == 0
    assert list(map(int, read(out)["crossings"])) == result.ends.crossings.tolist()
    assert main(["export", str(NAVIGATED), "-o", str(tmp_path / "out.txt")]) == 2


def test_navigation_into_a_table(tracks, tmp_path):
    detector = gp.Detector([gp.Cylinder([0, 0, 0], [0, 0, 1], r, bounds=(-np.inf, np.inf, -60, 60)) for r in (20, 50)])
    gp.write_tracks(tmp_path / "in.h5", tracks)
    summary = gp.navigate_file(tmp_path / "in.h5", tmp_path / "out.csv", detector=detector, chunk_size=2, **RUN)
    found = read(tmp_path / "out.csv")
    assert (summary.tracks, summary.rows, "".join(found["track"])) == (5, 8, "01123344")
    radii = np.hypot(np.array(found["x"], float), np.array(found["y"], float))
    np.testing.assert_allclose(radii, [20, 20, 50, 20, 20, 50, 20, 50])
