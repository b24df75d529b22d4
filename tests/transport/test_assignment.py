"""A constructor's arguments can be read. An assignment takes effect or raises."""

import copy
import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from tests.helpers import ORIGIN, X, Y, Z, assert_same_bits, at_x, lopsided_map, spray


@pytest.mark.parametrize("count", [3, 600])  # the copies of one matrix for many tracks are made late
def test_what_was_given_once_can_be_changed_in_place(propagate, count):
    parameters, one = spray(count).parameters, 1e-6 * np.eye(5)
    tracks = gp.Tracks(parameters, at_x(0), one, mass=0.25, charge=1, id=7, extra={"weight": 1.0})
    before = propagate(tracks, at_x(10), field="2T")
    tracks.covariance *= 4
    tracks.covariance[1] *= 2
    tracks.mass *= 2
    tracks.id += np.arange(count)
    tracks.extra["weight"] /= 2
    covariance = np.tile(4 * one, (count, 1, 1))
    covariance[1] *= 2
    expected = gp.Tracks(parameters, at_x(0), covariance, mass=0.5, charge=1, id=7 + np.arange(count))
    assert_same_bits(*(propagate(each, at_x(10), field="2T") for each in (tracks, expected)))
    assert_array_equal(tracks.extra["weight"], 0.5)
    assert_array_equal(before.mass, 0.25)


@pytest.mark.cuda
@pytest.mark.parametrize("count", [3, 600])
def test_one_matrix_on_a_device_is_scaled_once(count):
    import cupy

    tracks = gp.Tracks(cupy.asarray(spray(count).parameters), at_x(0), cupy.asarray(np.eye(5)))
    tracks.covariance *= 4
    assert_array_equal(tracks.covariance.get(), np.tile(4 * np.eye(5), (count, 1, 1)))


def test_one_matrix_for_many_tracks_takes_no_room_until_it_is_read():
    tracks = gp.Tracks(spray(600).parameters, at_x(0), np.eye(5))
    gp.propagate(tracks, at_x(10), field="2T", backend="numpy")
    assert len(pickle.dumps(tracks)) < 2 * tracks.parameters.nbytes
    assert_array_equal(tracks[[4, 5]].covariance, [np.eye(5)] * 2)
    assert tracks.covariance.shape == (600, 5, 5)
    tracks.parameters = spray(4).parameters
    assert_array_equal(tracks.covariance, [np.eye(5)] * 4)
    tracks.covariance[0] *= 2
    tracks.parameters = spray(5).parameters
    with pytest.raises(gp.InputError, match="covariance must have shape"):
        tracks.cartesian()


GAS = gp.Material.from_formula("CO2", 0.002, name="gas")
LAYER = {"layer": "Si", "thickness": 1}
# A class, its arguments, and other values for some of them.
SURFACES = [
    (gp.Cylinder, {"center": ORIGIN, "axis": Z, "radius": 100}, {"radius": 500, "axis": X + 2 * Z, "center": Y}),
    (gp.Cylinder, {"center": ORIGIN, "axis": Z, "radius": 100, "u": Y}, {"axis": X + 2 * Z, "u": -X}),
    (gp.ConeSurface, {"center": -300 * Z, "axis": Z, "half_angle": 0.3}, {"half_angle": 0.5, "axis": X + 9 * Z}),
    (gp.Line, {"center": 100 * X, "direction": Z}, {"direction": 3 * Y, "center": 50 * X}),
    (gp.PathLength, {"length": 100}, {"length": [10, 20], "volume": "Fe"}),
    (gp.Plane, {"center": 100 * X, "u": Y, "v": Z, **LAYER}, {"u": X + Y, "layer": GAS, "thickness": 2}),
    (gp.Disc, {"center": 100 * X, "u": Y, "v": Z}, {"v": -Z}),
    (gp.Point, {"center": 100 * X}, {"center": 50 * X}),
]


@pytest.mark.parametrize(("kind", "arguments", "changes"), SURFACES)
def test_an_assigned_argument_acts_as_a_given_one(propagate, kind, arguments, changes):
    for name, value in changes.items():
        surface = kind(**arguments)
        for _ in range(3):  # so that the set-up is kept
            propagate(spray(2), surface, field="2T")
        setattr(surface, name, value)
        expected = kind(**arguments | {name: value})
        assert_same_bits(*(propagate(spray(2), each, field="2T") for each in (surface, expected)))
        assert_array_equal(getattr(surface, name), getattr(expected, name))


