"""Whatever is passed, assigned or changed in place is converted or refused before a kernel sees it."""

import contextlib
import dataclasses
import datetime
import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.basics.arrays import SMALL
from gpuprop.keywords import PROPAGATE
from gpuprop.materials.material import BUILT_IN
from gpuprop.transport.propagate import set_up
from gpuprop.transport.route import plan_route
from tests.helpers import ORIGIN, X, Y, Z, assert_same_bits, at_x, spray

AXES, NODES = [[-500.0, 500.0]] * 3, np.ones((2, 2, 2, 3))


def run(tracks, target=None, **options):
    return gp.propagate(tracks, target or at_x(10), **{"field": "2T", "backend": "numpy"} | options)


def unaligned(array):
    shifted = np.frombuffer(bytearray(array.nbytes + 1), array.dtype, offset=1).reshape(array.shape)
    shifted[...] = array
    return shifted


FORMS = {
    "float32": lambda a: a.astype(np.float32),
    "int": lambda a: a.astype(np.int16),
    "swapped": lambda a: a.astype(a.dtype.newbyteorder()),
    "fortran": np.asfortranarray,
    "unaligned": unaligned,
    "list": lambda a: a.tolist(),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_assigned_arrays_are_converted(propagate, form):
    parameters, covariance = np.array([[1.0, 2, 0, 1, 1], [3, 4, 0, 2, -1]]), np.stack([np.eye(5), 4 * np.eye(5)])
    mass, center = np.array([1.0, 2.0]), np.array([[100.0, 0, 0], [200, 0, 0]])
    expected = propagate(gp.Tracks(parameters, at_x(0), covariance, mass=mass), gp.Plane(center, Y, Z), field="2T")
    for tracks in (spray(7), propagate(spray(7), at_x(0), field="2T")):
        target = at_x(1)
        tracks.covariance, tracks.parameters, tracks.mass, target.center = map(
            form, (covariance, parameters, mass, center)
        )
        tracks.surface = at_x(0)
        assert_same_bits(propagate(tracks, target, field="2T"), expected)


def test_an_assigned_result_quantity_is_converted_or_refused():
    result = run(spray(2))
    result.status, result.jacobian = [0, 3], result.jacobian.astype(np.float32)
    assert result.status.dtype == np.uint8 and result.jacobian.dtype == np.float64
    assert_array_equal(result.ok, [True, False])
    for name, value in (("status", [0, 256]), ("steps", [0.5, 1]), ("noise", np.eye(5)), ("settings", 3)):
        with pytest.raises(gp.InputError, match=name):
            setattr(result, name, value)


def test_one_value_for_all_serves_other_parameters():
    tracks = gp.Tracks(spray(2).parameters, at_x(0), np.eye(5), mass=0.5)
    tracks.parameters = spray(4).parameters
    assert_same_bits(run(tracks), run(gp.Tracks(spray(4).parameters, at_x(0), np.eye(5), mass=0.5)))


def test_assigned_axes_are_checked_together():
    plane = at_x(10)
    plane.u = 2 * Z
    with pytest.raises(gp.InputError, match="perpendicular"):
        run(spray(2), plane)
    plane.v = -Y
    assert_same_bits(run(spray(2), plane), run(spray(2), gp.Plane(10 * X, Z, -Y)))


CHANGES = {
    "more parameters": lambda t, s: setattr(t, "parameters", np.ones((500_000, 5))),
    "a sixth parameter": lambda t, s: setattr(t, "parameters", np.ones((6, 6))),
    "fewer masses": lambda t, s: setattr(t, "mass", [1, 2]),
    "fewer ids": lambda t, s: setattr(t, "id", [1, 2]),
    "fewer surfaces": lambda t, s: setattr(t, "surface", at_x(np.ones(2))),
    "reshaped parameters": lambda t, s: setattr(t.parameters, "shape", (5, 6)),
    "flat parameters": lambda t, s: setattr(t.parameters, "shape", (30,)),
    "reshaped covariance": lambda t, s: setattr(t.covariance, "shape", (6, 25)),
    "retyped parameters": lambda t, s: setattr(t.parameters, "dtype", np.int64),
    "retyped covariance": lambda t, s: setattr(t.covariance, "dtype", np.float32),
    "swapped covariance": lambda t, s: setattr(t.covariance, "dtype", t.covariance.dtype.newbyteorder()),
    "a short extra": lambda t, s: t.extra.update(a=[1, 2]),
    "a date": lambda t, s: t.extra.update(a=datetime.date(2020, 1, 1)),
    "a reshaped start": lambda t, s: setattr(t.surface.center, "shape", (3, 1)),
    "a retyped target": lambda t, s: setattr(s.center, "dtype", np.int64),
    "retyped names": lambda t, s: setattr(s.layer, "dtype", np.int32),
    "fewer targets": lambda t, s: setattr(s, "center", np.ones((2, 3))),
    "a skewed axis": lambda t, s: s.u.fill(1),
    "an unknown kind": lambda t, s: s.kind.fill(9),
    "a negative thickness": lambda t, s: setattr(s, "thickness", -1),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # NumPy's own, about setting shape and dtype
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("listed", [False, True])
def test_later_changes_are_refused(propagate, change, listed):
    tracks, target = gp.Tracks(spray(6).parameters, at_x(0), np.tile(np.eye(5), (6, 1, 1))), at_x(10)
    change(tracks, target)
    with pytest.raises(gp.InputError):
        propagate(tracks, [target] if listed else target, field="2T")


def test_changed_sequences():
    targets = gp.Sequences(at_x(np.array([10, 20, 30])), [0, 0, 1])
    targets.track = [0, 1, 1]
    assert_array_equal(run(spray(2), targets).track, [0, 1, 1])
    targets.track[:] = [1, 0, 1]
    with pytest.raises(gp.InputError, match="ascend"):
        run(spray(2), targets)
    targets.track = [0, 1]
    with pytest.raises(gp.InputError, match="3 targets"):
        run(spray(2), targets)


def batch_of(parameters=None, **targets):
    run, tracks = set_up("2T", backend="numpy"), spray(4)
    good = run.batch(tracks, plan_route(tracks, [at_x(1), at_x(2, volume="Si")], None, run.materials).targets)
    origins = good.origins if parameters is None else good.origins._replace(parameters=parameters)
    return dataclasses.replace(good, origins=origins, targets=dataclasses.replace(good.targets, **targets))


@pytest.mark.parametrize(
    "targets",
    [
        {"surface_of": np.arange(8)},
        {"surface_of": -np.ones(8, int)},
        {"surface_of": np.zeros(8, np.int32)},
        {"first_leg": np.array([0, 4, 2, 6, 8])},
        {"first_leg": np.array([0, 2, 4, 8])},
        {"volume": np.array([[0.0], [99]])},
        {"volume": np.array([[0.0], [np.nan]])},
    ],
)
def test_no_index_reaches_beyond_its_table(targets):
    with pytest.raises(gp.InputError, match=r"must|not in the table"):
        batch_of(**targets)


@pytest.mark.parametrize("form", [*FORMS.values(), lambda a: a[:3], lambda a: a[:, :4].copy(), lambda a: a[::-1]])
def test_a_batch_takes_one_layout_only(form):
    batch_of(np.ones((4, 5)))
    with pytest.raises(gp.InputError, match="parameters must"):
        batch_of(form(np.ones((4, 5))))


@pytest.mark.cuda
def test_device_arrays_are_converted_and_checked():
    import cupy

    good = cupy.asarray(np.ones((4, 5)))
    batch_of(good)
    for bad in (good.astype(np.float32), good[::-1], good[:3]):
        with pytest.raises(gp.InputError, match="parameters must"):
            batch_of(bad)
    tracks = gp.Tracks(cupy.asarray(spray(4).parameters), at_x(0))
    tracks.covariance = cupy.asarray(np.eye(5, dtype=np.float32))
    expected = run(gp.Tracks(spray(4).parameters, at_x(0), np.eye(5)), backend="cuda")
    assert_array_equal(run(tracks, backend="cuda").covariance.get(), expected.covariance)


def test_small_arrays_are_copied_and_large_ones_are_not():
    center, covariance, planes = np.zeros(3), np.eye(5), []
    for center[0] in (10, 20, 30):
        planes.append(gp.Plane(center, Y, Z))
    tracks = gp.Tracks(spray(1).parameters, at_x(0), covariance)
    covariance *= 2
    assert_allclose(run(tracks, planes).free_parameters[:, 0], [10, 20, 30])
    assert_array_equal(tracks.covariance[0], np.eye(5))
    large = np.ones((SMALL // 40 + 1, 5))
    assert np.shares_memory(gp.Tracks(large, at_x(0)).parameters, large)
    assert gp.Tracks(unaligned(large), at_x(0)).parameters.flags.aligned


def test_a_result_stays_where_it_ended_when_its_target_moves():
    plane = at_x(10)
    result = run(spray(2), plane)
    plane.center[0] = 20
    plane.u = -Y
    assert_array_equal([result.surface.center, result.surface.u], [10 * X, Y])


def test_a_map_moves_with_its_axes(propagate):
    nodes = np.random.default_rng(0).normal(size=NODES.shape)
    field, wider = gp.FieldMap(AXES, nodes), gp.FieldMap(2 * np.array(AXES), nodes)
    assert propagate(spray(2), at_x(700), field=field).settings["field_checksum"] != wider.checksum
    field.axes = wider.axes
    assert field.checksum == wider.checksum == pickle.loads(pickle.dumps(field)).checksum
    assert_same_bits(*(propagate(spray(2), at_x(700), field=each) for each in (field, wider)))
    for name, value in (("axes", [[0, 1, 2]] * 3), ("outside", "Zero"), ("b", nodes), ("geometry", "rz"), ("name", 1)):
        with pytest.raises(gp.InputError, match=name):
            setattr(field, name, value)


def test_text_and_numbers_held_as_objects_become_plain_columns(tmp_path):
    extra = {"label": np.array(["a", "bc"], object), "hits": np.array([1, 2], object)}
    gp.write_tracks(tmp_path / "a.h5", gp.Tracks(spray(2).parameters, at_x(0), extra=extra))
    assert {name: column.tolist() for name, column in gp.read_tracks(tmp_path / "a.h5").extra.items()} == {
        "label": ["a", "bc"],
        "hits": [1, 2],
    }


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gp.FieldMap(AXES, np.ma.masked_array(NODES, np.arange(24) == 5)), "masked"),
        (lambda: gp.FieldMap(AXES, list(np.ma.masked_array(NODES, np.arange(24) == 15))), "not finite"),
        (lambda: run(spray(1), time="False"), "time must be true or false"),
        (lambda: run(spray(1), material=["Si", "Fe"]), "volume"),
        (lambda: run(spray(1), materials={"mine": "Si"}), "Material"),
        (lambda: gp.Tracks(np.ones(5), at_x(0), extra={"t": [datetime.datetime(2020, 1, 1)]}), r"extra\['t'\]"),
        (lambda: gp.Tracks(np.ones(5), at_x(0), extra={"t": np.zeros(1, "datetime64[s]")}), r"extra\['t'\]"),
        (lambda: gp.Tracks(np.ones(5), at_x(0), extra={1: [2]}), "must be text"),
        (lambda: gp.Tracks(np.ones(5), at_x(0), id=np.ma.masked_array([1], [True])), "masked"),
        (lambda: gp.Sequences([at_x(1)], [0]), "one surface object"),
        (lambda: at_x(1, layer=14, thickness=1), "a material or its name"),
    ],
)
def test_wrong_types_are_named(make, message):
    with pytest.raises(gp.InputError, match=message):
        make()


NEVER_RIGHT = [object(), [[1, 2], [3]], [object()], {"a": object()}, np.zeros(3, "datetime64[s]")]
DOUBTFUL = [None, "False", b"x", 1.5, -1, 10**400, True, [], ["a", "b"], np.ones(2), np.array("a"), datetime.date.min]
MATERIAL = {"layer": "Si", "thickness": 1, "volume": "air"}
CALLS = [
    (gp.propagate, {"tracks": spray(1), "target": at_x(0), "field": "2T", **PROPAGATE.defaults, "backend": "numpy"}),
    (
        gp.load_field,
        {name: p.default for name, p in inspect.signature(gp.load_field).parameters.items()} | {"field": "2T"},
    ),
    (
        gp.Tracks,
        {
            "parameters": np.ones(5),
            "surface": at_x(0),
            **dict.fromkeys(["covariance", "id", "mass", "charge", "extra"]),
        },
    ),
    (gp.Tracks.from_momentum, {"position": ORIGIN, "momentum": X, "charge": 1, "time": 0, "field": None}),
    (gp.Surface, {"kind": 0, "center": ORIGIN, "u": X, "v": Y, "size": 0, **MATERIAL}),
    (gp.Cylinder, {"center": ORIGIN, "axis": Z, "radius": 1, "u": None}),
    (gp.Sequences, {"surfaces": at_x(1), "track": [0], "extra": None}),
    (gp.FieldMap, {"axes": AXES, "b": NODES, "outside": "stop", "name": "map"}),
    (gp.Particle, {"mass": 1, "charge": 1}),
    (gp.Material, dataclasses.asdict(BUILT_IN[0])),
]


@pytest.mark.filterwarnings("ignore::gpuprop.GpupropWarning")
@pytest.mark.parametrize(("function", "good"), CALLS, ids=[function.__name__ for function, _ in CALLS])
def test_no_argument_gives_a_raw_error(function, good):
    function(**good)
    for name in good:
        for value in NEVER_RIGHT:
            with pytest.raises(gp.InputError):
                function(**good | {name: value})
        for value in DOUBTFUL:
            with contextlib.suppress(gp.InputError):
                function(**good | {name: value})


def test_settings_that_were_accepted_do_not_excuse_equal_ones_of_another_type():
    assert set_up("2T", backend="numpy", max_steps=1).settings.max_steps == 1
    for value in (True, 1.0):
        with pytest.raises(gp.InputError, match="max_steps"):
            set_up("2T", backend="numpy", max_steps=value)
