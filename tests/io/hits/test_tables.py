"""A table of hits as people save it reads as the clean one does."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.hits import Hits
from gpuprop.io.hits.read import hit_blocks

NAN = np.nan
CLEAN = {
    "track": np.array([-7, -7, 3, 3]),
    "geometry_id": np.array([2**59 + 1, 2**59 + 3, 2**63 + 1, 5], np.uint64),  # floats would round these
    "l0": np.array([1.5, -2.25, 0.5, 8.0]),
    "l1": np.array([4.0, NAN, -0.125, NAN]),
    "var_l0": np.array([0.25, 0.0625, 0.25, 4.0]),
    "var_l1": np.array([1.0, NAN, 0.25, NAN]),
}


def check(hits, expected=CLEAN):
    assert (hits.track.dtype, hits.geometry_id.dtype) == (np.int64, np.uint64)
    assert hits.track.tolist() == list(expected["track"])
    assert hits.geometry_id.tolist() == list(expected["geometry_id"])
    for name in hits.keys()[2:]:
        assert hits[name].dtype == np.float64
        np.testing.assert_allclose(hits[name], expected.get(name, NAN), rtol=1e-14, err_msg=name)


def without(*names):
    return {name: column for name, column in CLEAN.items() if name not in names}


def as_text(table, delimiter=",", empty=""):
    rows = [list(table), *zip(*table.values(), strict=True)]
    return "".join(delimiter.join(str(cell) if cell == cell else empty for cell in row) + "\n" for row in rows)


def test_arrays_are_not_copied_and_absent_columns_take_no_memory():
    hits = gp.read_hits(CLEAN)
    check(hits)
    assert all(np.shares_memory(hits[name], CLEAN[name]) for name in CLEAN)
    assert hits.t.strides == hits[[0, 2]].drift.strides == (0,)
    assert gp.read_hits(hits) is hits


def test_arrays_need_no_file_library():
    code = "import sys, numpy as np, gpuprop as gp; a = np.arange(3); gp.read_hits(dict(track=a, geometry_id=a, l0=a))"
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; print(*sys.modules)"], text=True).split()
    assert not {"h5py", "pandas", "pyarrow", "uproot"} & set(loaded)


def test_hits_serve_as_a_table():
    hits = gp.read_hits(CLEAN)
    for rows in (slice(1, 3), hits.track == 3, [3, 0], []):
        check(hits[rows], {name: column[rows] for name, column in CLEAN.items()})
    assert list(hits.to_table()) == list(CLEAN)
    assert list(dict(hits)) == [field.name for field in dataclasses.fields(Hits)]
    assert repr(hits) == "<Hits: 4 hits of 2 tracks, with l0, l1, var_l0, var_l1>"
    with pytest.raises(gp.InputError, match="unknown column 'l2'"):
        hits["l2"]


SAME = {
    "lists with None": {name: [x if x == x else None for x in column.tolist()] for name, column in CLEAN.items()},
    "text": {name: [str(x) if x == x else "" for x in column.tolist()] for name, column in CLEAN.items()},
    "masked": CLEAN | {"l1": np.ma.array([4.0, 0.0, -0.125, 77.0], mask=[0, 1, 0, 1])},
    "big-endian": {name: column.astype(column.dtype.newbyteorder(">")) for name, column in CLEAN.items()},
    "float32": CLEAN | {name: CLEAN[name].astype(np.float32) for name in without("geometry_id")},
    "records": np.rec.fromarrays(list(CLEAN.values()), names=list(CLEAN)),
    "case and order": {name.upper(): CLEAN[name] for name in reversed(CLEAN)} | {"Unnamed: 0": np.arange(4)},
    "synonyms": dict(
        zip(["particle_id", "geoId", "loc0", "local1", "var_loc0", "var_local1"], CLEAN.values(), strict=True)
    ),
    "widths": without("var_l0", "var_l1") | {"sigma_l0": CLEAN["var_l0"] ** 0.5, "l1_err": CLEAN["var_l1"] ** 0.5},
    "prefix": {f"hit_{name}": column for name, column in CLEAN.items()} | {"t": np.ones(4)},
    "truth beside": CLEAN | {"true_l0": np.ones(4), "particle_id": np.zeros(4)},
    "units": without("l0", "var_l0") | {"l0 [cm]": CLEAN["l0"] / 10, "var_l0": CLEAN["var_l0"] / 100},
    "squared units": without("var_l0", "var_l1")
    | {"var_l0 (um^2)": CLEAN["var_l0"] * 1e6, "var_l1_cm2": CLEAN["var_l1"] / 100},
    "angle": without("l1", "var_l1") | {"l1_mrad": CLEAN["l1"] * 1e3, "sigma_l1 [rad]": CLEAN["var_l1"] ** 0.5},
    "endless variance": CLEAN | {"l1": np.nan_to_num(CLEAN["l1"]), "var_l1": np.array([1, np.inf, 0.25, 1e30])},
    "events": CLEAN | {"event": np.array([5, 5, 2, 2])},
}


@pytest.mark.parametrize("form", SAME)
def test_forms_in_memory(form):
    check(gp.read_hits(SAME[form]))


def test_frames_and_arrow_tables():
    pandas, arrow = pytest.importorskip("pandas"), pytest.importorskip("pyarrow")
    frame = pandas.DataFrame(CLEAN)
    for table in (frame, frame.convert_dtypes(), frame.set_index("track"), frame.astype(object), arrow.table(frame)):
        check(gp.read_hits(table))
    with pytest.raises(gp.InputError, match="may have rounded"):
        gp.read_hits(pandas.DataFrame(frame.to_numpy(), columns=frame.columns))


@pytest.mark.parametrize(
    "text",
    [
        as_text(CLEAN),
        as_text(CLEAN, " ", "nan"),
        "\ufeff" + as_text(CLEAN, ";", "NA").replace(".", ",").replace("\n", "\r\n"),
        as_text({"": range(4)} | CLEAN | {"track": CLEAN["track"] * 1.0}) + ",,,,,,\n",
        "# units: cm\n" + as_text(CLEAN | {n: CLEAN[n] / (100 if "var" in n else 10) for n in list(CLEAN)[2:]}),
    ],
    ids=["plain", "spaces", "spreadsheet", "index", "comment"],
)
def test_text(tmp_path, parser, text):
    (tmp_path / "hits.csv").write_bytes(text.encode())
    check(gp.read_hits(tmp_path / "hits.csv"))


def test_binary_files_and_folders(tmp_path):
    frame, h5py = pytest.importorskip("pandas").DataFrame(CLEAN), pytest.importorskip("h5py")
    pytest.importorskip("pyarrow")
    (tmp_path / "parts").mkdir()
    frame[:3].to_parquet(tmp_path / "parts/1.parquet")
    frame[3:].to_parquet(tmp_path / "parts/2.parquet")
    np.savez(tmp_path / "hits.npz", **CLEAN)
    with h5py.File(tmp_path / "hits.h5", "w") as file:
        file["hits"] = SAME["records"].view(np.ndarray)
    for name in ("parts", "hits.npz", "hits.h5"):
        check(gp.read_hits(tmp_path / name))


def test_an_entry_of_lists_is_a_track_or_an_event(tmp_path):
    uproot, awkward = pytest.importorskip("uproot"), pytest.importorskip("awkward")
    lists = {name: awkward.unflatten(column, [2, 0, 2]) for name, column in without("track").items()}
    with uproot.recreate(tmp_path / "hits.root") as file:
        file["numbered"] = lists | {"track": np.array([-7, 0, 3])}
        file["bare"] = lists
        file["events"] = lists | {"track": awkward.Array([[0, 1], [], [0, 0]])}
    check(gp.read_hits(tmp_path / "hits.root", tree="numbered"))
    check(gp.read_hits(awkward.Array({"hits": awkward.zip(lists), "track": [-7, 0, 3]})))
    check(gp.read_hits(tmp_path / "hits.root", tree="bare"), CLEAN | {"track": [0, 0, 2, 2]})
    with pytest.warns(gp.GpupropWarning, match=r"10 \* entry \+ track"):
        check(gp.read_hits(tmp_path / "hits.root", tree="events"), CLEAN | {"track": [0, 1, 20, 20]})


def test_columns_and_units_by_keyword():
    table = without("l0", "var_l0") | {"a": CLEAN["l0"] / 10, "b": CLEAN["var_l0"] ** 0.5 * 1e3}
    check(gp.read_hits(table, columns={"l0": "a", "sigma_l0": "b"}, units={"l0": "cm", "sigma_l0": "um"}))
    hits = gp.read_hits(CLEAN | {"cov_l0_l1": np.ones(4), "time": np.ones(4)}, units={"length": "cm", "time": "ps"})
    assert (hits.l1[0], hits.var_l1[0], hits.cov_l0_l1[0], hits.t[0]) == (40, 100, 100, 1e-3)
    assert gp.read_hits(CLEAN | {"rho_l0_l1": np.full(4, 0.5)}).cov_l0_l1[0] == 0.25


def test_drift_alone():
    keys = {"track": [1, 1], "geometry_id": [1, 2]}
    expected = keys | {"drift": [2.5, 5.0], "var_l0": [0.25, 0.25]}
    check(gp.read_hits(keys | {"drift [cm]": [0.25, 0.5], "sigma_drift": 0.05}), expected)
    check(gp.read_hits(keys | {"drift [cm]": [0.25, 0.5], "var_l0": 0.0025}), expected)


@pytest.mark.parametrize("mark", [-999, 9999, np.finfo(np.float32).max])
def test_a_placeholder_is_refused_until_it_is_named(mark):
    table = CLEAN | {"l1": np.nan_to_num(CLEAN["l1"], nan=mark)}
    with pytest.raises(gp.InputError, match="give `missing`"):
        gp.read_hits(table)
    check(gp.read_hits(table, missing=float(f"{mark:.9g}")))
    assert gp.read_hits(table, missing=NAN).l1[1] == table["l1"][1] == mark


def test_zero_with_no_error_is_no_measurement():
    with pytest.warns(gp.GpupropWarning, match="taken as not measured"):
        check(gp.read_hits({name: np.nan_to_num(column) for name, column in CLEAN.items()}))


def test_bad_errors_are_left_for_the_fit_to_find():
    assert gp.read_hits(without("var_l0") | {"sigma_l0": [-1, 0, 1, 2]}).var_l0.tolist() == [-1, 0, 1, 4]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CLEAN | {"track": [-1, -1, 0, 0]}, "if they are noise"),
        (without("track") | {"particle_id": [0, 0, 2**52, 2**52]}, "if they are noise"),
        (CLEAN | {"track": CLEAN["geometry_id"]}, "become negative"),
        (CLEAN | {"geometry_id": [576460889742410000] * 4}, "spreadsheet"),
        (without("var_l0", "var_l1") | {"err_x": CLEAN["l0"]}, "'err_x' is not read"),
        (without("l1", "var_l1") | {"l1_px": CLEAN["l1"]}, "no column is read as l1"),
        (without("l1"), "no column is read as l1"),
    ],
)
def test_doubtful_tables_warn(table, message):
    with pytest.warns(gp.GpupropWarning, match=message):
        assert len(gp.read_hits(table)) == 4


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CLEAN | {"geometry_id": CLEAN["geometry_id"] * 1.0}, "may have rounded"),
        (CLEAN | {"geometry_id": ["5.76461E+17"] * 4}, "all their digits"),
        (CLEAN | {"geometry_id": [2**59 + 1, None, 1, 2]}, "empty cell"),
        (CLEAN | {"geometry_id": [1, 2, 3, -1]}, "negative"),
        (CLEAN | {"track": np.full(4, 2**24 + 1, np.float32)}, "may have rounded"),
        (CLEAN | {"track": [1, 1, 1.5, 2]}, "whole numbers"),
        (CLEAN | {"track": [1, 1, NAN, 2]}, "empty cell"),
        (CLEAN | {"l1": np.ones(3)}, "one value for each hit"),
        (CLEAN | {"l1": ["1", "2", "x", ""]}, "'x' is not a number"),
        (CLEAN | {"L0": CLEAN["l0"]}, "mean the same"),
        (without("l0") | {"l0 [px]": CLEAN["l0"]}, "unknown unit"),
        (without("track"), "no column for track"),
        (without("l0", "l1"), "no column for l0"),
        (without("geometry_id") | {"layer_id": [1, 2, 1, 2], "module_id": [1] * 4}, "one layer only"),
        (np.zeros((4, 4)), "named columns"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(table, message):
    with pytest.raises(gp.InputError, match=message):
        gp.read_hits(table)


@pytest.mark.parametrize("base", [0, 2**62])
def test_events_stay_apart_across_blocks(tmp_path, parser, base):
    event, track = np.repeat([4, 5, 6], 100), np.tile(np.arange(100) // 4, 3)
    table = {"event": event, "track": base + track, "geometry_id": np.arange(300), "l0": np.arange(300) / 4}
    (tmp_path / "hits.csv").write_text(as_text(table))
    with pytest.warns(gp.GpupropWarning, match="repeats between events"):
        blocks = list(hit_blocks(tmp_path / "hits.csv"))
    assert max(map(len, blocks)) < 100
    check(Hits.concatenate(blocks), table | {"track": np.arange(300) // 4 if base else 100 * event + track})


def test_a_table_with_no_rows(tmp_path):
    (tmp_path / "hits.csv").write_text("event,track,geometry_id,l0\n")
    assert len(gp.read_hits(tmp_path / "hits.csv")) == len(gp.read_hits({name: [] for name in CLEAN})) == 0
