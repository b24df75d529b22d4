"""ROOT and Parquet files made with calls that every allowed version has. scripts/oldest runs these too."""

import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from tests.helpers import spray

PARAMETERS = spray(5).parameters
COLUMNS = dict(zip(["d0", "z0", "phi", "theta", "qop"], PARAMETERS.T.copy(), strict=True))


@pytest.mark.parametrize("by_event", [False, True])
def test_a_root_tree(tmp_path, by_event):
    awkward, uproot = pytest.importorskip("awkward"), pytest.importorskip("uproot")
    columns = {name: awkward.unflatten(column, [2, 0, 3]) if by_event else column for name, column in COLUMNS.items()}
    with uproot.recreate(tmp_path / "a.root") as file:
        file.mktree("tracks", dict.fromkeys(columns, "var * float64" if by_event else "float64")).extend(columns)
    assert_array_equal(gp.read_tracks(tmp_path / "a.root").parameters, PARAMETERS)


@pytest.mark.parametrize("by_event", [False, True])
def test_parquet(tmp_path, by_event):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {name: [column[:2], [], column[2:]] if by_event else column for name, column in COLUMNS.items()}
    parquet.write_table(arrow.table(columns), tmp_path / "a.parquet")
    assert_array_equal(gp.read_tracks(tmp_path / "a.parquet").parameters, PARAMETERS)
