"""The proofs that spare a search its tests: of a daughter within its mother, and of the distance to a face."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gpuprop.basics.algebra import Vec
from gpuprop.formulae.faces import Quadric, quadric_safety
from gpuprop.volumes import shapes
from gpuprop.volumes.containment import surely_within
from gpuprop.volumes.solid import Complement, Intersection, Moved
from tests.volumes.reference import contains
from tests.volumes.test_crossings import SOLIDS

STRETCHED = Moved(SOLIDS[1], Rotation.from_rotvec([0.3, 0.2, 0.1]).as_matrix() * [1.5, 0.7, -1], np.array([5.0, 0, 9]))


@pytest.mark.parametrize("solid", [*SOLIDS, STRETCHED])
def test_no_box_that_is_surely_within_has_a_point_outside(solid):
    rng = np.random.default_rng(0)
    low, size = rng.uniform(-110, 100, (3000, 3)), 10 ** rng.uniform(0, 1.7, (3000, 3))
    within = surely_within(solid, low, low + size)
    shares = np.clip(rng.uniform(-0.5, 1.5, (60, 1, 3)), 0, 1)  # many on corners, edges and faces
    assert contains(solid, (low[within] + shares * size[within]).reshape(-1, 3)).all()
    assert within.any() or solid in (SOLIDS[4], SOLIDS[6], SOLIDS[7])  # a torus or a mesh gives no proof


def test_a_box_may_touch_the_faces_of_a_boolean_mother():
    frame = Intersection((shapes.box(80, 80, 80), Complement(shapes.box(20, 20, 90))))
    low, high = np.array([[20, -80, -80], [19.999, -80, -80.0]]), np.full((2, 3), 80.0)
    assert surely_within(frame, low, high).tolist() == [True, False]


def test_no_quadric_changes_its_sign_within_its_safety():
    rng = np.random.default_rng(1)
    matrix = rng.normal(size=(2000, 4, 4))
    matrix += matrix.swapaxes(1, 2)
    points, ways = rng.normal(size=(2000, 3)), rng.normal(size=(200, 1, 3))
    safety = quadric_safety(np, Quadric(*matrix[(slice(None), *np.triu_indices(4))].T), Vec(*points.T))

    def height(at):
        at = np.concatenate([at, np.ones_like(at[..., :1])], axis=-1)
        return np.einsum("...ni,nij,...nj->...n", at, matrix, at)

    offsets = ways / np.linalg.norm(ways, axis=-1, keepdims=True) * safety[:, None]
    assert (height(points + offsets) * height(points) > 0).all()
    assert (height(points + 2 * offsets) * height(points) < 0).any(axis=0).mean() > 0.5  # so it is not far too short
