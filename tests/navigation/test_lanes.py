"""A CPU's search takes tracks side by side in SIMD lanes, in an order of its own."""

import functools
import platform

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.backends.cpu import finder
from gpuprop.backends.cpu.compiler import find_compiler
from gpuprop.backends.cpu.libraries import QUICK
from tests.conftest import needs
from tests.helpers import assert_same_bits, lopsided_map

pytestmark = needs("cpu")
ENDS = ("status", "free_parameters", "path_length", "x_over_x0", "crossings")


@pytest.fixture(scope="module")
def navigate():
    """Thin, thick and empty layers, two of them in one place, and tracks that end in every way."""
    bounds = (-np.inf, np.inf, -500, 500)
    detector = gp.Detector(
        [
            gp.Cylinder((0, 0, 0), (0, 0, 1), [30, 60, 60, 200], bounds=bounds, layer="Si", thickness=0.1),
            gp.Cylinder((0, 0, 0), (0, 0, 1), 120, bounds=bounds, layer="Fe", thickness=20),
            gp.Plane([(x, 0, 0) for x in (-90, 40, 45, 50)], (0, 1, 0), (0, 0, 1), bounds=(-99, 99, -99, 99)),
        ]
    )
    rng = np.random.default_rng(0)
    parameters = rng.uniform([-1, -50, -np.pi, 0.2, -1], [1, 50, np.pi, 2.9, 1], (300, 5))
    parameters[:, 4] *= 10 ** rng.uniform(0, 1.5, 300)
    parameters[::29, 2] = np.nan
    tracks, field = gp.Tracks(parameters, gp.Line()), lopsided_map()
    options = {"material": "air", "max_crossings": 8, "max_turns": 0.7, "radiation": False, "backend": "cpu"}
    return functools.partial(gp.navigate, tracks, detector, field=field, **options)


def test_neighbours_change_no_bit(navigate, monkeypatch):
    together = navigate()
    fates = {gp.Status(code).name for code in together.ends.status}
    assert fates >= {"ok", "stopped", "left_detector", "turn_limit", "invalid_input"}
    monkeypatch.setattr(finder, "CHUNK", 1)
    alone = navigate()
    assert_same_bits(together, alone)
    for name in ENDS:
        np.testing.assert_array_equal(getattr(together.ends, name), getattr(alone.ends, name), name)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="not an x86 processor")
def test_a_processor_without_avx_finds_the_same(navigate, monkeypatch):
    navigate = functools.partial(navigate, interactions=False)  # material would take long to compile
    native = navigate()

    def without_avx(sources, *_):
        return [find_compiler().load(source, "-march=nehalem", *QUICK) for source in sources], True

    monkeypatch.setattr(finder, "load_libraries", without_avx)
    plain = navigate()
    np.testing.assert_array_equal(plain.geometry_id, native.geometry_id)
    for name in ENDS:
        np.testing.assert_allclose(getattr(plain.ends, name), getattr(native.ends, name), atol=1e-6, err_msg=name)


def test_time_is_added_to_five_parameters():
    detector = gp.Detector(gp.Cylinder((0, 0, 0), (0, 0, 1), [30, 60], bounds=(-np.inf, np.inf, -500, 500)))
    hits = gp.navigate(gp.Tracks([[0, 0, 1, 1.2, 0.5]] * 2, gp.Line()), detector, field="2T", time=True, backend="cpu")
    pace = np.hypot(1, 0.5 * 0.1056583755) / 299.792458
    np.testing.assert_allclose(hits.parameters[:, 5], pace * hits.path_length.reshape(2, 2).cumsum(1).ravel())
