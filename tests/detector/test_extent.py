"""Shapes against ACTS, and the boxes around them."""

import csv
import gzip
import json
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gpuprop.basics.algebra import Vec
from gpuprop.detector import shapes
from gpuprop.detector.bounds import Spot, depth_within, ring, sector, strip
from gpuprop.detector.extent import boxes_of
from gpuprop.detector.parts import Parts
from gpuprop.materials.table import tabulate_materials
from gpuprop.surfaces import Kind

RADIUS = 60.0
CIRCLE = [(70 * math.cos(angle), 50 * math.sin(angle)) for angle in np.arange(12) * math.pi / 6]
SHAPES = {
    "rectangle": (Kind.plane, shapes.rectangle(-10, -90, 25, 60)),
    "long strip": (Kind.plane, shapes.rectangle(-95, 3, 90, 6)),
    "half plane": (Kind.plane, (strip(10, math.inf, x=1),)),
    "boundless": (Kind.plane, ()),
    "trapezoid": (Kind.plane, shapes.trapezoid(15, 35, 70, 0.4)),
    "diamond": (Kind.plane, shapes.diamond(15, 50, 30, 40, 80)),
    "twelve sides": (Kind.plane, shapes.polygon(CIRCLE)),
    "ellipse": (Kind.plane, shapes.ellipse(10, 30, 40, 90, 2.2, 0.5)),
    "disc": (Kind.disc, shapes.radial(0, 80)),
    "ring": (Kind.disc, shapes.radial(60, 80)),
    "endless ring": (Kind.disc, (ring(60, math.inf),)),
    "sector": (Kind.disc, shapes.radial(20, 90, 2.5, 3.0)),
    "endless sector": (Kind.disc, sector(1.0, 0.5)),
    "annulus": (Kind.disc, shapes.annulus(40, 80, -0.4, 0.7, 1.0, 12, -25)),
    "annulus beside its focus": (Kind.disc, shapes.annulus(10, 50, -1.5, 1.2, 0.3, 40, 5)),
    "disc trapezoid": (Kind.disc, shapes.disc_trapezoid(10, 30, 30, 90, 2.0)),
    "tube": (Kind.cylinder, shapes.tube(RADIUS, -80, 50)),
    "part of a tube": (Kind.cylinder, shapes.tube(RADIUS, -80, 50, 1.0, -2.8)),
    "endless tube": (Kind.cylinder, ()),
    "straw": (Kind.line, shapes.straw(5, 90)),
    "drift cell": (Kind.line, shapes.drift_cell(5, 90)),
    "one side of a wire": (Kind.line, (strip(-7, 2, l0=1),)),
}


def depth(patch, points, l0=0.0):
    spot = Spot(Vec(*points.T), l0)
    return np.min([np.full(len(points), np.inf), *(depth_within(np, bound, spot) for bound in patch)], axis=0)


def placed(kind, shape, turns, centers):
    """The columns of a turn are the frame's x, y and z."""
    count = len(turns)
    u, v = turns[:, :, 0], turns[:, :, 2 if kind in (Kind.cylinder, Kind.line) else 1]
    frames = (np.full(count, kind), centers, u, v, np.full(count, RADIUS))
    yes = np.ones(count, bool)
    return Parts(np.arange(count), *frames, yes, [shape] * count, [None] * count, tabulate_materials([]), ~yes)


def points_within(kind, patch, rng):
    x, y, z = rng.uniform(-100, 100, (3, 8000))
    if kind == Kind.cylinder:
        x, y = RADIUS * np.cos(x), RADIUS * np.sin(x)
    points = np.column_stack([x, y, z]) * {Kind.cylinder: 1, Kind.line: (0.1, 0.1, 1)}.get(kind, (1, 1, 0))
    return points[depth(patch, points, np.hypot(*points.T[:2]) * rng.choice([-1, 1], len(x))) >= 0]


def held(boxes, points, row=0):
    low, high = (corner[boxes.module == row, None] for corner in (boxes.low, boxes.high))
    return ((low - 1e-5 <= points) & (points <= high + 1e-5)).all(axis=2).any(axis=0)


