"""The faces that a search finds, against the definition of the volumes along a closed-form helix."""

import functools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gpuprop as gp
from gpuprop.detector.detector import detector_of
from gpuprop.detector.parts import no_surfaces
from gpuprop.materials.material import find_material
from gpuprop.volumes import shapes
from gpuprop.volumes.solid import Complement, Intersection, Moved, Union
from gpuprop.volumes.tree import LogicalVolume, Placed, VolumeTree
from tests.helpers import ORIGIN, TESLA
from tests.volumes.reference import contains

FIELD = np.array([0.6, -0.4, 1.8])
CORNERS = np.array([[-60, -50, -40], [90, -30, -50], [0, 100, -30], [10, 0, 110.0]])
SOLIDS = [
    shapes.box(70, 50, 90),
    shapes.tube(30, 90, 80, 0.3, 4.5),
    shapes.polycone(0, 2 * np.pi, [-90, 0, 0, 90], [0, 20, 40, 10], [40, 90, 60, 100]),
    shapes.sphere(40, 100, 0.5, 5.0, 0.4, 2.2),
    shapes.torus(10, 35, 80),
    shapes.hype(20, 50, 0.3, 0.6, 90),
    shapes.tessellated(CORNERS[[[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]]),
    shapes.extruded(
        [[-80, -80], [-80, 80], [0, 10], [80, 80], [80, -80]], [[-70, 0, 0, 1], [0, 10, 0, 1.2], [70, 0, 5, 0.6]]
    ),
    Intersection((shapes.box(80, 80, 80), Complement(shapes.tube(0, 40, 80)))),
    Union((shapes.box(40, 60, 60), Moved(shapes.box(40, 30, 90), np.eye(3), np.array([80.0, 0, 0])))),
]


@pytest.fixture
def navigate(backend):
    return functools.partial(gp.navigate, field=FIELD, rows="all", interactions=False, jacobian=False, backend=backend)


def heap(rng):
    """Turned and mirrored solids that overlap, with daughters that stick out of them."""

    def placed(volume, spread):
        matrix = Rotation.random(random_state=rng).as_matrix() * rng.choice([1, -1])
        return Placed(volume, matrix, rng.uniform(-spread, spread, 3))

    materials = [find_material(name, {}) for name in ("Fe", "Si", "air")]
    inner = [LogicalVolume(f"inner {i}", solid, materials[i % 3]) for i, solid in enumerate(SOLIDS)]
    outer = [
        LogicalVolume(
            f"outer {i}", solid, materials[i % 2], tuple(placed(inner[k], 90) for k in rng.integers(10, size=2))
        )
        for i, solid in enumerate(SOLIDS)
    ]
    return VolumeTree(tuple(placed(volume, 200) for volume in outer))


def numbers_at(volume, points, number=0):
    """Each point's placement, counted depth first, and the last number that the volume takes."""
    found = np.full(len(points), number)
    for placed in volume.daughters:
        local = (points - placed.offset) @ placed.matrix
        inside = contains(placed.volume.solid, local)
        found[inside], number = numbers_at(placed.volume, local[inside], number + 1)
    return found, number


def helix(position, momentum, charge, lengths):
    axis, direction = FIELD / np.linalg.norm(FIELD), momentum / np.linalg.norm(momentum)
    rate = charge * TESLA * np.linalg.norm(FIELD) / np.linalg.norm(momentum)
    along, angles = (direction @ axis) * axis, rate * lengths[:, None]
    across = np.sin(angles) * (direction - along) + (1 - np.cos(angles)) * np.cross(direction, axis)
    return position + lengths[:, None] * along + across / rate


@pytest.mark.filterwarnings("ignore:.*overlap")
@pytest.mark.parametrize("seed", range(3))
def test_against_the_definition(navigate, backend, seed):
    rng, count = np.random.default_rng(seed), 12 if backend == "numpy" else 60
    tree = heap(rng)
    starts, charges = rng.uniform(-120, 120, (count, 3)), rng.choice([-1, 1], count)
    momenta = rng.normal(size=(count, 3)) * 10 ** rng.uniform(-1.3, 1, (count, 1))
    result = navigate(gp.Tracks.from_momentum(starts, momenta, charge=charges), detector_of(no_surfaces(tree)))
    assert result.ok.all() and len(result) > count
    for i in range(count):
        rows, end = result[result.track == i], result.ends.path_length[i]
        at = functools.partial(helix, starts[i], momenta[i], charges[i])
        faces = np.cumsum(rows.path_length)
        assert_allclose(rows.free_parameters[:, :3], at(faces), atol=1e-3)
        edges = np.r_[0, faces, end]
        samples = np.r_[np.arange(0.1, end, 0.5), (edges[1:] + edges[:-1]) / 2]
        samples = samples[abs(samples[:, None] - edges).min(axis=1) > 0.01]
        segment = np.searchsorted(faces, samples)
        expected, ids = numbers_at(tree.logicals[-1], at(samples))[0], rows.geometry_id
        assert np.array_equal(expected[segment < len(ids)], ids[segment[segment < len(ids)]])
        assert len(set(expected[segment == len(ids)]) - set(ids[-1:])) == (segment == len(ids)).any()
        assert np.all(ids[1:] != ids[:-1])


def straight(position, direction):
    return gp.Tracks.from_momentum(position, 1e9 * np.array(direction, float), charge=1)


def test_shared_faces_edges_and_corners_are_crossed_once(navigate):
    centers = np.stack(np.meshgrid(*[[5.0, 15, 25]] * 3), axis=-1).reshape(-1, 3)
    cubes = gp.Detector(volumes=[gp.Box(center, (5, 5, 5), "Fe") for center in centers])
    starts = [[-1, 3, 3], [-1, -1, 3], [-1, -1, -1], [-1, 10, 3], [-1, 10, 20], [-1, 0, 3], [0, 3, 3], [10, 10, 10]]
    directions = [[1, 0, 0], [1, 1, 0], [1, 1, 1], *[[1, 0, 0]] * 4, [1, 1, 1]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = navigate(straight(starts, directions), cubes, field="0T")
    assert result.ends.crossings.tolist() == [4, 4, 4, 4, 4, 4, 3, 2]
    in_iron = 30 * np.sqrt([1, 2, 3, 1, 1, 1, 1, 4 / 3])
    assert_allclose(result.ends.x_over_x0, in_iron / 17.57, rtol=1e-3)


@pytest.mark.parametrize("field", ["0T", "2T"])
def test_tracks_along_a_curved_face_and_tangent_to_one(navigate, field):
    tubes = gp.Detector(volumes=[gp.Tube(ORIGIN, radii, 100, "Fe") for radii in [(0, 50), (50, 80)]])
    tracks = straight([[30, 40, -150], [80, 0, -150], [-100, 50, 0], [-100, 80, 0]], [[0, 0, 1]] * 2 + [[1, 0, 0]] * 2)
    result = navigate(tracks, tubes, field=field)
    assert result.ok.all() and np.all(result.ends.status == gp.Status.left_detector)
    assert_allclose(17.57 * result.ends.x_over_x0, [200, 200, 2 * np.sqrt(80**2 - 50**2), 0], rtol=1e-3, atol=0.01)


def test_the_axes_on_a_face_depend_only_on_its_plane(navigate):
    """So they are the same on every backend, from either side, and whatever rounding does to the normal."""
    volumes = [gp.Box((-200, 0, 0), (20, 50, 50), "Fe"), gp.Tube(ORIGIN, (50, 80), 100, "Fe")]
    tracks = straight([[-300, 0, 0], [300, 0, 0]], [[1, 0, 1e-14], [-1, 0, -1e-14]])
    faces = navigate(tracks, gp.Detector(volumes=volumes), field="0T").surface
    assert_allclose(faces.u, [[0, 0, -1]] * 12, atol=1e-9)
    assert_allclose(faces.v, [[0, 1, 0]] * 12, atol=1e-9)


def test_a_helix_within_a_shared_face_is_not_lost(navigate):
    halves = gp.Detector(volumes=[gp.Box((0, 0, z), (500, 500, 10), "Fe") for z in (-10, 10)])
    tracks = gp.Tracks.from_momentum(ORIGIN, [[0.1, 0, 0], [0, 0.05, 1e-15]], charge=1)
    result = navigate(tracks, halves, field="2T", max_turns=2)
    assert np.all(result.ends.status == gp.Status.turn_limit) and not len(result)
    assert_allclose(result.ends.x_over_x0, result.ends.path_length / 17.57, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*overlap")
def test_the_later_volume_counts(navigate):
    block, insert = (
        gp.Box((50, 0, 0), (30, 9, 9), "Fe", name="block"),
        gp.Box((50, 0, 0), (5, 5, 5), "Pb", name="insert"),
    )
    result = navigate(straight(ORIGIN, [1, 0, 0]), gp.Detector(volumes=[block, insert]))
    assert result.volume.tolist() == ["", "block", "insert", "block"]
    assert_allclose(result.free_parameters[:, 0], [20, 45, 55, 80], atol=1e-6)
    hidden = navigate(straight(ORIGIN, [1, 0, 0]), gp.Detector(volumes=[insert, block]))
    assert hidden.volume.tolist() == ["", "block"]


def test_one_warning_counts_the_overlaps_of_a_hierarchy(navigate):
    iron, unit = find_material("Fe", {}), np.eye(3)
    block = LogicalVolume("block", shapes.box(10, 10, 10), iron)
    placed = tuple(Placed(block, unit, np.array([x, 0.0, 0])) for x in (30, 45))
    world = LogicalVolume("world", shapes.box(100, 100, 100), None, placed)
    detector = detector_of(no_surfaces(VolumeTree((Placed(world, unit, np.zeros(3)),))))
    with pytest.warns(gp.GpupropWarning, match="overlap") as caught:
        result = navigate(straight(ORIGIN, [[1, 0, 0], [1, 0.01, 0], [0, 1, 0]]), detector)
    assert len(caught) == 1 and "2 of 3 tracks" in str(caught[0].message)
    assert result.ends.overlaps.tolist() == [1, 1, 0]
    assert_allclose(result[result.track == 0].free_parameters[:, 0], [20, 35, 55, 100], atol=1e-6)


@pytest.mark.parametrize("job", [gp.navigate_file, gp.simulate_file])
@pytest.mark.filterwarnings("ignore:no sensitive")
def test_a_job_warns_once_of_all_its_overlaps(job, tmp_path):
    blocks = gp.Detector(volumes=[gp.Box((x, 0, 0), (10, 10, 10), "air") for x in (30, 45)])
    gp.write_tracks(tmp_path / "in.h5", gp.Tracks.from_momentum(ORIGIN, [[1, 0, 0]] * 4 + [[0, 1, 0]], charge=1))
    with pytest.warns(gp.GpupropWarning, match="4 of 5 tracks met overlapping") as caught:
        job(tmp_path / "in.h5", tmp_path / "out.h5", detector=blocks, field="0T", chunk_size=2, backend="numpy")
    assert sum("overlap" in str(each.message) for each in caught) == 1
    assert gp.read_tracks(tmp_path / "out.h5").ends.overlaps.tolist() == [1, 1, 1, 1, 0]


def test_no_tracks_and_invalid_ones(navigate):
    block = gp.Detector(volumes=[gp.Box((50, 0, 0), (30, 9, 9), "Fe")])
    tracks = straight(ORIGIN, [[1, 0, 0], [1, 0, 0], [-1, 0, 0]])
    tracks.parameters[1, 0] = np.nan
    for options in ({}, {"jacobian": True}):
        assert not len(navigate(tracks[:0], block, **options)) and not len(navigate(tracks[2:], block, **options))
        result = navigate(tracks, block, **options)
        assert result.ends.crossings.tolist() == [2, 0, 0] and result.ends.status[1] == gp.Status.invalid_input
