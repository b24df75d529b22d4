"""Navigated rows against propagate's, and folded legs against their parts, with layers, a volume, noise and time."""

import functools

import numpy as np
import pytest

import gpuprop as gp
from tests.helpers import ORIGIN, SILICON, X, Y, Z, at_x, lopsided_map, spray
from tests.navigation.brute_force import LAYER, X0, way_through_shell

GAS_X0 = 100 * X0
GAS = gp.Material("gas", SILICON[0], SILICON[1] / 100, *SILICON[2:], GAS_X0)
WIDE = (-600, 600, -600, 600)
SURFACES = [
    at_x(30, bounds=WIDE, layer=LAYER, thickness=2.0),
    gp.Cylinder(ORIGIN, Z, 90, bounds=(-100, 100, -300, 300), layer=LAYER, thickness=1.0),
    gp.Plane(130 * X, (0.1, 1, 0), Z, bounds=(0, 300, -300, 300), layer=LAYER, thickness=0.3),
    gp.Disc((190, -300, 0), Y, Z, bounds=(0, 700, -1, 1), layer=LAYER, thickness=3.0),
    at_x(220, bounds=(-300, 300, 0, 300), layer=LAYER, thickness=1.5),
    gp.Line(310 * X, Z, bounds=(-70, 70, -400, 400)),
    at_x(400, bounds=WIDE, layer=LAYER, thickness=0.5),
    at_x(430, bounds=WIDE, layer=LAYER, thickness=4.0),
    at_x(460, bounds=WIDE, layer=LAYER, thickness=1.0),
]
SENSITIVE = np.array([0, 1, 1, 0, 0, 1, 1, 1, 0], bool)
PHYSICS = {"field": lopsided_map(), "material": GAS, "scattering": "highland", "radiation": False, "tolerance": 1e-8}


def starts(backend, direction):
    """Going backward, they start behind the last surface."""
    tracks = spray(24 if backend == "cpu" else 3, size=6)
    if direction == "forward":
        return tracks
    ends = gp.propagate(tracks, at_x(480), field=PHYSICS["field"], backend="numpy")
    return gp.Tracks(ends.parameters, at_x(480), tracks.covariance)


@functools.cache
def navigated(backend, direction, rows):
    detector = gp.Detector(SURFACES, sensitive=SENSITIVE)
    result = gp.navigate(
        starts(backend, direction), detector, rows=rows, direction=direction, backend=backend, **PHYSICS
    )
    assert result.ok.all() and (result.ends.status == gp.Status.left_detector).all()
    return result


def assert_close(found, right, bound=1e-6):
    """Matrices of mixed units: each element against the largest of its kind, where that is no mere rounding."""
    np.testing.assert_array_less(abs(found - right) / (abs(right).max(axis=0) + 1e-3 * abs(right).max()), bound)


def assert_same_covariance(found, right, scale):
    sigma = np.sqrt(np.diagonal(scale, axis1=1, axis2=2))
    np.testing.assert_array_less(abs(found - right), 1e-5 * sigma[:, :, None] * sigma[:, None, :] + 1e-20)


@pytest.fixture(params=["forward", "backward"])
def direction(request):
    return request.param


def test_rows_equal_those_of_propagate(propagate, backend, direction):
    result, tracks = navigated(backend, direction, "all"), starts(backend, direction)
    lists = [result.geometry_id[result.track == track].tolist() for track in range(len(tracks))]
    assert len(set(map(tuple, lists))) > 1 and min(map(len, lists)) >= 6
    for ids in set(map(tuple, lists)):
        own = np.flatnonzero([tuple(other) == ids for other in lists])
        right = propagate(tracks[own], [SURFACES[i] for i in ids], direction=direction, **PHYSICS)
        found = result[np.isin(result.track, own)]
        assert right.ok.all()
        np.testing.assert_allclose(found.parameters, right.parameters, rtol=0, atol=1e-6)
        np.testing.assert_allclose(found.parameters[:, 4], right.parameters[:, 4], rtol=1e-8)
        np.testing.assert_allclose(found.free_parameters, right.free_parameters, rtol=0, atol=1e-6)
        np.testing.assert_allclose(found.path_length, right.path_length, rtol=0, atol=1e-6)
        assert_close(found.jacobian, right.jacobian)
        assert_same_covariance(found.noise, right.noise, right.noise)
        assert_same_covariance(found.covariance, right.covariance, right.covariance)


def test_a_legs_material_is_its_volume_and_its_layer(backend, direction):
    result = navigated(backend, direction, "all")
    position, heading = result.free_parameters[:, :3], result.free_parameters[:, 3:6]
    for row, surface in enumerate(SURFACES[i] for i in result.geometry_id):
        if isinstance(surface, gp.Cylinder):
            layer = way_through_shell(position[row], heading[row], surface.size, surface.thickness) / X0
        else:
            layer = surface.thickness and surface.thickness / abs(np.cross(surface.u, surface.v) @ heading[row]) / X0
        assert result.x_over_x0[row] == pytest.approx(layer + abs(result.path_length[row]) / GAS_X0, rel=1e-7)
    beyond = abs(result.ends.path_length - np.bincount(result.track, result.path_length)) / GAS_X0
    np.testing.assert_allclose(result.ends.x_over_x0, np.bincount(result.track, result.x_over_x0) + beyond, rtol=1e-7)


def test_folded_legs_are_the_product_of_their_parts(backend, direction):
    parts, folded = navigated(backend, direction, "all"), navigated(backend, direction, "sensitive")
    np.testing.assert_array_equal(parts.sensitive, SENSITIVE[parts.geometry_id])
    legs = []
    for row in range(len(parts)):
        if row == 0 or parts.sensitive[row - 1] or parts.track[row] != parts.track[row - 1]:
            jacobian, noise, path, x_over_x0 = np.eye(6), np.zeros((6, 6)), 0, 0
        step = parts.jacobian[row]
        jacobian, noise = step @ jacobian, step @ noise @ step.T + parts.noise[row]
        path, x_over_x0 = path + parts.path_length[row], x_over_x0 + parts.x_over_x0[row]
        if parts.sensitive[row]:
            legs.append((jacobian, noise, path, x_over_x0))
    jacobian, noise, path, x_over_x0 = map(np.array, zip(*legs, strict=True))

    kept = parts[parts.sensitive]
    np.testing.assert_array_equal([folded.track, folded.geometry_id], [kept.track, kept.geometry_id])
    np.testing.assert_allclose(folded.parameters, kept.parameters, rtol=0, atol=1e-6)
    np.testing.assert_allclose(folded.path_length, path, rtol=0, atol=1e-6)
    np.testing.assert_allclose(folded.x_over_x0, x_over_x0, rtol=1e-7)
    assert_close(folded.jacobian, jacobian)
    assert_same_covariance(folded.noise, noise, noise)
    assert_same_covariance(folded.covariance, kept.covariance, kept.covariance)
    for name in ("free_parameters", "path_length", "x_over_x0"):
        np.testing.assert_allclose(folded.ends[name], parts.ends[name], rtol=0, atol=1e-6)
