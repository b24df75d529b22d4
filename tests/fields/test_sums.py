"""Placed and added fields."""

import functools
import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuprop as gp
from tests.fields.analytic import dipole, errors, mapped, quadrupole, with_jacobian
from tests.helpers import assert_jacobian_is_derivative, at_x, from_origin, lopsided_map, ring_map, spray

TURN, SHIFT = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix(), np.array([700.0, -300.0, 4000.0])
ROLL = Rotation.from_rotvec([0.5, 0, 0]).as_matrix()
EARTH = np.array([0, 5e-5, 0])


@functools.cache
def beam_line():
    """The quadrupole has hard edges, and touches the second dipole's box."""
    magnet = mapped(dipole, (1000, 150, 600), 25, interpolation="cubic")
    lens = mapped(quadrupole, (200, 400, 400), 200)
    return magnet + magnet.placed((3000, 0, 0), ROLL) + lens.placed((1800, 0, 0)) + gp.load_field(EARTH)


def exact_beam_line(points):
    x = points[:, :1]
    second = dipole((points - (3000, 0, 0)) @ ROLL) @ ROLL.T
    return (
        EARTH
        + dipole(points) * (abs(x) < 1000)
        + second * (abs(x - 3000) < 1000)
        + quadrupole(points) * (abs(x - 1800) < 200)
    )


def test_two_magnets_and_a_quadrupole_agree_with_scipy(propagate):
    parameters = np.random.default_rng(0).uniform([-9, -9, -2e-3, 1.57, -0.05], [9, 9, 2e-3, 1.572, 0.05], (6, 5))
    reference = with_jacobian(exact_beam_line, parameters, [-2000, -1000, 1000, 1600, 2000, 4000, 5000])
    result = propagate(gp.Tracks(parameters, at_x(-2000)), at_x(5000), field=beam_line())
    assert (errors(result, reference) < [2e-4, 1e-5]).all()


def test_its_values():
    points = np.random.default_rng(0).uniform([-2000, -50, -50], [5000, 50, 50], (500, 3))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(beam_line())).at(points), exact_beam_line(points), atol=1e-5)


def eight_parts():
    maps = [lopsided_map(), ring_map(), lopsided_map(interpolation="cubic"), ring_map(interpolation="cubic")] * 2
    turns = Rotation.random(8, np.random.default_rng(0))
    small = [gp.FieldMap([a / 8 for a in m.axes], m.b / 4, interpolation=m.interpolation) for m in maps]
    return sum(each.placed((70 * i, 0, 0), turn) for i, (each, turn) in enumerate(zip(small, turns, strict=True)))


def test_the_jacobian_includes_every_edge(propagate):
    assert_jacobian_is_derivative(propagate, spray(1), at_x(700), field=eight_parts())


@pytest.mark.parametrize("make", [eight_parts, lopsided_map, ring_map])
def test_a_turned_and_shifted_set_up_gives_the_turned_and_shifted_result(propagate, make):
    field, plain = make(), spray(4)
    expected = gp.propagate(plain, at_x(400), field=field, backend="numpy")
    start = gp.propagate(plain, at_x(0), field=field, backend="numpy").free_parameters
    tracks = gp.Tracks.from_momentum(
        start[:, :3] @ TURN.T + SHIFT, start[:, 3:6] @ TURN.T / abs(start[:, 6:]), np.sign(start[:, 6])
    )
    target = gp.Plane(400 * TURN[:, 0] + SHIFT, TURN[:, 1], TURN[:, 2])
    result = propagate(tracks, target, field=field.placed(SHIFT, TURN))
    assert result.ok.all()
    np.testing.assert_allclose(result.parameters[:, :2], expected.parameters[:, :2], atol=1e-6)
    np.testing.assert_allclose(result.free_parameters[:, 3:6] @ TURN, expected.free_parameters[:, 3:6], atol=1e-9)


def test_planes_on_the_edges_change_nothing(propagate):
    tracks = gp.Tracks([[3, -2, 1e-3, 1.57, 0.03]], at_x(1200))
    whole = propagate(tracks, at_x(2500), field=beam_line())
    jacobian = np.eye(5)
    for x in (1600, 2000, 2500):
        tracks = propagate(tracks, at_x(x), field=beam_line())
        jacobian = tracks.jacobian[0] @ jacobian
    np.testing.assert_allclose(jacobian, whole.jacobian[0], rtol=1e-5, atol=1e-8)


def test_a_placed_map_keeps_its_outside_and_a_sum_goes_on():
    moved = lopsided_map().placed((1, 0, 0))
    run = functools.partial(gp.propagate, from_origin([0.01]), at_x(9000), backend="numpy")
    assert run(field=moved).status[0] == run(field=moved + moved, outside="stop").status[0] == gp.Status.left_field
    assert run(field=moved + moved).ok.all()
    assert np.isnan(moved.at((9000, 0, 0))).all() and not (moved + moved).at((9000, 0, 0)).any()


def test_navigation_in_a_beam_line(backend):
    planes, tracks = (
        at_x([-1500, 1700, 4500], bounds=(-500, 500, -500, 500)),
        gp.Tracks([3, -2, 0, 1.57, 0.03], at_x(-1600)),
    )
    hits = gp.navigate(tracks, gp.Detector(planes), field=beam_line(), backend=backend)
    expected = gp.propagate(tracks, at_x(4500), field=beam_line(), backend="numpy")
    assert hits.geometry_id.tolist() == [0, 1, 2]
    np.testing.assert_allclose(hits.parameters[2], expected.parameters[0], atol=1e-4)


def test_constants_stay_constant():
    total = gp.load_field("2T").placed(SHIFT, TURN) + gp.load_field((0.1, 0, 0))
    np.testing.assert_allclose(total.b, 2 * TURN[:, 2] + (0.1, 0, 0))


@pytest.mark.parametrize(
    ("given", "word"),
    [
        ({"rotation": np.diag([1, 1, -1])}, "reflection"),
        ({"rotation": 2 * np.eye(3)}, "unit vectors"),
        ({"rotation": (0, 0, 1)}, "3 x 3"),
        ({"offset": (0, np.nan, 0)}, "offset"),
    ],
)
def test_bad_placements_are_refused(given, word):
    with pytest.raises(gp.InputError, match=word):
        lopsided_map().placed(**given)


def test_too_many_parts_are_refused():
    with pytest.raises(gp.InputError, match="24"):
        sum([lopsided_map()] * 25)


@pytest.mark.parametrize("turn", [np.eye(3), np.diag([1.0, -1, -1])])
def test_a_seam_counts_once(propagate, turn):
    b = np.broadcast_to([0, 1.0, 0], (2, 2, 2, 3))
    halves = (
        gp.FieldMap([[-9, 900], [-500, 0], [-500, 500]], b),
        gp.FieldMap([[-9, 900], [-250, 250], [-500, 500]], b @ turn),
    )
    field = halves[0] + halves[1].placed((0, 250, 0), turn)
    expected = gp.propagate(from_origin([1.0]), at_x(700), field=(0, 1, 0), backend="numpy")
    np.testing.assert_allclose(
        propagate(from_origin([1.0]), at_x(700), field=field).parameters, expected.parameters, atol=1e-5
    )
    np.testing.assert_allclose(field.at([5, 0, 0]), [0, 1, 0])
