"""The same tracks from every kind of table."""

import bz2
import gzip
import io
import lzma
import shutil
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.cli import main

arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
NAMES = ("d0", "z0", "phi", "theta", "qop")
PARAMETERS = np.array([[0.1, 2, 0.3, 1.4, 0.5], [0.2, 3, 0.4, 1.5, -0.25], [0.3, 4, 0.5, 1.6, 0.125]])
COLUMNS = {"event": np.array([7, 7, 9]), **dict(reversed(list(zip(NAMES, PARAMETERS.T, strict=True))))}
ROWS = [list(COLUMNS), *zip(*(column.tolist() for column in COLUMNS.values()), strict=True)]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in ROWS).encode()
RECORDS = np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS))
BY_EVENT = {"event": [7, 8, 9], **{name: [list(COLUMNS[name][:2]), [], [COLUMNS[name][2]]] for name in NAMES}}


def check(tracks):
    assert_array_equal(tracks.parameters, PARAMETERS)
    assert tracks.extra["event"].tolist() == [7, 7, 9] and tracks.extra["event"].dtype.kind == "i"


@pytest.mark.parametrize("columns", [COLUMNS, BY_EVENT], ids=["flat", "by event"])
@pytest.mark.parametrize("maker", ["builtins.dict", "pandas.DataFrame", "pyarrow.table", "awkward.Array"])
def test_tables_in_memory(maker, columns):
    module, name = maker.split(".")
    check(gp.read_tracks(getattr(pytest.importorskip(module), name)(columns)))


def test_frames_with_an_index_and_gaps():
    frame = pytest.importorskip("pandas").DataFrame(COLUMNS | {"label": ["a", None, "c"], "id": [2**60 + 1, 2, 3]})
    found = gp.read_tracks(frame.convert_dtypes().set_index("event"))
    check(found)
    assert found.extra["label"].tolist() == ["a", "", "c"] and found.id[0] == 2**60 + 1
    assert np.isnan(gp.read_tracks(COLUMNS | {"d0": [0, None, 1]}).parameters[1, 0])
    check(gp.read_tracks(RECORDS))


def test_what_is_no_table():
    with pytest.raises(gp.InputError, match="'z0' does not have one number for each row"):
        gp.read_tracks(COLUMNS | {"z0": [1.0, 2.0]})
    with pytest.raises(gp.InputError, match="named columns"):
        gp.read_tracks(PARAMETERS)


def write(kind, folder):
    path = folder / f"tracks.{kind}"
    packers = {"bz2": bz2.compress, "xz": lzma.compress, "zst": lambda data: arrow.compress(data, "zstd", True)}
    if kind in packers:
        path.write_bytes(packers[kind](TEXT))
    elif kind in ("zip", "gztar"):
        (folder / "t.csv").write_bytes(TEXT)
        return shutil.make_archive(folder / "archive", kind, folder, "t.csv")
    elif kind == "npz":
        np.savez(path, **COLUMNS)
    elif kind in ("h5", "compound"):
        with h5py.File(path, "w") as file:
            file.update(COLUMNS if kind == "h5" else {"tracks": RECORDS})
    elif kind == "h5.gz":
        path.write_bytes(gzip.compress(write("h5", folder).read_bytes()))
    elif kind == "xlsx":
        book = pytest.importorskip("openpyxl").Workbook()
        book.active.append(["notes"])
        sheet = book.create_sheet("tracks")
        for row in [["My tracks"], *ROWS]:
            sheet.append(row)
        book.save(path)
    else:
        parquet.write_to_dataset(arrow.table(COLUMNS), path, partition_cols=["event"])
    return path


@pytest.mark.parametrize("kind", ["bz2", "xz", "zst", "zip", "gztar", "npz", "h5", "compound", "h5.gz", "xlsx", "dir"])
def test_files(tmp_path, kind):
    path = write(kind, tmp_path)
    check(gp.read_tracks(path))
    gp.propagate_file(path, tmp_path / "out.h5", field="0T", to="cylinder:r=9", backend="numpy")
    assert_array_equal(gp.read_tracks(tmp_path / "out.h5").parameters[:, 4], PARAMETERS[:, 4])
    if kind != "dir":
        with open(path, "r+b") as file:
            file.truncate(len(file.read()) // 2)
        with pytest.raises(gp.InputError):
            gp.read_tracks(path)


def test_an_archive_of_two_files_is_refused(tmp_path):
    (tmp_path / "two").mkdir()
    for name in "ab":
        (tmp_path / "two" / name).write_bytes(TEXT)
    with pytest.raises(gp.InputError, match="holds 2 files"):
        gp.read_tracks(shutil.make_archive(tmp_path / "both", "zip", tmp_path / "two"))


def test_standard_input(tmp_path, monkeypatch, capsys):
    run = ["propagate", "-", "-o", str(tmp_path / "out.h5"), "--field", "0T", "--to", "plane:z=9", "--backend", "numpy"]
    for command in (["inspect", "-"], run):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lzma.compress(TEXT))))
        assert not main(command)
    assert "standard input: 3 rows" in capsys.readouterr().out
    assert gp.read_tracks(tmp_path / "out.h5").extra["event"].tolist() == [7, 7, 9]
