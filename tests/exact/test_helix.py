"""The reference helix and the verdicts are themselves right."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.exact.crossings import KINDS, SENSES, Judge, Sample, grazing_sample, random_sample
from tests.exact.helix import Target, first_crossing, graze_depth, length
from tests.helpers import scipy_track

LIMIT = 2000.0


@pytest.mark.parametrize("direction", SENSES)
def test_helix_solves_the_equation_of_motion(direction):
    sample, sense = random_sample(np.random.default_rng(4), 3, "plane", direction, LIMIT), SENSES[direction]
    position, heading = sample.helix.derivatives(300.0, 1)
    for i in range(3):
        end = scipy_track(sample.position[:, i], sample.parameters[i], sense * 300, lambda _: sample.field)
        np.testing.assert_allclose([*position[:, i], *(sense * heading[:, i])], end[:6], atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_first_crossing_against_a_dense_scan(kind):
    sample, s = random_sample(np.random.default_rng(1), 60, kind, "forward", LIMIT), np.linspace(0, LIMIT, 20_001)
    for i, found in enumerate(first_crossing(sample.helix, sample.target, LIMIT)):
        one = sample[[i]]
        offset, axis = one.helix.derivatives(s, 0)[0] - one.target.center, one.target.axis[:, 0]
        distance = length(np.cross(axis, offset, axis=0))
        if kind == "line":
            changes = np.diff(np.sign(np.diff(distance))) > 0
        else:
            changes = np.diff(np.sign(axis @ offset if kind == "plane" else distance - one.target.radius)) != 0
        assert found == pytest.approx(s[changes.argmax()] if changes.any() else np.inf, abs=0.2)


@pytest.mark.parametrize("kind", KINDS)
def test_grazes_are_as_shallow_as_they_were_built(kind):
    sample = grazing_sample(np.random.default_rng(2), 1000, kind, "backward", LIMIT, 1e-4)
    depth = graze_depth(sample.helix, sample.target, LIMIT)
    assert np.isclose(depth, 1.05e-3, rtol=1e-3).sum() > 50


@pytest.mark.parametrize(
    ("depth", "answer", "verdict"),
    [
        (2e-3, "first", None),
        (2e-3, "second", "late"),
        (2e-3, "none", "missed"),
        (2e-3, "early", "off the target"),
        (5e-4, "first", None),
        (5e-4, "none", None),
        (-2e-3, "none", None),
    ],
)
def test_verdicts_on_a_circle_that_grazes_a_plane(depth, answer, verdict):
    radius, x = 1 / (20 * 2.99792458e-4), np.array([[1.0], [0], [0]])
    plane = Target("plane", (radius - depth) * x, x)
    sample = Sample((0, 0, 2), "forward", 0 * x, np.array([[0], [np.pi / 2], [10]]), plane)
    first = radius * np.arcsin(1 - abs(depth) / radius)
    s = np.array([{"first": first, "second": np.pi * radius - first, "early": first - 1, "none": LIMIT}[answer]])
    end = np.concatenate(sample.helix.derivatives(s, 1)).T
    result = SimpleNamespace(status=np.array([int(answer == "none")]), path_length=s, free_parameters=end, steps=1)
    lines, _ = Judge(sample, 1e-4, LIMIT).faults(lambda *_, **__: result)
    assert [line.split(":")[0] for line in lines] == ([verdict] if verdict else [])
