from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import ORIGIN, Z, assert_same_bits, at_x, spray

RELEASED = Path(__file__).parents[1] / "version_1"


def test_files_of_version_1_open_whole_and_give_their_result(tmp_path):
    result, field = gp.read_tracks(RELEASED / "result.h5"), gp.load_field(RELEASED / "field_xyz.h5")
    assert field.checksum == result.settings["field_checksum"]
    assert gp.load_field(RELEASED / "field_rz.h5").b.shape == (7, 8, 2)
    assert result.extra["label"].tolist() == ["a", "a", "\N{GREEK SMALL LETTER MU}"] and result.id[2] == 2**63
    options = {"field": field, "scattering": "highland", "transport_jacobian": True, "backend": "numpy"}
    again = gp.propagate(gp.read_tracks(RELEASED / "tracks.h5"), gp.read_target(RELEASED / "tracks.h5"), **options)
    for name in ("parameters", "covariance", "jacobian", "noise", "transport_jacobian", "path_length", "track", "mass"):
        assert_allclose(getattr(again, name), getattr(result, name), 1e-4, 1e-9, err_msg=name)


def test_a_navigated_file_of_version_1_opens_whole():
    """In no field, one track crosses 1 mm of silicon at r = 50 and 100 mm, and another leaves along the beam."""
    result = gp.read_tracks(RELEASED / "navigated.h5")
    assert result.geometry_id.tolist() == [7, 2**63 + 1] and result.track.tolist() == [0, 0]
    assert_array_equal(result.sensitive, np.array([False, True]), strict=True)
    assert_allclose([result.path_length, result.edge_distance], [[50, 50], [100, 100]])
    assert_allclose(result.x_over_x0, 1 / 93.7, 1e-3)
    ends = result.ends
    assert ends.status.tolist() == [gp.Status.left_detector] * 2 and ends.crossings.tolist() == [2, 0]
    assert_allclose(ends.x_over_x0, [2 / 93.7, 0], 1e-3)
    assert_allclose(np.linalg.norm(ends.free_parameters[:, :3], axis=1), ends.path_length)


def test_a_result_reads_back_and_chains(tmp_path):
    tracks = spray(5)
    tracks.extra = {
        "flag": np.arange(5) > 2,
        "matrix": np.ones((5, 2), np.float32),
        "name": np.array(["", "é", "c", "d", "e"]),
    }
    result = gp.propagate(tracks, [gp.Cylinder(ORIGIN, Z, 100), gp.PathLength(9)], field="2T", backend="numpy")
    gp.write_tracks(tmp_path / "a.h5", result)
    found = gp.read_tracks(tmp_path / "a.h5")
    assert_same_bits(found, result)
    assert found.settings == result.settings
    for name, column in result.extra.items():
        assert_array_equal(found.extra[name], column, strict=True)
    assert_same_bits(*(gp.propagate(start, at_x(300), field="2T", backend="numpy") for start in (found, result)))
    with pytest.raises(gp.InputError, match="already exists"):
        gp.write_tracks(tmp_path / "a.h5", tracks)


def replace(name, value):
    def change(file):
        del file[name]
        if value is not None:
            file[name] = value

    return change


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (replace("parameters", np.zeros((3, 4))), ["/parameters", "(3, 4)"]),
        (replace("parameters", None), ["/parameters is missing"]),
        (replace("covariance", np.zeros((2, 5, 5))), ["/covariance", "(3, 5, 5)"]),
        (replace("target/center", np.zeros((2, 3))), ["/target/center"]),
        (replace("target/kind", 9), ["/target", "kind"]),
        (replace("target/kind", 2), ["/target/radius is missing"]),
        (replace("surface/u", [0, 0, 1]), ["/surface", "perpendicular"]),
        (replace("surface", None), ["/surface is missing"]),
        (replace("target", None), ["no target", "--to"]),
        (lambda file: file.update({"target/track": [0, 2, 1]}), ["ascend"]),
        (lambda file: file.update({"target/track": [0, 1, 3]}), ["track 3"]),
        (lambda file: file.update({"extra/a": [1, 2]}), ["/extra/a"]),
        (lambda file: file.attrs.update(format_version=5), ["format_version 5", "upgrade"]),
        (lambda file: file.attrs.update(format="gpuprop.field"), ["gpuprop.field"]),
        (lambda file: file["parameters"].attrs.update(units="cm, cm, rad, rad, e/GeV"), ["in cm"]),
    ],
)
def test_faulty_files(cli, tmp_path, change, words):
    gp.write_tracks("in.h5", spray(3), at_x(100))
    with h5py.File("in.h5", "r+") as file:
        change(file)
    cli("propagate in.h5 -o out.h5 --field 2T --backend numpy", check=False).refused("in.h5", *words)
    assert [path.name for path in tmp_path.iterdir()] == ["in.h5"]


def test_a_file_as_h5py_users_write_it(cli):
    with h5py.File("in.h5", "w") as file:
        file.attrs.update(format=np.bytes_("gpuprop.tracks"), format_version=[1], unknown="ignored")
        file.create_dataset("parameters", data=spray(3).parameters.astype(">f4"), compression="gzip")
        file.update({"surface/kind": 1, "surface/center": [0, 0, 0], "surface/v": [0, 0, 2], "unknown": [1]})
        file.update({"id": np.array([1, 2, 3], ">u8"), "extra/deep/name": ["a", "bb", "a long one"]})
    cli("propagate in.h5 -o out.h5 --field 2T --to plane:x=90 --chunk-size 2 --backend numpy --strict")
    with h5py.File("out.h5") as file:
        assert file["id"][:].tolist() == [1, 2, 3] and file["extra/deep_name"][2] == b"a long one"
        assert h5py.check_enum_dtype(file["status"].dtype)["left_field"] == 3
        assert all("units" in file[name].attrs for name in file if isinstance(file[name], h5py.Dataset))
