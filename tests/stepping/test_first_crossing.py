"""Every stepper ends on the first crossing of a closed-form helix. scripts/first_crossings.py tries millions."""

import functools

import numpy as np
import pytest

from tests.exact.crossings import KINDS, SENSES, Judge, grazing_sample, random_sample

TOLERANCE = 1e-4
# Tracks and path limit. NumPy's time goes with the longest track's steps, and the mock GPU is an interpreter.
SIZES = {"cpu": (2000, 2000.0), "numpy": (400, 400.0), "cuda": (32, 1000.0)}


@pytest.mark.parametrize("grazing", [False, True], ids=["random", "grazing"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stepper", ["cells", "paper", "helix"])
def test_first_crossing(propagate, backend, stepper, kind, grazing):
    count, limit = SIZES[backend]
    rng, wrong = np.random.default_rng([KINDS.index(kind), grazing]), []
    for direction in SENSES:
        if grazing:
            sample = grazing_sample(rng, count, kind, direction, limit, TOLERANCE)
        else:
            sample = random_sample(rng, count, kind, direction, limit)
        judge = Judge(sample, TOLERANCE, limit)
        assert np.isfinite(judge.latest).mean() > 0.1
        wrong += judge.faults(functools.partial(propagate, stepper=stepper))[0]
    assert not wrong, f"{len(wrong)} of {2 * count} are wrong:\n" + "\n".join(wrong[:5])
