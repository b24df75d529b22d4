"""A program written against the first release still gives that release's numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.release import program

RELEASED = json.loads((Path(__file__).parent / "27d6415" / "numbers.json").read_text())
# Steps may change within the default tolerance of 1e-4 mm.
POSITION, ANGLE, QOP, TIME = 1e-4, 1e-6, 1e-7, 1e-6
ABSOLUTE = {
    "parameters": [POSITION, POSITION, ANGLE, ANGLE, QOP, TIME],
    "free_parameters": [POSITION] * 3 + [ANGLE] * 3 + [QOP, TIME],
}
# As shares of sigma_i sigma_j. The noise depends on the way through a curved layer, which is known less well.
RELATIVE = {"covariance": 1e-4, "noise": 1e-3}


def allowed_error(name, expected):
    if name in ABSOLUTE:
        return np.array(ABSOLUTE[name][: expected.shape[1]])
    if name in RELATIVE:
        sigma = np.sqrt(np.einsum("nii->ni", expected))
        return RELATIVE[name] * sigma[:, :, None] * sigma[:, None, :] + 1e-20
    if name == "jacobian":
        return 1e-5 * np.abs(expected) + 1e-6
    return POSITION if name == "path_length" else 0


@pytest.mark.filterwarnings("ignore:radiation is over:gpuprop.GpupropWarning")
@pytest.mark.parametrize("step", program.STEPS, ids=lambda step: step.__name__)
def test_the_program_gives_the_released_numbers(step, backend, tmp_path):
    prefix = f"{step.__name__}."
    released = {key.removeprefix(prefix): np.array(RELEASED[key]) for key in RELEASED if key.startswith(prefix)}
    found = step(backend, tmp_path)
    assert "parameters" in released and found.keys() == released.keys()
    for name, expected in released.items():
        assert np.shape(found[name]) == expected.shape, name
        assert (np.abs(found[name] - expected) <= allowed_error(name, expected)).all(), (name, found[name], expected)
