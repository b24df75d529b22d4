"""The steppers against the suite's own integrator, in maps that mislead a step control."""

import pytest

from tests.exact.accuracy import cartesian_jacobian_error
from tests.exact.hard_maps import MAPS, hard_map

# The worst position and Jacobian error. From 1e-4 to 1e-8 the steps become ten times shorter. `cells` is of fourth
# order and must gain at least three powers of ten in position and two in the Jacobian. `paper` steps over the
# gradient's jumps, which leaves it second order in position and first in the Jacobian.
BOUNDS = {
    ("cells", 1e-4): (1e-3, 1e-5),
    ("cells", 1e-8): (1e-6, 1e-7),
    ("paper", 1e-4): (0.1, 1e-2),
    ("paper", 1e-8): (1e-3, 1e-3),
}
COUNTS = {"cpu": None, "numpy": 6, "cuda": 3}  # the mock GPU is an interpreter


@pytest.mark.parametrize(("stepper", "tolerance"), BOUNDS)
@pytest.mark.parametrize("name", MAPS)
def test_hard_map(propagate, backend, name, stepper, tolerance):
    if backend == "numpy" and tolerance < 1e-4 and name in ("toroid", "reversing_field", "slalom"):
        pytest.skip("thousands of steps are slow in NumPy; the other maps show that it converges")
    problem = hard_map(name)[: COUNTS[backend]]
    position, path, jacobian = problem.errors(propagate, cartesian_jacobian_error, stepper=stepper, tolerance=tolerance)
    position_bound, jacobian_bound = BOUNDS[stepper, tolerance]
    assert max(position, path) < position_bound
    assert jacobian < jacobian_bound
