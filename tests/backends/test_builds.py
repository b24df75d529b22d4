"""The quick, debug and optimised builds of the cpu kernels."""

import functools
import os
import subprocess
import sys
import types

import pytest

import gpuprop as gp
from gpuprop.backends.cpu import libraries
from tests.conftest import needs
from tests.helpers import assert_same_bits, at_x, lopsided_map, spray
from tests.navigation.worlds import World

pytestmark = needs("cpu")


def one_leg():
    return functools.partial(gp.propagate, spray(120), at_x(400), field=lopsided_map(), material="CsI")


def navigation():
    world = World.random(1, 60)
    options = {"field": world.field, "material": "Ar", "scattering": "highland"}
    return functools.partial(gp.navigate, world.tracks, world.detector(), **options)


@pytest.mark.parametrize("case", [one_leg, navigation])
def test_every_build_gives_the_same_bits(case, monkeypatch):
    results, run = [], case()
    for build in libraries.BUILDS:
        monkeypatch.setenv("GPUPROP_BUILD", build)
        results.append(run(backend="cpu"))
        assert_same_bits(results[0], results[-1])
    assert results[0].ok.sum() >= 60


@pytest.mark.parametrize(("legs", "calls"), [(1, 20), (1000, 5), (100_000, 1)])
def test_a_kernel_is_optimised_once_it_has_had_enough_work(legs, calls, tmp_path, monkeypatch):
    monkeypatch.setenv("GPUPROP_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("GPUPROP_BUILD", raising=False)
    monkeypatch.setattr(libraries, "_kernels", {})
    monkeypatch.setattr(libraries, "ENOUGH_LEGS", 5000)  # the other tests have other limits
    monkeypatch.setattr(libraries, "LEAST_LEGS", 250)
    source = 'extern "C" int optimised() {\n#ifdef __OPTIMIZE__\nreturn 1;\n#endif\nreturn 0; }'
    answers = [libraries.load_libraries([source], legs, "a test")[0][0].optimised() for _ in range(calls + 1)]
    assert answers == [0] * (calls - 1) + [1, 1]

    monkeypatch.setattr(libraries, "_kernels", {})  # as in a later process
    assert libraries.load_libraries([source], 1, "a test")[0][0].optimised() == 1


def test_a_kernel_that_is_compiled_ahead_is_compiled_once(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("GPUPROP_CACHE_DIR", str(tmp_path))
    source = 'extern "C" int ahead() { return 7; }'
    for _ in range(2):
        libraries.compile_ahead(source, 1, "a test")
    assert libraries.load_libraries([source], 1, "a test")[0][0].ahead() == 7
    assert capsys.readouterr().err.count("a test") == 1
    libraries.compile_ahead("no C++", 1, "a test")
    with pytest.raises(gp.BackendError, match="failed"):
        libraries.load_libraries(["no C++"], 1, "a test")


def test_the_debug_build_reports_a_broken_invariant():
    program = """
import gpuprop as gp
from gpuprop.backends.codegen import headers
read = headers.read_kernel
headers.read_kernel = lambda name: read(name).replace("= normalised(", "= 2.0 * normalised(")
gp.propagate(gp.Tracks([0, 0, 0, 1, 1], gp.Line()), gp.PathLength(9), field="2T", backend="cpu")
"""
    environment = os.environ | {"GPUPROP_BUILD": "debug"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.returncode and "stepping/loop.h" in done.stderr and "check failed" in done.stderr


def test_an_unknown_build_is_named(monkeypatch):
    monkeypatch.setenv("GPUPROP_BUILD", "optimized")
    with pytest.raises(gp.InputError, match="did you mean 'optimised'"):
        gp.propagate(spray(1), at_x(9), field="2T", backend="cpu", tolerance=0.0123)


def test_the_rest_of_a_slow_call_is_optimised(monkeypatch):
    clock, done = iter(range(100)), []
    monkeypatch.setattr(libraries, "time", types.SimpleNamespace(monotonic=lambda: 1.5 * next(clock)))
    quick, chunks = types.SimpleNamespace(is_final=False, sources=[]), [range(i, i + 1) for i in range(5)]
    libraries.run_chunks(lambda build, some: done.extend((build, *each) for each in some), quick, chunks, 1, str)
    assert done == [(quick, 0), (quick, 1), *((str(libraries.ENOUGH_LEGS), i) for i in (2, 3, 4))]
