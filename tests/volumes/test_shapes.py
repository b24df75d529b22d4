"""Each shape has its closed-form volume, a tight box, and Geant4's conventions."""

from math import asin, cos, pi, sin, sqrt, tan, tau

import numpy as np
import pytest

from gpuprop.errors import InputError
from gpuprop.volumes import shapes
from tests.volumes.reference import contains

SQUARE = [(-2, -2), (-2, 2), (2, 2), (2, -2)]
U_SHAPE = [(0, 0), (3, 0), (6, 0), (6, 5), (4, 5), (4, 1), (2, 1), (2, 5), (0, 5), (0, 5)]  # of area 22
OCTAHEDRON = [[(x, 0, 0), (0, y, 0), (0, 0, z)] for x in (-1, 1) for y in (-2, 2) for z in (-3, 3)]
SPLIT_FACE = [[(1, 0, 0), (0.5, 1, 0), (0, 0, 3)], [(0.5, 1, 0), (0, 2, 0), (0, 0, 3)]]  # the octahedron's last
STEPS = [-5, 0, 0, 4], [0, 0, 2, 2], [0, 6, 8, 8]
STEPS_VOLUME = pi * (36 * 5 / 3 + 60 * 4)
NOTCHED = [2, 6, 6, 4, 2], [0, 0, 5, 1, 5]  # of area 12, with its centroid at r = 4

VOLUMES = [
    ("box", (1, 2, 3), 48),
    ("trd", (1, 3, 2, 0, 3), 4 * (1 * 2 + 4 * 2 * 1)),
    ("para", (3, 4, 5, 0.3, 0.5, 2), 480),
    ("trap", (3, 0.3, 1, 4, 3, 5, 0.2, 2, 1.5, 2.5, 0.2), 64 + 4 * 36 + 16),
    ("generic_trap", (3, [*SQUARE, *[(1, 1)] * 4]), 32),
    ("generic_trap", (3, [*SQUARE[::-1], *SQUARE[::-1]]), 96),
    ("generic_trap", (3, [*SQUARE, (-2, 0), (0, 2), (2, 0), (0, -2)]), 16 + 4 * 10 + 8),
    ("extruded", (U_SHAPE, [(0, 0, 0, 1), (3, 1, 2, 1), (6, 0, 0, 0.5)]), 22 * (3 + 1.75)),
    ("extruded", (SQUARE, [(-1, 0, 0, 1), (2, 1, 0, 1)]), 48),
    ("tet", ((0, 0, 0), (2, 0, 0), (0, 3, 0), (1, 1, 4)), 4),
    ("tessellated", (OCTAHEDRON,), 8),
    ("tessellated", ([*OCTAHEDRON[:-1], *SPLIT_FACE],), 8),
    ("tube", (0, 3, 2, 1, 7), 36 * pi),
    ("tube", (2, 3, 2, 0.3, 1), 10),
    ("tube", (2, 3, 2, -2, pi), 10 * pi),
    ("tube", (2, 3, 2, 5, 4.5), 45),
    ("cut_tube", (1, 3, 4, 0, tau, (0, -1, -2), (1, 1, 3)), 64 * pi),
    ("cut_tube", (0, 3, 4, 0, pi, (0, 0, 0), (0, 1, 2)), 36 * pi - 9),
    ("cone", (0, 0, 1, 3, 3, 0.5, 4), 2 * 8 * 2),
    ("polycone", (0, tau, *STEPS), STEPS_VOLUME),
    ("polycone", (1, 0, *(each[::-1] for each in STEPS)), STEPS_VOLUME),
    ("generic_polycone", (1, 2, *NOTCHED), 2 * 4 * 12),
    ("polyhedra", (0.2, tau, 5, *STEPS), STEPS_VOLUME / pi * 5 * tan(pi / 5)),
    ("polyhedra", (0.2, 4, 2, *STEPS), STEPS_VOLUME / pi * 2 * tan(1)),
    ("generic_polyhedra", (1, 3, 3, *NOTCHED), 3 * sin(1) * 4 * 12),
    ("orb", (3,), 36 * pi),
    *(
        ("sphere", (1, 2, 1, 4, start, delta), 7 / 3 * 4 * (cos(start) - cos(min(start + delta, pi))))
        for start, delta in [(0, 0.8), (0.4, 0.7), (0.4, 2), (2, 0.5), (pi / 2, 9), (0, pi)]
    ),
    ("torus", (1, 2, 5, 2, 4), 4 * 5 * 3 * pi),
    ("ellipsoid", (1, 2, 3), 8 * pi),
    ("ellipsoid", (1, 2, 3, 1, 9), 2 * pi * (2 - 26 / 27)),
    ("elliptical_tube", (1, 2, 3), 12 * pi),
    ("elliptical_cone", (0.5, 1, 4, 2), pi / 6 * (6**3 - 2**3)),
    ("elliptical_cone", (0.5, 1, 2, 9), pi / 6 * 4**3),
    ("paraboloid", (2, 1, 3), 20 * pi),
    ("hype", (1, 2, asin(sqrt(0.2)), -pi / 4, 3), pi * (18 + 0.75 * 18)),
]


