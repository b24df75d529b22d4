"""Only the command tunes the C library's allocator."""

import platform
import subprocess
import sys

import pytest

# By default glibc maps a block of this size on its own, and so gives it back to the system when it is freed.
PROGRAM = """
import ctypes, sys
import gpuprop as gp
from gpuprop.cli import main

words = "propagate in.h5 -o out.h5 --field 2T --backend numpy".split()
sys.argv[1:] = words
{job}
libc = ctypes.CDLL(None)
libc.malloc.restype = libc.sbrk.restype = ctypes.c_size_t
print("in the heap:", libc.malloc(24 << 20) < libc.sbrk(ctypes.c_ssize_t(0)))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's allocator is tuned")
@pytest.mark.parametrize(
    ("job", "tuned"),
    [
        ("gp.propagate_file('in.h5', 'out.h5', field='2T', backend='numpy')", False),
        ("assert main(words) == 0", False),
        ("assert main() == 0", True),
    ],
    ids=["function", "main from a program", "command"],
)
def test_a_job_tunes_only_a_process_of_its_own(cli, job, tuned):
    cli("generate -n 3 -o in.h5")
    output = subprocess.check_output([sys.executable, "-c", PROGRAM.format(job=job)], text=True)
    assert f"in the heap: {tuned}" in output
