"""Every stepper ends on the first crossing of a closed-form helix. scripts/first_crossings.py tries millions."""

import functools

import numpy as np
import pytest

from tests.exact.crossings import KINDS, SENSES, Judge, grazing_sample, random_sample

TOLERANCE, LIMIT = 1e-4, 2000.0
COUNTS = {"cpu": 4000, "numpy": 300, "cuda": 32}  # the mock GPU is an interpreter


@pytest.mark.parametrize("grazing", [False, True], ids=["random", "grazing"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stepper", ["cells", "paper", "helix"])
def test_first_crossing(propagate, backend, stepper, kind, grazing):
    rng, count, wrong = np.random.default_rng([KINDS.index(kind), grazing]), COUNTS[backend], []
    for direction in SENSES:
        if grazing:
            sample = grazing_sample(rng, count, kind, direction, LIMIT, TOLERANCE)
        else:
            sample = random_sample(rng, count, kind, direction, LIMIT)
        judge = Judge(sample, TOLERANCE, LIMIT)
        assert np.isfinite(judge.latest).mean() > 0.2
        wrong += judge.faults(functools.partial(propagate, stepper=stepper))[0]
    assert not wrong, f"{len(wrong)} of {2 * count} are wrong:\n" + "\n".join(wrong[:5])
