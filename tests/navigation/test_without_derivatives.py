"""Without derivatives the search gives the rows itself, and there is no second pass."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.transport.run import Propagator
from tests.helpers import ORIGIN, X, Y, Z, at_x

TOLERANCE = 1e-4  # mm, the default
WIDE = (-900, 900, -900, 900)
SENSITIVE = np.array([1, 0, 1, 1, 1, 1, 1], bool)


def detector():
    """Every kind of surface, a passive one, two that count as coincident, and a layer that stops slow tracks."""
    surfaces = [
        gp.Cylinder(ORIGIN, Z, 40, bounds=(-np.inf, np.inf, -500, 500), layer="Si", thickness=1),
        at_x(70, bounds=WIDE, layer="Si", thickness=2),
        gp.Disc((100, -300, 0), Y, Z, bounds=(0, 900, -np.pi, np.pi)),
        gp.Line(150 * X, Z, bounds=(-70, 70, -400, 400)),
        at_x(200, bounds=WIDE),
        at_x(200 + 2e-7, bounds=WIDE),
        at_x(250, bounds=WIDE, layer="Fe", thickness=100),
    ]
    return gp.Detector(surfaces, sensitive=SENSITIVE)


def tracks():
    parameters = [[0.1, 2, 0.1, 1.4, 0.5, 3], [0, 0, np.nan, 1, 1, 0], [-0.2, -1, -0.2, 1.9, -6, -1]]
    return gp.Tracks(parameters, gp.Line())


@pytest.fixture
def second_passes(monkeypatch):
    made, batch = [], Propagator.batch
    monkeypatch.setattr(Propagator, "batch", lambda *given: made.append(1) or batch(*given))
    return made


def test_the_rows_are_those_of_the_second_pass(backend, second_passes):
    navigate = functools.partial(gp.navigate, tracks(), detector(), field="2T", backend=backend)
    found = navigate(jacobian=False)
    assert not second_passes and found.jacobian is None
    right = navigate()
    assert found.status.tolist() == [gp.Status.ok] * 11 + [gp.Status.stopped]
    for name in ("status", "track", "geometry_id", "x_over_x0", "edge_distance"):
        assert_array_equal(getattr(found, name), getattr(right, name), name)
    # An angle, q/p or the time may be off by what moves the track by the tolerance within 100 mm.
    for column, bound in enumerate(TOLERANCE * np.array([1, 1, 1e-2, 1e-2, 1e-2, 1e-2])):
        assert_allclose(found.parameters[:, column], right.parameters[:, column], rtol=0, atol=bound)
    assert_allclose(found.free_parameters, right.free_parameters, rtol=0, atol=TOLERANCE)
    assert_allclose(found.path_length, right.path_length, rtol=0, atol=TOLERANCE)
    assert (found.steps >= 1).all()

    x, y = found.free_parameters[:, :2].T
    assert_allclose(np.hypot(x, y)[found.geometry_id == 0], 40, rtol=0, atol=1e-12)
    for surface, place in ((2, 100), (4, 200), (5, 200 + 2e-7)):
        assert_allclose(x[found.geometry_id == surface], place, rtol=0, atol=1e-12)


def test_slopes_and_the_time_of_a_straight_track_going_backward():
    planes = gp.Detector([gp.Plane((0, 0, z), X, Y, bounds=WIDE) for z in (-100, -300)])
    start = gp.Tracks([[0, 0, 0.3, 0.4, 2.0]], gp.Plane(ORIGIN, X, Y), angles="slopes")
    options = {"direction": "backward", "time": True, "jacobian": False, "backend": "numpy"}
    z, pace = np.array([-100, -300]), np.hypot(1, 2 * 0.1056583755) / 299.792458
    right = np.column_stack(np.broadcast_arrays(0.3 * z, 0.4 * z, 0.3, 0.4, 2.0, z * np.sqrt(1.25) * pace))
    assert_allclose(gp.navigate(start, planes, field="0T", **options).parameters, right, rtol=1e-9)
    barrel = gp.Detector(gp.Cylinder(ORIGIN, Z, 40, bounds=(-np.inf, np.inf, -500, 500)))
    with pytest.raises(gp.InputError, match="no slopes"):
        gp.navigate(start, barrel, field="0T", **options)


@pytest.mark.parametrize("options", [{"precision": "float32"}, {"stepper": "helix"}, {"scattering": "highland"}])
def test_other_settings_take_the_second_pass(options, second_passes):
    plane = gp.Detector(at_x(50, bounds=WIDE, layer="Si", thickness=1))
    assert gp.navigate(tracks()[:1], plane, field="2T", jacobian=False, backend="numpy", **options).ok.all()
    assert second_passes
