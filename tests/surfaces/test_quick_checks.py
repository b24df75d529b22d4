"""One surface is checked with Python's floats, which must agree with the checks on arrays."""

import numpy as np

import gpuprop as gp
from gpuprop.surfaces import Kind


def built(arguments):
    kind, center, u, v, size, thickness = arguments
    try:
        surface = gp.Surface(kind, center, u, v, size, layer="Si", thickness=thickness)
    except gp.InputError as error:
        return str(error)
    return surface.u.tobytes(), surface.v.tobytes()


def test_the_quick_check_passes_only_what_the_full_checks_leave_alone(monkeypatch):
    rng, cases = np.random.default_rng(0), []
    for _ in range(1000):
        axes = np.linalg.qr(rng.normal(size=(3, 3)))[0][:2]
        numbers = np.concatenate([rng.normal(size=3), axes.ravel(), [5.0, 1.0]])
        place = rng.integers(len(numbers))
        numbers[place] += rng.choice([0, 2e-15, 4e-15, 8e-15, 1e-9, 0.1, -9, -numbers[place], np.nan, np.inf])
        kind = np.uint8(rng.integers(len(Kind) + 1))
        cases.append((kind, *numbers[:9].reshape(3, 3), *numbers[9:]))
    passed, quick = [], gp.Surface._passes_quick_check
    monkeypatch.setattr(gp.Surface, "_passes_quick_check", lambda *given: passed.append(quick(*given)) or passed[-1])
    outcomes = list(map(built, cases))
    assert 200 < sum(passed) < 800
    monkeypatch.setattr(gp.Surface, "_passes_quick_check", lambda *_: False)
    assert outcomes == list(map(built, cases))
