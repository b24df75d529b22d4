"""Drawn curves against closed-form helices, and against a run that was cut into short steps."""

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.plots.result import draw_tracks
from gpuprop.plots.trajectories import trajectories
from gpuprop.plots.views import new_panels

BENDING = 2.99792458e-4 * 2


def gun(*momenta, theta=1.4):
    return gp.Tracks([[0, 0, 0, theta, 1 / p] for p in momenta], gp.Line())


def run(tracks, target, field="2T", **options):
    return gp.propagate(tracks, target, field=field, backend="numpy", **options)


def barrel(radius, **material):
    return gp.Cylinder((0, 0, 0), (0, 0, 1), radius, **material)


def off_helix(curve, p, theta=1.4):
    """How far a curve strays from the helix that leaves the origin along x."""
    radius = p * np.sin(theta) / BENDING
    turn = curve[:, 2] * np.tan(theta) / radius
    return np.hypot(curve[:, 0] - radius * np.sin(turn), curve[:, 1] - radius * (np.cos(turn) - 1)).max()


@pytest.mark.parametrize("length", [1200, -1200])
def test_loopers_are_drawn_from_their_start(length):
    (second,), (first,), note = trajectories(run(gun(0.1), [gp.PathLength(length)] * 2))
    curves = first, second
    assert not note
    assert np.abs(curves[0][0, :3]).max() < 0.1 and curves[1][-1, 2] == pytest.approx(2 * length * np.cos(1.4))
    assert max(off_helix(curve, 0.1) for curve in curves) < 0.1
    assert np.linalg.norm(np.diff(curves[0][:, :3], axis=0), axis=1).max() < 20


def test_a_track_that_never_arrives_is_drawn():
    result = run(gun(0.1), barrel(1000), path_limit=1200)
    _, (curve,), _ = trajectories(result)
    assert result.status[0] == gp.Status.not_reached and off_helix(curve, 0.1) < 0.1


def test_the_loss_in_a_volume_is_regained():
    options = {"material": gp.Material.from_formula("CsI", 4.5, name="mine"), "radiation": False}
    _, (curve,), _ = trajectories(run(gun(0.4), gp.PathLength(400), **options))
    steps = run(gun(0.4), [gp.PathLength(400 / (len(curve) - 1))] * (len(curve) - 1), **options)
    assert off_helix(curve, 0.4) > 10
    np.testing.assert_allclose(curve[1:, :3], steps.free_parameters[:, :3], atol=0.1)


def test_a_leg_in_vacuum_is_not_drawn_in_the_runs_material():
    targets = [barrel(200, volume="none"), barrel(400, volume="none")]
    (curve,), _, note = trajectories(run(gun(0.4), targets, material="CsI", radiation=False))
    assert not note and off_helix(curve, 0.4) < 0.1


def test_only_a_checked_leg_is_drawn_as_a_solid_line():
    pytest.importorskip("matplotlib")
    figure, panels = new_panels("", None)
    draw_tracks(panels, run(gun(0.4), [barrel(200), barrel(400)]), None)
    styles = {line.get_label(): line.get_linestyle() for line in figure.axes[0].lines}
    assert styles == {"q > 0": "-", "q > 0, extrapolated back": "--"}


def test_a_leg_with_a_hidden_loss_is_left_out():
    tubes = [barrel(100), barrel(400, layer="Fe", thickness=100), barrel(700)]
    detector = gp.Detector(tubes, sensitive=[True, False, True])
    result = gp.navigate(gun(0.8), detector, field="2T", radiation=False, backend="numpy")
    checked, _, note = trajectories(result)
    assert len(result) == 2 and "legs are not drawn" in note
    assert all(np.hypot(*curve[0, :2]) > 699 for curve in checked)


def test_a_checked_leg_ends_before_the_loss_in_a_thick_layer():
    thick = barrel(400, layer="Fe", thickness=60)
    assert not trajectories(run(gun(0.4), thick, radiation=False)).checked
    (curve,), _, note = trajectories(run(gun(0.4), [barrel(30, layer="Si", thickness=0.01), thick], radiation=False))
    assert not note and off_helix(curve, 0.4) < 0.1


def test_a_map_must_be_given_and_must_match():
    field = gp.load_field("odd-approx", scale=-1)
    result = run(gun(1.0), barrel(500), field)
    checked, extrapolated, note = trajectories(result)
    assert not checked + extrapolated and "--field" in note
    assert np.abs(trajectories(result, field).extrapolated[0][0, :3]).max() < 0.1
    with pytest.raises(gp.InputError, match="not the field"):
        trajectories(result, gp.load_field("odd-approx"))
    assert len(trajectories(run(gun(1.0), barrel(500), "odd-approx")).extrapolated) == 1


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_a_navigated_track_is_drawn_to_its_end(direction):
    tubes = [barrel(radius, bounds=(-np.inf, np.inf, -2000, 2000), layer="Fe", thickness=50) for radius in (100, 900)]
    options = {"direction": direction, "interactions": False, "jacobian": False, "max_turns": 1, "backend": "numpy"}
    result = gp.navigate(gun(0.1), gp.Detector(tubes), field="2T", **options)
    checked, extrapolated, note = trajectories(result)
    curves = extrapolated + checked
    assert len(result) == 2 and len(curves) == 3 and not note
    assert max(off_helix(curve, 0.1) for curve in curves) < 0.1
    np.testing.assert_allclose(curves[-1][-1], result.ends.free_parameters[0], atol=1e-3)
