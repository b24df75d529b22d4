"""The compiler, the cache, and other processors."""

import os
import platform
import shutil
import subprocess
import sys

import pytest

import gpuprop as gp
from gpuprop.backends import choose, compiler
from tests.conftest import needs
from tests.helpers import ONE_TRACK

ON_X86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="not x86")
LOAD = """
from gpuprop.backends.compiler import find_compiler
assert find_compiler().load('extern "C" int answer() { return 42; }').answer() == 42
"""


def python(*arguments, **environment):
    return subprocess.Popen(
        [sys.executable, *arguments],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(process):
    output = process.communicate()[0]
    assert process.returncode == 0, output
    return output


@needs("cpu")
def test_many_processes_on_an_empty_then_damaged_cache(tmp_path):
    cache = tmp_path / "cache"
    for damage in (
        None,
        lambda data: data[: len(data) // 2],
        lambda data: data[:900] + bytes(64) + data[964:],
        lambda _: b"",
    ):
        for library in cache.glob("*.so") if damage else []:
            library.write_bytes(damage(library.read_bytes()))
        for process in [python("-c", LOAD, GPUPROP_CACHE_DIR=str(cache)) for _ in range(4)]:
            finish(process)
        assert [compiler._is_whole(path.read_bytes()) for path in cache.iterdir()] == [True, True]
    assert cache.stat().st_mode & 0o077 == 0


@needs("cpu")
def test_caches_that_cannot_be_written_or_trusted(tmp_path):
    (tmp_path / "file").touch()  # unlike a read-only folder, this stops root too
    (tmp_path / "read-only").mkdir(0o500)
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o777)
    for process in [
        python("-c", LOAD, GPUPROP_CACHE_DIR=str(tmp_path / n)) for n in ("file/cache", "read-only", "open") * 2
    ]:
        finish(process)
    assert not list((tmp_path / "open").iterdir())


@needs("cpu")
@pytest.mark.parametrize(
    "environment",
    [
        pytest.param({"GPUPROP_CXXFLAGS": "-march=x86-64"}, marks=ON_X86),
        # The compiler splits the wide vectors, so their logic runs on any x86 processor.
        pytest.param({"GPUPROP_CXXFLAGS": "-march=x86-64 -D__AVX512F__"}, marks=ON_X86),
        pytest.param({"CXX": "clang++"}, marks=pytest.mark.skipif(not shutil.which("clang++"), reason="no clang++")),
    ],
    ids=["without AVX", "512 bits", "clang"],
)
def test_other_processors_and_compilers(environment):
    output = finish(python("-m", "gpuprop", "kernels", "--check", "-n", "500", **environment))
    assert "cpu      agrees" in output and ("CXX" in environment or "256-bit" not in output)


def test_without_a_compiler(tmp_path):
    bare = {"PATH": str(tmp_path), "CXX": "", "CUDA_VISIBLE_DEVICES": ""}
    assert finish(python("-c", ONE_TRACK.format("auto"), **bare)).split()[:2] == ["numpy", "True"]
    assert "install g++ or clang++" in python("-c", ONE_TRACK.format("cpu"), **bare).communicate()[0]


def test_auto_says_why_it_passes_over_what_is_present(monkeypatch):
    def refuse(name):
        raise gp.BackendError(f"{name} is broken")

    monkeypatch.setattr(choose, "open_backend", refuse)
    monkeypatch.setattr(choose, "has_gpu", lambda: True)
    monkeypatch.setenv("CXX", sys.executable)
    with pytest.warns(gp.GpupropWarning) as caught:
        assert choose.first_that_works.__wrapped__() == "numpy"
    assert [str(warning.message).split(": ")[1] for warning in caught] == ["cuda is broken", "cpu is broken"]
