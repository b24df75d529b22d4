"""Seeded detectors of tilted, overlapping surfaces, against a brute force."""

import dataclasses
import functools

import numpy as np
import pytest

import gpuprop as gp
from tests.helpers import TESLA
from tests.navigation.brute_force import Piece, all_crossings, detector_from, helix_way, integrated_way
from tests.navigation.lists import MARGIN, Crossings, assert_same_crossings

FIELD = (0.5, -0.3, 1.9)
LIMIT = 5000.0
TRACKS = {"cpu": None, "numpy": 8, "cuda": 8}
COPIES = 6  # the last surfaces coincide with the first


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def random_piece(rng, kind):
    w = unit(rng.normal(size=3))
    u, radius = unit(np.cross(w, rng.normal(size=3))), rng.uniform(20, 300)
    spans = np.sort(rng.uniform([-1.5, -0.5], [0.5, 1.5], (2, 2))) * rng.choice([60, 250])
    middle, half, whole = rng.uniform(-np.pi, np.pi), rng.uniform(0.3, 2.8), rng.random() < 0.4
    angles = np.array([-np.pi, np.pi] if whole else [middle - half, middle + half])
    bounds = {
        "plane": spans.ravel(),
        "disc": [rng.choice([0, 0.4 * radius]), radius, *angles],
        "cylinder": [*(angles * (np.inf if whole else radius)), *spans[1]],
        "line": [*spans[0] / 4, *spans[1]],
    }[kind]
    thickness = 0.0 if kind == "line" else rng.uniform(0.1, 1)
    sensitive = kind == "line" or rng.random() < 0.7
    return Piece(kind, rng.uniform(-300, 300, 3), u, w, tuple(bounds), radius, thickness, sensitive)


@functools.cache
def random_detector(seed):
    rng = np.random.default_rng(seed)
    pieces = [random_piece(rng, kind) for kind in ["plane", "disc", "cylinder", "line"] * 15]
    pieces += [dataclasses.replace(piece) for piece in pieces[:COPIES]]
    return pieces, detector_from(pieces)


class BumpyField:
    """A sum of three broken lines, one along each axis, which a map with their nodes holds exactly."""

    nodes = np.linspace(-1500, 1500, 13)

    def __init__(self):
        self.values = np.random.default_rng(0).integers(-32, 33, (3, len(self.nodes), 3)) / 128 + [0, 0, 0.625]
        x, y, z = self.values
        self.map = gp.FieldMap([self.nodes] * 3, x[:, None, None] + y[:, None] + z)

    def __call__(self, point):
        point = np.clip(point, -1499, 1499)  # far beyond the detector
        cell = np.searchsorted(self.nodes, point) - 1
        part = (point - self.nodes[cell]) / (self.nodes[cell + 1] - self.nodes[cell])
        return (1 - part) @ self.values[range(3), cell] + part @ self.values[range(3), cell + 1]


def anywhere(rng, count, pieces):
    return rng.uniform(-250, 250, (count, 3)), unit(rng.normal(size=(count, 3))), rng.uniform(0.15, 3, count)


def loopers(rng, count, pieces):
    """They advance slowly along the field, on circles of 35 to 170 mm."""
    position, direction, _ = anywhere(rng, count, pieces)
    direction = unit(unit(np.cross(direction, FIELD)) + rng.uniform(-0.08, 0.08, (count, 1)) * FIELD)
    return position, direction, rng.uniform(0.02, 0.1, count)


def on_surfaces(rng, count, pieces):
    """Also on coincident ones, and on edges."""
    _, direction, momentum = anywhere(rng, count, pieces)
    return np.array([rng.choice(piece.points()) for piece in pieces[:count]]), direction, momentum


def from_outside(rng, count, pieces):
    aim, direction, momentum = anywhere(rng, count, pieces)
    return aim - 1800 * direction, direction, momentum + 2


# The starts, their number, the field and the most turns.
SAMPLES = {
    "anywhere": (anywhere, 40, FIELD, 0.5),
    "straight": (anywhere, 20, (0, 0, 0), 0.5),
    "loopers": (loopers, 12, FIELD, 3.5),
    "on surfaces": (on_surfaces, 32, FIELD, 1.5),
    "from outside": (from_outside, 24, FIELD, 0.5),
    "map": (anywhere, 6, BumpyField(), 0.5),
    "loopers in a map": (loopers, 2, BumpyField(), 2.5),
}


@functools.cache
def sample(name, seed):
    starts, count, field, turns = SAMPLES[name]
    rng, (pieces, _) = np.random.default_rng([seed, len(name)]), random_detector(seed)
    position, direction, momentum = starts(rng, count, pieces)
    charge = rng.choice([-1, 1], count)
    way = integrated_way if callable(field) else helix_way
    ways = [way(*start, field, turns, LIMIT) for start in zip(position, direction, charge / momentum, strict=True)]
    tracks = gp.Tracks.from_momentum(position, direction * momentum[:, None], charge)
    options = {"field": getattr(field, "map", field), "max_turns": turns, "path_limit": LIMIT}
    return tracks, options, ways, *all_crossings(pieces, ways)