@pytest.mark.parametrize("name", SHAPES)
def test_every_point_within_bounds_lies_in_a_box_of_its_surface(name):
    (kind, patch), rng = SHAPES[name], np.random.default_rng(1)
    turns = np.array([np.eye(3), *Rotation.from_rotvec(rng.normal(size=(4, 3))).as_matrix()])
    centers = rng.uniform(-500, 500, (5, 3))
    boxes = boxes_of(placed(kind, (patch,), turns, centers), np.arange(5))
    points = points_within(kind, patch, rng)
    assert len(points) > 50
    for row in range(5):
        assert held(boxes, centers[row] + points @ turns[row].T, row).all()


def upright(kind, *patches):
    return boxes_of(placed(kind, patches, np.eye(3)[None], np.zeros((1, 3))), np.arange(1))


def test_each_patch_has_its_boxes():
    boxes = upright(Kind.plane, shapes.rectangle(0, 0, 1, 2), shapes.trapezoid(3, 4, 5))
    np.testing.assert_allclose(boxes.low, [(0, 0, 0), (-4, -5, 0)], atol=1e-5)
    np.testing.assert_allclose(boxes.high, [(1, 2, 0), (4, 5, 0)], atol=1e-5)


@pytest.mark.parametrize(("name", "share"), [("tube", 0.94), ("ring", 0.8)])
def test_the_hollow_of_a_round_surface_is_free_of_boxes(name, share):
    angles = np.linspace(0, 2 * np.pi, 1000)
    circle = share * RADIUS * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    assert not held(upright(*SHAPES[name]), circle).any()


def test_a_slanted_straw_is_sliced():
    turn = Rotation.from_rotvec([(0.5, 0.5, 0)]).as_matrix()
    low, high, _ = boxes_of(placed(Kind.line, (shapes.straw(2, 1000),), turn, np.zeros((1, 3))), np.arange(1))
    assert (high - low).prod(axis=1).sum() < 0.01 * (high.max(axis=0) - low.min(axis=0)).prod()


OF_ACTS = {
    "RectangleBounds": shapes.rectangle,
    "TrapezoidBounds": shapes.trapezoid,
    "DiamondBounds": shapes.diamond,
    "EllipseBounds": shapes.ellipse,
    "ConvexPolygonBounds": lambda *values: shapes.polygon(list(zip(values[::2], values[1::2], strict=True))),
    "RadialBounds": shapes.radial,
    "AnnulusBounds": shapes.annulus,
    "CylinderBounds": lambda radius, half_z, *angles: shapes.tube(radius, -half_z, half_z, *angles[:2]),
}


def test_shapes_hold_the_points_that_acts_says_they_do(shared):
    zoo = shared / "data/detectors/zoo"
    surfaces = json.loads(gzip.decompress((zoo / "tracking-geometry.json.gz").read_bytes()))["surfaces"]
    by_id = {(s["geo_id"]["volume"] << 56) + (s["geo_id"]["sensitive"] << 8): s for s in surfaces if s["sensitive"]}
    samples = {}
    for row in csv.DictReader(gzip.decompress((zoo / "inside.csv.gz").read_bytes()).decode().splitlines()):
        samples.setdefault(int(row["geometry_id"]), []).append([float(row[key]) for key in ("x", "y", "z", "inside")])
    for identity, rows in samples.items():
        (points, inside), surface = np.hsplit(np.array(rows), [3]), by_id[identity]
        turn = np.reshape(surface["transform"]["rotation"] or np.eye(3), (3, 3))
        local = (points - (surface["transform"]["translation"] or 0)) @ turn
        depths = depth(OF_ACTS[surface["bounds"]["type"]](*surface["bounds"]["values"]), local)
        assert ((depths > 0) == inside[:, 0])[abs(depths) > 1e-5].all(), surface["bounds"]
    assert {by_id[identity]["bounds"]["type"] for identity in samples} == set(OF_ACTS)
