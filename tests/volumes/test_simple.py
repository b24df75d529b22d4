"""Box, Tube and Cone, and the detector that holds them."""

import math
import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuprop as gp
from gpuprop.detector.detector import parts_of

ORIGIN = (0, 0, 0)
TARGET = gp.Box((0, 0, 50), (20, 20, 2), "W")
CHAMBER = gp.Cylinder(ORIGIN, (0, 0, 1), 300, bounds=(-np.inf, np.inf, -400, 400))


def test_the_volumes_are_the_tops_of_the_tree_in_their_order():
    foam = gp.Material.from_averages(8500, z=6, a=12.011, density=0.05)
    turn = Rotation.from_euler("y", 30, degrees=True)
    volumes = [
        gp.Tube(ORIGIN, (10, 20), 30, "foam", rotation=turn),
        gp.Cone(ORIGIN, ((0, 0), (0, 9)), 5, "vacuum", name="hole"),
        TARGET,
    ]
    detector = pickle.loads(pickle.dumps(gp.Detector(CHAMBER, volumes=iter(volumes), materials={"foam": foam})))
    tree = parts_of(detector).volumes
    assert [top.volume.name for top in tree.tops] == ["tube 0", "hole", "box 2"]
    assert [top.volume.material for top in tree.tops[:2]] == [foam, None]
    np.testing.assert_allclose(tree.tops[0].matrix @ (0, 0, 1), (0.5, 0, math.sqrt(0.75)), atol=1e-15)
    assert tree.path_of(2**62 + 3)[0].offset.tolist() == [0, 0, 50]


def test_a_detector_may_have_only_volumes():
    for detector in (gp.Detector(volumes=TARGET), gp.Detector([], volumes=[TARGET])):
        assert repr(pickle.loads(pickle.dumps(detector))) == "<Detector of 1 volume>"


def test_a_volume_never_changes():
    center = np.zeros(3)
    box = gp.Box(center, (1, 2, 3), "iron", rotation=np.eye(3))
    center[0] = 5
    assert box.center == ORIGIN and pickle.loads(pickle.dumps(box)) == box
    with pytest.raises(AttributeError):
        box.material = "lead"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gp.Box((0, 0), (1, 1, 1), "iron"), "center must be three numbers"),
        (lambda: gp.Box(ORIGIN, (1, 1, math.nan), "iron"), "finite"),
        (lambda: gp.Box(ORIGIN, (1, 1, 0), "iron"), "half_lengths must be positive"),
        (lambda: gp.Box(ORIGIN, (1, 1, 1), 26), "a name or a Material"),
        (lambda: gp.Box(ORIGIN, (1, 1, 1), "iron", -np.eye(3)), "reflection; a volume"),
        (lambda: gp.Box(ORIGIN, (1, 1, 1), "iron", name=""), "cannot be empty"),
        (lambda: gp.Tube(ORIGIN, 5, 1, "iron"), r"\(inner, outer\)"),
        (lambda: gp.Tube(ORIGIN, (5, 5), 1, "iron"), "inner < outer"),
        (lambda: gp.Tube(ORIGIN, (1, 5), 1, "iron", phi=(0, 90)), "radians"),
        (lambda: gp.Cone(ORIGIN, ((1, 2), (4, 3)), 1, "iron"), "inner < outer"),
        (lambda: gp.Detector(volumes=gp.Box(ORIGIN, (1, 1, 1), "irn")), "did you mean 'iron'"),
        (lambda: gp.Detector([TARGET]), "Box is no surface"),
        (lambda: gp.Detector(volumes=[CHAMBER]), "a Box, Tube or Cone"),
        (lambda: gp.Detector(volumes=[]), "at least one surface or volume"),
        (lambda: gp.Detector(volumes=TARGET, sensitive=True), "only volumes"),
        (lambda: gp.Detector(CHAMBER, 2**62 + 1, volumes=TARGET), "kept for the volumes"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(gp.InputError, match=message):
        make()
