"""The compiler, the cache, and other processors."""

import os
import platform
import shutil
import subprocess
import sys

import pytest
import xxhash

import gpuprop as gp
from gpuprop.backends import choose
from gpuprop.backends.codegen.cache import store
from gpuprop.backends.cpu.compiler import find_compiler
from tests.conftest import needs
from tests.helpers import ONE_TRACK

ON_X86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="not x86")
LOAD = """
from gpuprop.backends.cpu.compiler import find_compiler
assert find_compiler().load('extern "C" int answer() { return 42; }').answer() == 42
"""
WITHOUT_POSIX = """
import os, sys, warnings
import numpy  # on Linux it asks for os.uname itself
for name in (
    "geteuid getuid getegid getgid sched_getaffinity fork uname sysconf fchmod chown statvfs getloadavg pread pwrite "
    "fdatasync posix_fallocate O_NOFOLLOW O_DIRECTORY"
).split():
    vars(os).pop(name, None)
sys.modules.update(dict.fromkeys(["fcntl", "pwd", "grp", "resource", "termios", "cupy"]))
warnings.filterwarnings("ignore", "passed over the cuda backend")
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
        assert len({path.name.partition("-")[0] for path in cache.iterdir()}) == 2
        assert all(path.stem.endswith(xxhash.xxh3_128_hexdigest(path.read_bytes())) for path in cache.iterdir())
    assert cache.stat().st_mode & 0o077 == 0


@needs("cpu")
def test_a_cached_library_is_what_the_compiler_wrote_and_is_used_again(tmp_path, monkeypatch):
    compiler, run, written = find_compiler(), subprocess.run, []

    def watched(command, **options):
        done = run(command, **options)
        written.append(command[-1].read_bytes())
        return done

    monkeypatch.setenv("GPUPROP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(subprocess, "run", watched)
    for _ in range(2):
        assert compiler.load('extern "C" int answer() { return 42; }').answer() == 42
    assert [path.read_bytes() for path in tmp_path.iterdir()] == written


@pytest.mark.parametrize(
    ("asked", "environment", "used"),
    [
        ("numpy", {}, "numpy"),
        ("auto", {"PATH": "", "CXX": ""}, "numpy"),
        pytest.param("auto", {}, "cpu", marks=needs("cpu")),
    ],
)
def test_without_what_only_posix_has(asked, environment, used):
    script = WITHOUT_POSIX + ONE_TRACK.format(asked)
    assert finish(python("-c", script, **environment)).split()[:2] == [used, "True"]


def test_no_home_leaves_no_folder_named_for_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("GPUPROP_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)  # its answer for a user with no home
    assert store("key", b"code", ".so") is None and not list(tmp_path.iterdir())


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
    output = finish(python("-m", "gpuprop", "kernels", "--check", "--only", "one-leg", "-n", "500", **environment))
    assert "cpu      agrees" in output and ("CXX" in environment or "256-bit" not in output)


def test_without_a_compiler(tmp_path):
    bare = {"PATH": str(tmp_path), "CXX": "", "CUDA_VISIBLE_DEVICES": ""}
    assert finish(python("-c", ONE_TRACK.format("auto"), **bare)).split()[:2] == ["numpy", "True"]
    assert "install g++ or clang++" in python("-c", ONE_TRACK.format("cpu"), **bare).communicate()[0]


def test_auto_says_why_it_passes_over_what_is_present(monkeypatch):
    def refuse(name, device):
        raise gp.BackendError(f"{name} is broken")

    monkeypatch.setattr(choose, "open_backend", refuse)
    monkeypatch.setattr(choose, "has_gpu", lambda: True)
    monkeypatch.setenv("CXX", sys.executable)
    with pytest.warns(gp.GpupropWarning) as caught:
        assert choose.first_that_works.__wrapped__() == "numpy"
    assert [str(warning.message).split(": ")[1] for warning in caught] == ["cuda is broken", "cpu is broken"]
