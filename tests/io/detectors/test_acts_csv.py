from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.io.detectors.read import read_parts

BIG = 2**63 + 1
ROTATION = ",".join(f"rot_{row}{column}" for row in "xyz" for column in "uvw")
DETECTOR = f"""geometry_id,cx,cy,cz,{ROTATION},bounds_type,bound_param0
{BIG},100,0,0,0,0,1,1,0,0,0,1,0,6,0
{BIG + 1},0,0,0,1,0,0,0,1,0,0,0,1,1,200
7,0,0,300,1,0,0,0,1,0,0,0,1,3,0
"""


@pytest.fixture
def run(cli):
    Path("detector.csv").write_text(DETECTOR)
    Path("tracks.csv").write_text(f"track_id,d0,z0,phi,theta,qop,geometry_id\n4,0,0,0,1,1,{BIG + 1}\n9,0,0,0,1,1,7\n")

    def run(flags):
        outcome = cli(
            "propagate tracks.csv -o out.h5 --overwrite --field none --detector detector.csv", flags, check=False
        )
        return gp.read_tracks("out.h5") if outcome.status == 0 else outcome

    return run


def test_by_number_by_column_and_by_hits(run):
    assert_allclose(run(f"--to geometry_id:{BIG}").parameters[0, :2], [0, 100 / np.tan(1)])
    assert_allclose(run("--to geometry_id").parameters[:, :2], [[0, 200 / np.tan(1)], [300 * np.tan(1), 0]])
    assert_allclose(
        run("--from geometry_id --to path:s=0 --no-jacobian").free_parameters[:, :3], [[200, 0, 0], [0, 0, 300]]
    )
    Path("hits.csv").write_text(f"track_id,geometry_id,tt\n9,7,3.0\n4,{BIG},1.5\n9,{BIG},0.5\n5,7,1.0\n")
    result = run("--hits hits.csv --to geometry_id:layer=Si,thickness=1")
    assert result.id.tolist() == [4, 9, 9] and result.extra["target_geometry_id"].tolist() == [BIG, BIG, 7]
    assert (result.parameters[:, 4] > 1).all()


def test_faults(run):
    run("--to geometry_id:8").refused("geometry_id 8 is not in the detector")
    Path("detector.csv").write_text(DETECTOR.replace(str(BIG), "9.22337E+18"))
    run("").refused("detector.csv", "spreadsheet")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("7,0,0,300", "7,,0,300", "line 6: the column 'cx' is empty"),
        (",1,200", ",1,", "line 5: the column 'bound_param0' is empty"),
        (",1,200", ",,200", "line 5: the column 'bounds_type' is empty"),
        ("300,1,0,0,0,1", "300,1,1,0,0,1", "line 6: its centre, its axes"),
    ],
)
def test_a_row_that_is_left_out_is_named(tmp_path, old, new, cause):
    (tmp_path / "detector.csv").write_text(DETECTOR.replace(old, new).replace("\n", "\n\n# a note\n", 1))
    with pytest.warns(gp.GpupropWarning, match=cause):
        read_parts(tmp_path / "detector.csv")


def test_odd_muons_reach_their_hits(cli, shared, backend):
    tracks, detector = shared / "data/tracks", shared / "data/surfaces/odd_detectors.csv"
    files = [
        tracks / "odd_muons-particles_initial.csv",
        "--hits",
        tracks / "odd_muons-hits.csv",
        "--detector",
        detector,
    ]
    cli("propagate", *files, f"--field 2T -o out.h5 --strict --backend {backend}")
    result = gp.read_tracks("out.h5")
    hits = np.column_stack([result.extra[name] for name in ("tx", "ty", "tz")])
    assert len(result) == 318 and np.abs(result.free_parameters[:, :3] - hits).max() < 3e-4
    ids = gp.read_detector(detector).geometry_id
    assert np.count_nonzero(ids & np.uint64(0xFFFFFFF)) == 18_824
