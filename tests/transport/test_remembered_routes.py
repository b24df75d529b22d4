"""Shared targets are tabulated once, which no result may show."""

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.fields.named import named_field

TRACK = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], 1)


def cylinder(radius, **material):
    return gp.Cylinder((0, 0, 0), (0, 0, 1), radius, **material)


def run(target):
    return gp.propagate(TRACK, target, field="none", backend="numpy", jacobian=False)


@pytest.mark.parametrize("listed", [False, True])
def test_edits_to_a_target_are_seen_and_edits_to_a_result_are_not(listed):
    surface = cylinder(50.0)
    target = [surface] if listed else surface
    run(target).surface.size[...] = 7.0
    before = run(target)
    surface.size[...] = 80.0
    assert run(target).path_length == pytest.approx([80.0])
    assert before.path_length == pytest.approx([50.0]) and np.all(before.surface.size == 50.0)
    assert run(cylinder(50.0)).path_length == pytest.approx([50.0])
    surface.size[...] = -1.0
    with pytest.raises(gp.InputError, match="radius"):
        run(target)


def test_a_material_renamed_in_place_is_seen():
    surface = cylinder(50.0, layer="Si", thickness=1.0)
    silicon = run([surface]).parameters[0, 4]
    surface.layer[...] = "Fe"
    assert (
        run([surface]).parameters[0, 4] == run(cylinder([50.0], layer="Fe", thickness=1.0)).parameters[0, 4] > silicon
    )


def test_a_named_field_is_the_callers_own():
    named_field("2T").b = (1, 0, 0)
    assert named_field("2T").b == (0, 0, 2)
