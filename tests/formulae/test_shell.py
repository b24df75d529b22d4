import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.basics.algebra import Vec
from gpuprop.surfaces.cylinder import CylinderFrame
from gpuprop.surfaces.frame import Kind, Placement
from tests.helpers import MUON, ORIGIN, Z, assert_jacobian_is_derivative, at_x, from_origin


def rays(impact, theta=np.pi / 2):
    """Muons of 1 GeV that leave their closest approach to the z axis."""
    return gp.Tracks(np.column_stack(np.broadcast_arrays(impact, 0.0, 0.0, theta, 1.0)), at_x(0.0))


def half_chord(radius, impact):
    return np.sqrt(np.maximum(max(radius, 0) ** 2 - impact**2, 0))


def test_a_graze_loses_half_of_the_way_through_the_shell(propagate):
    result = propagate(rays([99.99]), gp.Cylinder(ORIGIN, Z, 100, layer="Si", thickness=1), field="none")
    assert_allclose(1e3 * (np.hypot(1, MUON) - np.hypot(1 / result.parameters[0, 4], MUON)), 4.2, atol=0.05)


@pytest.mark.filterwarnings("ignore:a layer of Si is over")
@pytest.mark.parametrize("thickness", [0, 1, 30, 200, 260])
def test_a_shell_is_a_slab_as_thick_as_the_chord(propagate, thickness):
    impact, theta = np.array([0, 40, 84, 86, 99.4, 99.6, 99.999]), np.linspace(0.7, 2, 7)
    way = (half_chord(100 + thickness / 2, impact) - half_chord(100 - thickness / 2, impact)) / np.sin(theta)
    run = functools.partial(propagate, field="none", scattering="highland", tolerance=1e-8)
    shell = run(rays(impact, theta), gp.Cylinder(ORIGIN, Z, 100, layer="Si", thickness=thickness))
    slab = run(from_origin(np.ones(7), covariance=False), at_x(np.ones(7), layer="Si", thickness=way))
    assert shell.ok.all()
    assert_allclose(shell.parameters[:, 4] - 1, slab.parameters[:, 4] - 1, 1e-7)
    assert_allclose(shell.noise[:, [3, 4], [3, 4]], slab.noise[:, [3, 4], [3, 4]], 1e-7)


@pytest.mark.parametrize("loss", ["mean", "most_probable"])
@pytest.mark.parametrize("thickness", [30, 260])
def test_the_jacobian_follows_the_shell(propagate, thickness, loss):
    barrel = gp.Cylinder((3, -2, 1), (0.1, 0.05, 1), 100, layer="Si", thickness=thickness)
    tracks = rays([0, 40, 75, -75, 90, -93], np.linspace(0.9, 2, 6))
    assert_jacobian_is_derivative(propagate, tracks, barrel, field="2T", layer_loss=loss)


def test_a_thin_shell_keeps_its_digits():
    frame = CylinderFrame(np, Placement(Kind.cylinder, Vec(0, 0, 0), Vec(1, 0, 0), Vec(0, 0, 1), 1e4))
    path = frame.layer_path(Vec(1e4, 0, 0), Vec(0.6, 0.48, 0.64), 1e-9)
    assert_allclose(path.length, 1e-9 / 0.6, 1e-14)
    assert_allclose(list(path.log_by_direction), [-1 / 0.6, 0, 0], atol=1e-14)
