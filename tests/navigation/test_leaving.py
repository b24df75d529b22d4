"""A track that leaves the detector's box and comes back loses no crossing. One that does not ends on the box."""

import numpy as np
import pytest

import gpuprop as gp
from tests.conftest import needs
from tests.helpers import ORIGIN, TESLA, X, Y, Z, at_z, from_origin

SMALL = (-10, 10, -10, 10)


@pytest.mark.parametrize("as_map", [False, True])
def test_an_arc_that_bulges_out_of_the_box(backend, as_map):
    uniform = np.broadcast_to([0.0, 1.0, 0.0], (2, 2, 2, 3))
    field = gp.FieldMap([[-2000, 2000]] * 3, uniform) if as_map else (0, 1, 0)
    detector = gp.Detector([at_z(0, bounds=SMALL), at_z(1000, bounds=SMALL)])
    tracks = gp.Tracks([[0, 0, 0.075, 0, 0.5]], gp.Plane(ORIGIN, X, Y), angles="slopes")
    result = gp.navigate(tracks, detector, field=field, backend=backend)

    radius, angle = 2 / TESLA, np.arctan(0.075)
    x = np.sqrt(radius**2 - (1000 - radius * np.sin(angle)) ** 2) - radius * np.cos(angle)
    assert result.geometry_id.tolist() == [1] and result.parameters[0, 0] == pytest.approx(x, abs=1e-4)
    assert result.ends.status.tolist() == [gp.Status.left_detector]
    assert result.ends.free_parameters[0, 2] == pytest.approx(1000, abs=0.1)


def test_a_looper_comes_back_at_every_azimuth(backend):
    tracks = from_origin(1 / 0.165, phi=np.linspace(-3, 3, 13), theta=1.5, surface=gp.Line())
    result = gp.navigate(
        tracks, gp.Detector(gp.Cylinder(ORIGIN, Z, [100, 300, 500])), field="2T", max_turns=1, backend=backend
    )
    assert result.geometry_id.tolist() == [0, 1, 2, 2, 1, 0] * 13


def test_a_track_that_never_comes_back_ends_where_it_left(backend):
    """It is not stiff enough to be given up at once, and ends by max_turns far outside."""
    detector = gp.Detector([gp.Plane(50 * X, Y, Z, bounds=(-50, 50, -50, 50)), gp.Plane(-50 * X, Y, Z, bounds=SMALL)])
    result = gp.navigate(from_origin([3.0]), detector, field="2T", material="air", max_turns=0.9, backend=backend)
    assert result.ends.status.tolist() == [gp.Status.left_detector]
    assert result.ends.free_parameters[0, 0] == pytest.approx(50, abs=0.1)
    assert result.ends.x_over_x0[0] == pytest.approx(result.x_over_x0[0], rel=1e-3)


def fringe_map(geometry):
    """Strong near the detector, and falling off around it."""
    axis = np.linspace(-2500, 2500, 21)
    axes = [axis] * 3 if geometry == "xyz" else [axis[10:], axis]
    distance = np.sqrt(sum(x**2 for x in np.meshgrid(*axes, indexing="ij")))
    return gp.FieldMap(
        axes, np.multiply.outer(2 / (1 + (distance / 500) ** 4), [0.3, 0, 1] if geometry == "xyz" else [0, 1])
    )


@needs("cpu")
@pytest.mark.parametrize(
    ("field", "options"),
    [
        ((0.3, -0.5, 1.9), {"max_turns": 0.5}),
        ((0, 0, 2), {"max_turns": 1.2, "material": "air"}),
        ((0, 0, 2), {"max_turns": 0.9, "material": "air", "direction": "backward"}),
        (fringe_map("xyz"), {"max_turns": 1.2}),
        (fringe_map("rz").placed((100, 0, 50), np.roll(np.eye(3), 1, axis=0)), {"max_turns": 1.2}),
    ],
)
def test_giving_up_early_loses_nothing(field, options):
    """Against a detector with a box so large that every track is followed to its limits."""
    rng, count = np.random.default_rng(1), 3000
    direction = rng.normal(size=(count, 3)) * [1, 1, 0.3]
    momentum = direction * (np.exp(rng.uniform(-3.5, 0, count)) / np.linalg.norm(direction, axis=1))[:, None]
    tracks = gp.Tracks.from_momentum(rng.uniform(-100, 100, (count, 3)), momentum, rng.choice([-1, 1], count))
    barrel = gp.Cylinder(ORIGIN, Z, [60, 120, 180], bounds=(-np.inf, np.inf, -300, 300))
    hall = gp.Cylinder(ORIGIN, Z, 9000)
    quick, thorough = (
        gp.navigate(tracks, gp.Detector(surfaces), field=field, path_limit=5000, backend="cpu", **options)
        for surfaces in (barrel, [barrel, hall])
    )
    np.testing.assert_array_equal(quick.free_parameters, thorough.free_parameters)
    assert (quick.ends.status == gp.Status.left_detector).mean() > 0.5


@pytest.mark.parametrize("bounds", [SMALL, None])
def test_a_straight_track_leaves_a_detector_of_200_m(backend, bounds):
    detector = gp.Detector([at_z(z, bounds=bounds) for z in (-1e5, 0, 1e5)])
    tracks = gp.Tracks([[0, 0, 0, 0, 0.01]], gp.Plane(-1.2e5 * Z, X, Y), angles="slopes")
    result = gp.navigate(tracks, detector, field="none", backend=backend)
    assert result.geometry_id.tolist() == [0, 1, 2] and result.ends.status.tolist() == [gp.Status.left_detector]
    assert gp.navigate(tracks, detector, field="none", path_limit=3e4, backend=backend).geometry_id.tolist() == [0]
