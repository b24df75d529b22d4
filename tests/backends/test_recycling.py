"""A result may take the memory of a dropped one, and of no other."""

import pickle
import re
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.backends.cpu.recycling import CAN_OFFER, SMALLEST, Recycler
from gpuprop.validation.sample import two_frames

ROWS = SMALLEST // 8


def test_a_dropped_array_serves_again():
    recycler = Recycler(10 * SMALLEST)
    address = recycler.empty((ROWS, 2), np.float64).ctypes.data
    again = recycler.empty((2 * ROWS - 7,), np.float64)
    assert again.ctypes.data == address
    assert again.flags.c_contiguous and again.flags.writeable and again.flags.aligned


@pytest.mark.parametrize(
    "view", [lambda a: a[5:9], lambda a: a.T, memoryview, lambda a: a.view(np.int64)[::2], np.from_dlpack]
)
def test_any_view_keeps_the_memory(view):
    recycler = Recycler(10 * SMALLEST)
    held = view(recycler.empty((ROWS, 2), np.float64))
    assert not np.shares_memory(recycler.empty((ROWS, 2), np.float64), np.asarray(held))


def test_no_more_than_the_limit_lies_idle():
    recycler = Recycler(5 * SMALLEST)
    tracemalloc.start()
    try:
        arrays = [recycler.empty((ROWS * count,), np.float64) for count in (1, 2, 3, 1, 1, 7, 2, 2)]
        del arrays
        assert SMALLEST <= tracemalloc.get_traced_memory()[0] < 5.1 * SMALLEST
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(not CAN_OFFER, reason="only Linux takes pages back lazily")
def test_the_system_may_take_back_only_what_is_idle():
    def offered():
        return 1024 * int(re.search(r"LazyFree: *(\d+)", Path("/proc/self/smaps_rollup").read_text())[1])

    recycler, before = Recycler(100 * SMALLEST), offered()
    array = recycler.empty((64 * ROWS,), np.float64)
    array.fill(1)
    assert offered() - before < SMALLEST
    del array
    assert offered() - before > 48 * SMALLEST


def test_an_array_that_lives_until_exit_ends_quietly():
    program = "from gpuprop.backends.cpu.recycling import *; import gpuprop; gpuprop.a = recycler.empty((10**6,), 'f8')"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stderr == b""


def test_threads_never_share_a_block():
    recycler = Recycler(6 * SMALLEST)

    def fill(number):
        array = recycler.empty((ROWS,), np.float64)
        array[...] = number
        return bool((array == number).all())

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(fill, range(200)))


def test_a_kept_part_of_a_result_outlives_later_calls():
    tracks, target = two_frames(np.random.default_rng(0), 6000)
    part = gp.propagate(tracks, target, field="2T", backend="cpu").covariance[100:]
    before = pickle.loads(pickle.dumps(part))
    for _ in range(3):
        gp.propagate(tracks[::-1], target[::-1], field="2T", backend="cpu")
    assert_array_equal(part, before)
