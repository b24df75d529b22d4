"""Tracks along edges and within surfaces, and surfaces that coincide, where the answer is known by construction."""

import numpy as np
import pytest

import gpuprop as gp
from tests.helpers import ORIGIN, TESLA, X, Y, Z, at_x, at_z

SQUARE = (-50, 50, -50, 50)
FIELD = (0, 0, 2)


def muons(positions, direction=X, momentum=1.0):
    positions = np.atleast_2d(positions).astype(float)
    return gp.Tracks.from_momentum(positions, np.broadcast_to(momentum * np.array(direction), positions.shape), 1)


def circling(radius, positions=ORIGIN):
    """Clockwise in FIELD, setting out along x."""
    return muons(positions, momentum=radius * TESLA * FIELD[2])


def ids_by_track(result):
    assert result.ok.all()
    return [result.geometry_id[result.track == track].tolist() for track in range(len(result.ends))]


def test_along_the_edges_of_a_row_of_modules(search):
    """The field leaves z alone, so each track keeps its distance from the edges, which are also the box's."""
    detector = gp.Detector([at_x(x, bounds=SQUARE) for x in (20, 40, 60, 80)])
    inside, on, outside = np.split(np.outer([49.998, -49.998, 50, -50, 50.002, -50.002], Z), 3)
    result = search(muons(np.concatenate([inside, outside, on])), detector, field=FIELD)
    ids = ids_by_track(result)
    assert ids[:4] == [[0, 1, 2, 3], [0, 1, 2, 3], [], []]
    assert all(along == sorted(set(along)) for along in ids[4:])
    np.testing.assert_allclose(result.edge_distance, np.where(result.track < 2, 0.002, 0), rtol=0, atol=1e-9)
    assert (result.ends.status == gp.Status.left_detector).all()


def test_no_track_slips_through_a_seam(search):
    halves = [at_x(30, bounds=(-50, 50, -50, 0)), at_x(30, bounds=(-50, 50, 0, 50))]
    ids = ids_by_track(search(muons(np.outer([-0.002, 0.002, 0], Z)), gp.Detector(halves), field=FIELD))
    assert ids[:2] == [[0], [1]] and ids[2] in ([0], [1], [0, 1])


@pytest.mark.parametrize("field", [FIELD, (0, 0, 0)])
def test_a_track_within_a_plane_crosses_only_the_others(search, field):
    lying = [at_z(0, bounds=(-200, 200, -200, 200)), gp.Disc(ORIGIN, bounds=(0, 200, -np.pi, np.pi))]
    detector = gp.Detector([*lying, at_x(40, bounds=SQUARE), at_x(90, bounds=SQUARE)])
    result = search(muons([ORIGIN, 0.002 * Z]), detector, field=field)
    assert ids_by_track(result) == [[2, 3], [2, 3]]
    assert (result.ends.status == gp.Status.left_detector).all()


def test_a_track_along_a_cylinder_and_its_wire_crosses_only_the_cap(search):
    tube, wire = (
        gp.Cylinder(ORIGIN, X, 20, bounds=(-np.inf, np.inf, 0, 90)),
        gp.Line(ORIGIN, X, bounds=(-30, 30, 0, 90)),
    )
    result = search(muons([20 * Y, ORIGIN]), gp.Detector([tube, wire, at_x(100, bounds=SQUARE)]), field=(0, 0, 0))
    assert ids_by_track(result) == [[2], [2]]


def test_coincident_surfaces_of_several_kinds_count_once_each_in_order(search):
    """The cylinder touches the plane where the track passes, and the line lies in it."""
    disc, tube = gp.Disc(30 * X + Y, Y, Z, bounds=(0, 50, -np.pi, np.pi)), gp.Cylinder(ORIGIN, Z, 30, bounds=SQUARE)
    stack = [disc, at_x(30, bounds=SQUARE), tube, gp.Line(30 * X + Y, Z, bounds=SQUARE)] * 5
    detector = gp.Detector([at_x(60, bounds=SQUARE), *stack])
    result = search(muons([ORIGIN, 30 * X]), detector, field=(0, 0, 0))
    assert ids_by_track(result) == [[*range(1, 21), 0], [0]]
    np.testing.assert_allclose(result.path_length, [30, *[0] * 19, 30, 30], rtol=0, atol=1e-6)


def test_surfaces_a_micron_apart_keep_their_order(search):
    places = 30 + 1e-3 * np.random.default_rng(0).permutation(12)
    result = search(muons([ORIGIN, 30 * X]), gp.Detector([at_x(x, bounds=SQUARE) for x in places]), field=FIELD)
    assert ids_by_track(result) == [np.argsort(places).tolist(), np.argsort(places)[1:].tolist()]


def test_a_looper_comes_back_to_the_surface_that_it_started_on(search):
    room = [at_x(x, bounds=(-300, 300, -1, 1)) for x in (-300, 300)]
    result = search(circling(100), gp.Detector([at_x(0, bounds=SQUARE), *room]), field=FIELD, max_turns=3.25)
    assert ids_by_track(result) == [[0, 0, 0]] and result.ends.status[0] == gp.Status.turn_limit
    np.testing.assert_allclose(result.path_length, 200 * np.pi, rtol=0, atol=1e-3)


def test_a_shallow_graze_is_two_crossings(search):
    """The circles reach 0.01 mm beyond the plane, and stop 0.01 mm short of it."""
    room = [at_x(x, bounds=(-900, 900, -1, 1)) for x in (-900, 900)]
    detector = gp.Detector([at_x(400, bounds=(-900, 900, -1, 1)), *room])
    result = search(circling(400, [0.01 * X, -0.01 * X]), detector, field=FIELD)
    assert ids_by_track(result) == [[0, 0], []]
    np.testing.assert_allclose(result.path_length[1], 800 * np.arccos(1 - 0.01 / 400), rtol=0.01)
