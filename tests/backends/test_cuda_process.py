"""Runs the tests marked `cuda` on the mock GPU, where there is no real one."""

import importlib.metadata
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import missing, needs
from tests.mock_gpu.assembler import Module, UnknownPtx
from tests.mock_gpu.driver import CUPY_VERSION, FAILED


def has_pinned_cupy():
    try:
        return importlib.metadata.version("cupy-cuda13x") == CUPY_VERSION
    except importlib.metadata.PackageNotFoundError:
        return False


def on_mock(*command):
    return subprocess.run(
        [sys.executable, "-m", "tests.mock_gpu", *command],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )


pytestmark = [
    needs("cpu"),
    pytest.mark.skipif(not has_pinned_cupy(), reason=f"the mock GPU needs cupy-cuda13x {CUPY_VERSION}"),
    pytest.mark.skipif(not missing("cuda"), reason="the same tests run on the real GPU"),
]


def test_the_suite_on_the_mock_gpu():
    done = on_mock("pytest", "-m", "cuda", "-q", "--capture=sys", "--tb=short", "-p", "no:cacheprovider")
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-3000:]
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) > 140


def test_an_unknown_call_ends_the_process():
    done = on_mock("timeit", "-n1", "-r1", "import cupy; cupy.cuda.malloc_managed(8)")
    assert done.returncode == FAILED and "does not know the CUDA call" in done.stderr


@pytest.mark.parametrize(
    "statement", ["shfl.sync.down.b32 %r0, %r0, 1, 31, -1", "add.f16 %r0, %r0, %r0", "mov.u32 %r0, %clock"]
)
def test_unknown_ptx_is_refused(statement):
    with pytest.raises(UnknownPtx):
        Module(f".visible .entry k() {{ .reg .b32 %r<1>; {statement}; ret; }}", None)
