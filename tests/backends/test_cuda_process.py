"""Runs the tests marked `cuda` on the mock GPU, where there is no real one."""

import importlib.metadata
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from gpuprop.backends.codegen.cache import cache_folder
from tests.conftest import missing, needs
from tests.helpers import ONE_TRACK
from tests.mock_gpu.assembler import Module, UnknownPtx
from tests.mock_gpu.driver import CUPY_VERSION, FAILED


def has_pinned_cupy():
    try:
        return importlib.metadata.version("cupy-cuda13x") == CUPY_VERSION
    except importlib.metadata.PackageNotFoundError:
        return False


def on_mock(*command, **environment):
    return subprocess.run(
        [sys.executable, "-m", "tests.mock_gpu", *command],
        cwd=Path(__file__).parents[2],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


def script_on_mock(folder, script, **environment):
    """What a script prints, in a process where no card has been opened yet."""
    (folder / "script.py").write_text(script)
    done = on_mock("script", PYTHONPATH=str(folder), **environment)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done.stdout


ON_CARD_1 = """
import gc, pathlib, threading
import cupy
import gpuprop as gp
from gpuprop.backends import choose_backend
from gpuprop.cli import main
from tests import mock_gpu
from tests.helpers import at_x, lopsided_map, spray

def on_a_new_thread(function):
    (thread := threading.Thread(target=function)).start()
    thread.join()

def with_cupy_arrays():
    cupy.cuda.Device(1).use()
    tracks = gp.Tracks(cupy.asarray(spray(3).parameters), spray(3).surface, cupy.asarray(spray(3).covariance))
    with cupy.cuda.Stream(non_blocking=True):
        gp.propagate(tracks, at_x(100), field=lopsided_map(), material="CsI")

folder, maps = pathlib.Path(__file__).parent, [lopsided_map()]
on_a_new_thread(lambda: gp.propagate(spray(3), at_x(100), field=maps[0], material="CsI", device=1))
maps.clear()  # on a thread that has no card
gc.collect()
on_a_new_thread(lambda: print("worker:", choose_backend("auto", None, None, lambda: 1).describe()))
on_a_new_thread(with_cupy_arrays)
main(["generate", "-n", "12", "-o", str(folder / "in.h5")])
options = "--field odd-approx --material CsI --no-radiation --device 1 --chunk-size 4".split()
assert main(["propagate", str(folder / "in.h5"), "-o", str(folder / "out.h5"), *options]) == 0
card = mock_gpu.installed
print("opened", card.opened, "with", sum(kind == "texture" for kind, _ in card.log), "uploads")
assert main("kernels --check --only file,cupy-stream,threads -n 5 --device 1".split()) == 0
"""
REFUSED_THEN_AUTO = """
import gpuprop as gp
for options in ({"backend": "cuda"}, {"device": 0}):
    try:
        gp.propagate(gp.Tracks([0, 0, 0, 1, 1], gp.Line()), gp.PathLength(9), field="2T", **options)
    except gp.BackendError as error:
        print(error)
""" + ONE_TRACK.format("auto")

pytestmark = [
    needs("cpu"),
    pytest.mark.skipif(not has_pinned_cupy(), reason=f"the mock GPU needs cupy-cuda13x {CUPY_VERSION}"),
    pytest.mark.skipif(not missing("cuda"), reason="the same tests run on the real GPU"),
]


@pytest.mark.parametrize(
    ("part", "least"),
    [("tests/navigation tests/fitting", 5), ("--ignore=tests/navigation --ignore=tests/fitting", 140)],
    ids=["detectors", "the rest"],
)
def test_the_suite_on_the_mock_gpu(part, least):
    """In two parts, which can run side by side."""
    done = on_mock("pytest", *part.split(), "-m", "cuda", "-q", "--capture=sys", "--tb=short", "-p", "no:cacheprovider")
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-3000:]
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) > (
        least if os.environ.get("GPUPROP_ALL_TESTS") else least // 3
    )


def test_only_the_chosen_card_is_touched(tmp_path):
    output = script_on_mock(tmp_path, ON_CARD_1, MOCK_GPU_CHOSEN="1")
    for expected in ("worker: cuda, device 1", "device   0: sm_80", "cuda     agrees", "opened {1} with 3 uploads"):
        assert expected in output


def test_a_busy_card(tmp_path):
    *refusals, result = script_on_mock(tmp_path, REFUSED_THEN_AUTO, MOCK_GPU_BUSY="0").splitlines()
    assert len(refusals) == 2 and all("device 0 cannot be used (cudaErrorDevicesUnavailable" in r for r in refusals)
    assert result.startswith("cpu True")


def test_a_home_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()  # unlike a read-only folder, this stops root too
    environment = os.environ | {"HOME": str(tmp_path / "file" / "home"), "GPUPROP_CACHE_DIR": str(cache_folder())}
    environment.pop("CUPY_CACHE_DIR", None)
    output = subprocess.check_output([sys.executable, "-c", REFUSED_THEN_AUTO], env=environment, text=True)
    *refusals, result = output.splitlines()
    assert len(refusals) == 2 and all("set CUPY_CACHE_DIR" in refusal for refusal in refusals)
    assert result.startswith("cpu True")


def test_an_unknown_call_ends_the_process():
    done = on_mock("timeit", "-n1", "-r1", "import cupy; cupy.cuda.malloc_managed(8)")
    assert done.returncode == FAILED and "does not know the CUDA call" in done.stderr


@pytest.mark.parametrize(
    "statement", ["shfl.sync.bfly.b32 %r0, %r0, 1, 31, -1", "add.f16 %r0, %r0, %r0", "mov.u32 %r0, %clock"]
)
def test_unknown_ptx_is_refused(statement):
    with pytest.raises(UnknownPtx):
        Module(f".visible .entry k() {{ .reg .b32 %r<1>; {statement}; ret; }}", None)