def test_a_radius_reads_back():
    cylinder = gp.Cylinder(ORIGIN, Z, [100, 200])
    cylinder.radius *= 2
    assert_array_equal(cylinder.radius, [200, 400])
    assert cylinder[1].radius == 400


@pytest.mark.parametrize("order", [list(LAYER), list(LAYER)[::-1]])
def test_half_a_layer_is_refused(propagate, order):
    plane = at_x(10)
    setattr(plane, order[0], LAYER[order[0]])
    with pytest.raises(gp.InputError, match="both layer and thickness"):
        propagate(spray(2), plane, field="2T")
    setattr(plane, order[1], LAYER[order[1]])
    assert_same_bits(*(propagate(spray(2), each, field="2T") for each in (plane, at_x(10, **LAYER))))


def detector():
    return gp.Detector([at_x(10, layer="gas", thickness=1), at_x(20)], materials={"gas": GAS})


EXAMPLES = {
    **{kind.__name__: lambda kind=kind, given=given: kind(**given) for kind, given, _ in SURFACES},
    "Curvilinear": gp.Curvilinear,
    "Surface": lambda: gp.Surface(0, ORIGIN, X, Y),
    "Detector": detector,
    "Box": lambda: gp.Box(ORIGIN, (1, 2, 3), "Fe"),
    "Tube": lambda: gp.Tube(ORIGIN, (1, 2), 3, "Fe"),
    "Cone": lambda: gp.Cone(ORIGIN, ((1, 2), (2, 3)), 3, "Fe"),
    "Tracks": lambda: spray(2),
    "Result": lambda: gp.propagate(spray(2), at_x(10), field="2T", backend="numpy"),
    "Sequences": lambda: gp.Sequences(at_x(10), [0]),
    "FieldMap": lopsided_map,
    "a constant field": lambda: gp.load_field("2T"),
    "a sum of fields": lambda: lopsided_map() + gp.load_field("2T"),
    "Material": lambda: GAS,
    "Particle": lambda: gp.Particle(1),
}


def test_every_public_class_has_an_example():
    classes = {name for name in gp.__all__ if inspect.isclass(getattr(gp, name))}
    assert {name for name in classes if not issubclass(getattr(gp, name), Exception | gp.Status)} <= EXAMPLES.keys()


@pytest.mark.parametrize("name", EXAMPLES)
def test_arguments_can_be_read_and_unknown_names_raise(name):
    example = EXAMPLES[name]()
    for each in (example, copy.deepcopy(example)):
        if name != "Result":  # which no user constructs
            for argument in inspect.signature(type(each)).parameters.values():
                assert argument.kind == argument.VAR_KEYWORD or hasattr(each, argument.name)
        with pytest.raises(AttributeError, match="cov"):
            each.cov = 1
        assert not hasattr(each, "cov")


@pytest.mark.parametrize(
    ("name", "attribute"),
    [
        *(("Detector", each) for each in ("geometry_id", "sensitive", "surfaces", "materials", "volumes")),
        *(("Result", each) for each in ("angles", "facing", "ok", "backend")),
        *(("FieldMap", each) for each in ("b", "checksum")),
        ("a sum of fields", "background"),
        ("Plane", "count"),
        ("Material", "density"),
    ],
)
def test_what_cannot_change_raises(name, attribute):
    example = EXAMPLES[name]()
    with pytest.raises(AttributeError, match=attribute):
        setattr(example, attribute, getattr(example, attribute))


def test_a_detector_cannot_be_changed_in_place():
    copied = pickle.loads(pickle.dumps(detector()))
    assert dict(copied.materials) == {"gas": GAS}
    for array in (copied.geometry_id, copied.sensitive):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_a_subclass_may_add_attributes():
    class Module(gp.Plane):
        pass

    module = Module(ORIGIN, X, Y)
    module.label = "pixel"
    assert module.label == "pixel"


def test_a_slip_is_named():
    with pytest.raises(gp.InputError, match="did you mean 'radius'"):
        gp.Cylinder(ORIGIN, Z, 1).radious = 2


@pytest.mark.parametrize("surface", [gp.Plane(ORIGIN, X, Y), gp.Disc(ORIGIN), gp.Line(), gp.Point()])
def test_a_size_that_would_be_ignored_raises(surface):
    with pytest.raises(gp.InputError, match="has no size"):
        surface.size = 10


def test_a_size_that_counts_can_be_assigned():
    cylinder, path = gp.Cylinder(ORIGIN, Z, 1), gp.PathLength(1)
    cylinder.size = path.size = 10
    assert cylinder.radius == path.length == 10
