"""Sorting on the disk."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpuprop.jobs import records
from gpuprop.jobs.records import RecordFile, as_records, write_sorted

RECORD = np.dtype([("key", "i8"), ("row", "i8")])
RNG = np.random.default_rng(1)
KEYS = {
    "ascending": np.arange(500) // 7,
    "descending from block to block": np.arange(500) % 50 - 50 * (np.arange(500) // 50),
    "shuffled": RNG.integers(-40, 40, 500),
    "the whole range": RNG.choice([-(2**63), -1, 0, 2**63 - 2, 2**63 - 1], 500),
    "clustered": 2 ** RNG.integers(0, 62, 500) + RNG.integers(0, 3, 500),
    "none": np.zeros(0, int),
}


@pytest.mark.parametrize("name", KEYS)
def test_the_sort_is_stable_and_leaves_no_other_file(tmp_path, monkeypatch, name):
    monkeypatch.setattr(records, "BLOCK_BYTES", 30 * RECORD.itemsize)
    keys, file = KEYS[name], RecordFile(tmp_path / "records", RECORD)
    given = as_records({"key": keys, "row": np.arange(len(keys))}, RECORD, len(keys))
    write_sorted(file, np.array_split(given, 10), "key")
    assert_array_equal(file.read(range(len(file))), given[np.argsort(keys, kind="stable")])
    assert list(tmp_path.iterdir()) == [file.path]


def test_the_sort_holds_only_a_few_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "BLOCK_BYTES", 1 << 17)
    file, rng = RecordFile(tmp_path / "records", RECORD), np.random.default_rng(2)
    blocks = (as_records({"key": rng.integers(0, 10**6, 4096)}, RECORD, 4096) for _ in range(64))
    tracemalloc.start()
    write_sorted(file, blocks, "key")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * records.BLOCK_BYTES < file.path.stat().st_size / 3
