"""A program written against a release still gives that release's numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.release import program, second_program

RELEASES = {"27d6415": program.STEPS, "d969bef": program.STEPS + second_program.STEPS}
RELEASED = {name: json.loads((Path(__file__).parent / name / "numbers.json").read_text()) for name in RELEASES}
# Steps may change within the default tolerance of 1e-4 mm.
POSITION, ANGLE, QOP, TIME = 1e-4, 1e-6, 1e-7, 1e-6
ABSOLUTE = {
    "parameters": [POSITION, POSITION, ANGLE, ANGLE, QOP, TIME],
    "free_parameters": [POSITION] * 3 + [ANGLE] * 3 + [QOP, TIME],
    "ends.free_parameters": [POSITION] * 3 + [ANGLE] * 3 + [QOP],
}
LENGTHS = ("path_length", "ends.path_length", "edge_distance", "x", "y", "z", "l0", "l1")
RATIOS = ("jacobian", "x_over_x0", "ends.x_over_x0", "px", "py", "pz", "pt", "eta", "err_l0", "cov_l0_l1", "field")
# As shares of sigma_i sigma_j. The noise depends on the way through a curved layer, which is known less well.
RELATIVE = {"covariance": 1e-4, "noise": 1e-3}


def allowed_error(name, expected):
    if name in ABSOLUTE:
        return np.array(ABSOLUTE[name][: expected.shape[1]])
    if name in RELATIVE:
        sigma = np.sqrt(np.einsum("nii->ni", expected))
        return RELATIVE[name] * sigma[:, :, None] * sigma[:, None, :] + 1e-20
    if name in RATIOS:
        return 1e-5 * np.abs(expected) + 1e-6
    return POSITION if name in LENGTHS else 0


@pytest.mark.filterwarnings("ignore:radiation is over:gpuprop.GpupropWarning")
@pytest.mark.parametrize("step", RELEASES["d969bef"], ids=lambda step: step.__name__)
def test_the_program_gives_the_released_numbers(step, backend, tmp_path):
    prefix, found = f"{step.__name__}.", step(backend, tmp_path)
    for numbers in (RELEASED[release] for release, steps in RELEASES.items() if step in steps):
        released = {key.removeprefix(prefix): np.array(numbers[key]) for key in numbers if key.startswith(prefix)}
        assert "parameters" in released and found.keys() == released.keys()
        for name, expected in released.items():
            assert np.shape(found[name]) == expected.shape, name
            error = np.abs(np.subtract(found[name], expected, dtype=float))
            assert (error <= allowed_error(name, expected)).all(), (name, found[name], expected)