def check_against_brute_force(search, name, seed, count=None):
    tracks, options, ways, right, exits = sample(name, seed)
    tracks, ways, exits = tracks[:count], ways[:count], exits[:count]
    result = search(tracks, random_detector(seed)[1], **options)
    ends, lengths = result.ends, np.array([length for _, length in ways])

    # The detector's own box may be wider than the brute force's, so a track may go on beyond that.
    left = ends.status == gp.Status.left_detector
    assert (ends.path_length[left] >= exits[left]).all() and (ends.path_length < lengths + MARGIN).all()
    limit = np.where(lengths < LIMIT, gp.Status.turn_limit, gp.Status.not_reached)
    np.testing.assert_array_equal(ends.status[~left], limit[~left])
    np.testing.assert_allclose(ends.path_length[~left], lengths[~left], rtol=1e-3)
    there = [way(s)[0][:, 0] for (way, _), s in zip(ways, ends.path_length, strict=True)]
    np.testing.assert_allclose(ends.free_parameters[:, :3], there, rtol=0, atol=MARGIN)

    right = right[right.track < len(tracks)]
    right = right[right.path <= np.where(left, ends.path_length, lengths)[right.track]]
    found, right = assert_same_crossings(Crossings.of(result), right)
    assert len(found) == len(result) >= len(tracks)
    np.testing.assert_allclose(found.edge, right.edge, rtol=0, atol=MARGIN)
    np.testing.assert_allclose(found.x_over_x0, right.x_over_x0, rtol=1e-3)
    total = np.bincount(found.track, found.x_over_x0, len(tracks))
    np.testing.assert_allclose(ends.x_over_x0, total, rtol=1e-12)
    together = (np.diff(right.track) == 0) & (np.diff(right.path) == 0)
    assert (np.diff(found.geometry_id.astype(int))[together] > 0).all(), "coincident surfaces keep the detector's order"


@pytest.mark.parametrize(("name", "seed"), list(zip(SAMPLES, [0, 1, 0, 0, 1, 0, 1], strict=True)))
def test_against_brute_force(search, backend, name, seed):
    check_against_brute_force(search, name, seed, TRACKS[backend])


def test_the_samples_hold_the_hard_cases():
    *_, right, _ = sample("loopers", 0)
    assert np.unique([right.track, right.geometry_id], axis=1, return_counts=True)[1].max() >= 4
    *_, right, _ = sample("anywhere", 0)
    assert np.count_nonzero(np.diff(right.path) == 0) >= 5
    assert {random_detector(0)[0][i].kind for i in right.geometry_id} == {"plane", "disc", "cylinder", "line"}


@pytest.mark.parametrize("name", ["anywhere", "loopers", "map"])
def test_going_backward_from_the_end_meets_the_same_surfaces(search, backend, name):
    if backend == "numpy" and name != "anywhere":
        pytest.skip("long tracks take NumPy several seconds")
    tracks, options, *_ = sample(name, 0)
    tracks, detector = tracks[: TRACKS[backend]], random_detector(0)[1]
    result = search(tracks, detector, **options)
    state, length = result.ends.free_parameters, result.ends.path_length
    turned = gp.Tracks.from_momentum(state[:, :3], state[:, 3:6] / abs(state[:, 6:]), np.sign(state[:, 6]))
    back = search(turned, detector, direction="backward", **options)
    assert (back.path_length <= 0).all()

    right, found = Crossings.of(result), Crossings.of(back)
    right.path = length[right.track] - right.path
    found, right = assert_same_crossings(found[found.path < length[found.track]], right)
    assert len(found) >= len(tracks)
    np.testing.assert_allclose(found.x_over_x0, right.x_over_x0, rtol=1e-3)


def test_the_brute_force_finds_a_circles_crossings():
    """A circle of 100 mm about (0, -100) meets the plane x = 50 after 30 and 150 degrees of each turn."""
    x, y, _ = np.eye(3)
    way = helix_way(np.zeros(3), x, 1 / (100 * TESLA), (0, 0, 1), 2, LIMIT)
    same = integrated_way(np.zeros(3), x, 1 / (100 * TESLA), lambda _: np.array([0, 0, 1.0]), 2, LIMIT)
    right, _ = all_crossings([Piece("plane", 50 * x, y, x, (-500, 500, -1, 1))], [way, same])
    np.testing.assert_allclose(right.path, 100 * np.radians([30, 150, 390, 510] * 2), rtol=1e-9)
