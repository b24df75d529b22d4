"""Tracks that start on a surface: with rounded positions, or from the row of an earlier run."""

import numpy as np
import pytest

import gpuprop as gp
from tests.helpers import ORIGIN, X, Y, Z, at_z

WIDE = (-500, 500, -500, 500)


@pytest.mark.parametrize(("radius", "shift"), [(70, 0), (70, 2e4), (3000, 0)])
def test_positions_in_float32_start_on_their_cylinder(backend, radius, shift):
    count = 200 if backend == "cpu" else 24
    rng, center = np.random.default_rng(0), shift * X
    phi, z = rng.uniform(-np.pi, np.pi, count), rng.uniform(-50, 50, count)
    outward = np.column_stack([np.cos(phi), np.sin(phi), 0 * z])
    position = (center + radius * outward + np.outer(z, Z)).astype(np.float32)
    tracks = gp.Tracks.from_momentum(position, 10 * (outward + rng.uniform(-0.5, 0.5, (count, 3))), 1)
    layers = gp.Cylinder(center, Z, [radius, radius + 50], layer="Si", thickness=0.3)
    result = gp.navigate(tracks, gp.Detector(layers), field="2T", backend=backend)
    assert result.geometry_id.tolist() == [1] * count


@pytest.fixture
def stack():
    silicon = {"bounds": WIDE, "layer": "Si", "thickness": 0.3}
    planes = [at_z(0, **silicon), at_z(100, **silicon), at_z(100, bounds=WIDE, layer="Pb", thickness=5)]
    return gp.Detector([*planes, at_z(100, **silicon), at_z(200, **silicon)], sensitive=[1, 1, 0, 1, 1])


def beam(z):
    return gp.Tracks([[1, 2, 0.1, 0.2, 1.0]], gp.Plane(z * Z, X, Y), 1e-6 * np.eye(5), angles="slopes")


@pytest.mark.parametrize(
    ("direction", "z", "ids"), [("forward", -50, [0, 1, 2, 3, 4]), ("backward", 250, [4, 3, 2, 1, 0])]
)
def test_a_restart_within_a_stack_crosses_the_rest_of_it(backend, stack, direction, z, ids):
    options = {"field": "2T", "rows": "all", "direction": direction, "scattering": "highland", "backend": backend}
    whole = gp.navigate(beam(z), stack, **options)
    assert whole.geometry_id.tolist() == ids
    rest = gp.navigate(whole, stack, **options)
    later = [row for first in range(5) for row in range(first + 1, 5)]
    assert rest.geometry_id.tolist() == whole.geometry_id[later].tolist()
    np.testing.assert_allclose(rest.parameters, whole.parameters[later], rtol=0, atol=1e-6)
    np.testing.assert_allclose(rest.covariance, whole.covariance[later], rtol=1e-5, atol=1e-14)
    np.testing.assert_allclose(rest.x_over_x0, whole.x_over_x0[later], rtol=1e-6)


@pytest.mark.parametrize("name", ["rows.h5", "rows.csv"])
def test_a_restart_from_file_to_file(stack, name, tmp_path):
    options = {"field": "2T", "backend": "numpy"}
    gp.write_tracks(tmp_path / name, gp.navigate(beam(-50), stack, **options))
    gp.navigate_file(tmp_path / name, tmp_path / "rest.h5", detector=stack, chunk_size=3, **options)
    assert gp.read_tracks(tmp_path / "rest.h5").geometry_id.tolist() == [1, 3, 4, 3, 4, 4]


def test_turning_back_within_a_stack(backend, stack):
    whole = gp.navigate(beam(-50), stack, field="2T", rows="all", backend=backend)
    back = gp.navigate(whole[3], stack, field="2T", rows="all", direction="backward", backend=backend)
    assert back.geometry_id.tolist() == [2, 1, 0]


@pytest.mark.parametrize("column", [[4], [99], ["first"], [-1.5]])
def test_an_id_that_is_not_the_starts_changes_nothing(stack, column):
    tracks = gp.Tracks.from_momentum([ORIGIN], [[0.1, 0, 1]], 1, extra={"geometry_id": column})
    assert gp.navigate(tracks, stack, field="2T", backend="numpy").geometry_id.tolist() == [1, 3, 4]
