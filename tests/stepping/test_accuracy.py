"""The stated accuracy, against the suite's own integrator. scripts/accuracy.py prints the figures."""

import pytest

from tests.exact.accuracy import BOUNDS, accuracy_set


@pytest.mark.parametrize("tight", [False, True], ids=["default", "tight"])
@pytest.mark.parametrize("name", BOUNDS)
def test_worst_track(propagate, backend, name, tight):
    problem = accuracy_set(name)
    if backend == "cuda" or (backend == "numpy" and tight):
        problem = problem[:4]  # these are slow: the mock GPU is an interpreter
    position, path, jacobian = problem.errors(propagate, **({"tolerance": 1e-10} if tight else {}))
    position_bound, jacobian_bound = BOUNDS[name][tight]
    assert max(position, path) < position_bound
    assert jacobian < jacobian_bound
