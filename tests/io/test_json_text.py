import gzip
import json
import tracemalloc

import pytest

import gpuprop as gp
from gpuprop.io.detectors.document import load_document

MAP = {"num_grid_r": 2, "num_grid_z": 2, "min_r": 0, "max_r": 9, "min_z": -9, "max_z": 9}
MAP |= {"field_r": [0] * 4, "field_z": [2] * 4}


@pytest.mark.parametrize("comment", ["// a {note}\n", "# one\n\n# two\n", "/* one\ntwo */ ", "\n" * 5000])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_comments_may_come_first(tmp_path, comment, pack):
    (tmp_path / "file").write_bytes(pack((comment + json.dumps(MAP)).encode()))
    assert load_document(tmp_path / "file") == MAP
    assert gp.load_field(tmp_path / "file").at([0, 0, 0]).tolist() == [0, 0, 2]


def test_a_code_fence_may_stand_around_it(tmp_path):
    (tmp_path / "file").write_text(f"```json\n{json.dumps(MAP)}\n```\n")
    assert load_document(tmp_path / "file") == MAP


def test_an_error_gives_the_files_own_line(tmp_path):
    (tmp_path / "file").write_text('// one\n// two\n{\n"a": ,\n}')
    with pytest.raises(gp.InputError, match="line 4"):
        gp.read_detector(tmp_path / "file")


@pytest.mark.parametrize("read", [gp.read_detector, gp.load_field])
@pytest.mark.parametrize("blank", [b" ", b"\r\n"])
def test_a_gigabyte_of_blanks_is_refused_before_it_is_unpacked(tmp_path, read, blank):
    (tmp_path / "file").write_bytes(gzip.compress(b'{"a":') + gzip.compress(blank * 2**20) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(gp.InputError, match="99% blank"):
            read(tmp_path / "file")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("filler", [b"\0", b" "])
def test_a_gigabyte_of_padding_in_cbor_is_refused_before_it_is_unpacked(tmp_path, filler):
    (tmp_path / "file").write_bytes(gzip.compress(b"\xa1\x61a\x9f") + gzip.compress(filler * 2**20) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(gp.InputError, match="99% of one value"):
            gp.read_detector(tmp_path / "file")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_megabytes_of_empty_bins_in_cbor_are_read(tmp_path):
    tree = {"data": [{"material": None, "thickness": 0.0}] * 80_000}
    (tmp_path / "file").write_bytes(gzip.compress(pytest.importorskip("cbor2").dumps(tree), 1))
    assert load_document(tmp_path / "file") == tree