@pytest.mark.parametrize(("name", "arguments", "volume"), VOLUMES, ids=[each[0] for each in VOLUMES])
def test_a_shape_has_its_volume_within_a_tight_box(name, arguments, volume):
    solid, count = getattr(shapes, name)(*arguments), 100_000
    low, high = solid.box
    margin = 0.05 * (high - low)
    points = np.random.default_rng(1).uniform(low - margin, high + margin, (count, 3))
    inside = contains(solid, points, boxes=False)
    share = volume / np.prod(high - low + 2 * margin)
    assert solid.shape == name
    assert inside.mean() == pytest.approx(share, abs=4 * sqrt(share * (1 - share) / count))
    assert contains(solid, points[inside]).all()
    assert (np.ptp(points[inside], axis=0) > 0.88 * (high - low)).all()  # few points fall near a tip


@pytest.mark.parametrize(
    ("name", "arguments", "inside", "outside"),
    [
        ("trd", (1, 3, 2, 1, 3), (2.5, 0, 2.9), (2.5, 0, -2.9)),
        ("para", (1, 4, 1, pi / 4, 0, 0), (3, 3, 0), (-3, 3, 0)),
        ("para", (1, 1, 4, 0, pi / 4, pi / 2), (0, 3, 3), (0, -3, 3)),
        ("trap", (1, 0, 0, 2, 1, 3, 0, 2, 1, 3, 0), (2.5, 1.9, 0), (2.5, -1.9, 0)),
        ("tube", (1, 3, 1, pi / 2, 1), (-1, 2, 0), (1, 2, 0)),
        ("cone", (0, 1, 0, 3, 1), (2, 0, 0.9), (2, 0, -0.9)),
        ("polyhedra", (0, tau, 4, [0, 1], [0, 0], [1, 1]), (1.41, 0, 0.5), (0.71, 0.71, 0.5)),
        ("generic_polyhedra", (0, tau, 4, [0, 1, 1, 0], [0, 0, 1, 1]), (0.99, 0, 0.5), (0.51, 0.51, 0.5)),
        ("sphere", (0, 2, 0, tau, 0, 1), (0, 0, 1), (0, 0, -1)),
        ("elliptical_cone", (1, 1, 4, 2), (5, 0, -1.9), (5, 0, 1.9)),
        ("paraboloid", (1, 1, 3), (2, 0, 0.9), (2, 0, -0.9)),
        ("extruded", (SQUARE, [(0, 5, 0, 0.5), (1, 5, 0, 0.5)]), (5.9, 0, 0.5), (3, 0, 0.5)),
    ],
)
def test_a_shape_lies_as_in_geant4(name, arguments, inside, outside):
    assert contains(getattr(shapes, name)(*arguments), np.array([inside, outside], float)).tolist() == [True, False]


def test_a_nearly_flat_step_far_from_the_origin_has_one_face():
    solid = shapes.polycone(0, tau, [4900, 5000, 5000.0001, 5100], [0] * 4, [1000, 1000, 200, 200])
    z = np.linspace(4999.9999, 5000.0002, 1000)
    inside = contains(solid, np.column_stack([np.full_like(z, 500), 0 * z, z]))
    assert np.count_nonzero(np.diff(inside)) == 1


def test_there_is_no_gap_between_sections_or_in_a_rounded_circle():
    assert contains(shapes.polycone(0, tau, *STEPS), np.array([(4.0, 0, 0)]))
    assert contains(shapes.tube(1, 1e4, 1, 0, tau - 4e-10), np.array([(9e3, -2e-6, 0)]))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("box", (1, 0, 1), "half_y must be positive"),
        ("box", (1, 1, np.nan), "half_z must be finite"),
        ("tube", (3, 2, 1), "rmin = 3, rmax = 2"),
        ("tube", (1, 2, 1, 0, 0), "delta_phi must be positive"),
        ("cut_tube", (1, 2, 1, 0, 1, (0, 0, 1), (0, 0, 1)), "point out"),
        ("cone", (1, 1, 2, 2, 1), "must have a volume"),
        ("trd", (0, 0, 1, 1, 1), "must have a volume"),
        ("trap", (1, 0, 0, 2, 1, 3, 0, 2, 3, 1, 0), "must be flat"),
        ("generic_trap", (1, [(0, 0), (1, 1), (0, 3), (3, 0)] * 2), "convex"),
        ("polycone", (0, 1, [0, 1], [2, 0], [1, 1]), "rmin <= rmax"),
        ("polycone", (0, 1, [0, 0], [0, 0], [1, 2]), "must have a volume"),
        ("generic_polycone", (0, 1, [1, 2, 1, 3], [0, 1, 1, 0]), "cross itself"),
        ("polyhedra", (0, tau, 2, *STEPS), "180 degrees"),
        ("polyhedra", (0, tau, 10**9, *STEPS), "sides must be"),
        ("extruded", (SQUARE, [(1, 0, 0, 1), (0, 0, 0, 1)]), "order of z"),
        ("tet", ((0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)), "one plane"),
        ("torus", (0, 2, 1), "above rmax"),
        ("ellipsoid", (1, 1, 1, 2, 3), "leave some"),
        ("tessellated", (OCTAHEDRON[1:],), "not closed"),
    ],
)
def test_impossible_dimensions_are_refused(name, arguments, message):
    with pytest.raises(InputError, match=f"impossible {name}.*{message}"):
        getattr(shapes, name)(*arguments)
