"""Small calls of one form keep their set-up, which no result, error or warning may show."""

import gc
import pickle
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.backends.cpu.backend import CpuBackend
from gpuprop.fields import ConstantField
from gpuprop.fields.grid import nodes_of, table_of
from gpuprop.materials.material import find_material
from gpuprop.result import QUANTITIES
from gpuprop.surfaces import Kind
from gpuprop.surfaces.surface import RANKS
from gpuprop.transport import call_cache
from gpuprop.transport.propagate import propagate as from_scratch

X, Y, Z = np.eye(3)
SI, FE = find_material("Si", {}), find_material("Fe", {})


@pytest.fixture(autouse=True)
def full_runs(monkeypatch):
    """Counts the calls that were set up from scratch."""
    runs, run = [], CpuBackend.run
    monkeypatch.setenv("GPUPROP_BUILD", "debug")  # a set-up is kept only once no other build will follow
    monkeypatch.setattr(call_cache, "_cache", {})
    monkeypatch.setattr(CpuBackend, "run", lambda self, batch: runs.append(batch.count) or run(self, batch))
    return runs


def tracks_of(seed=0, count=1, momentum=2.0, **columns):
    rng = np.random.default_rng(seed)
    parameters = [0, 0, 0, 1.5, 1 / momentum] + rng.normal(size=(count, 5)) * [1, 1, 0.1, 0.1, 0.01 / momentum]
    return gp.Tracks(parameters, gp.Plane(rng.normal(size=3), Y, Z), np.diag(rng.uniform(1e-6, 1e-5, 5)), **columns)


def at_x(x, **material):
    return gp.Plane(np.multiply.outer(x, X), Y, Z, **material)


def map_of(strength=2.0):
    b = np.zeros((4, 4, 4, 3))
    b[..., 2] = strength + np.arange(4)[:, None, None] / 10
    return gp.FieldMap([np.linspace(-900, 900, 4)] * 3, b)


def outcome(call, tracks, target, options):
    """All that a caller can see."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call(tracks, target, **{"field": "2T", "backend": "cpu"} | options)
        except (gp.InputError, TypeError) as error:
            return {"error": repr(error)}
    arrays = {name: getattr(result, name) for name in ("parameters", "covariance", "id", "mass", "charge", *QUANTITIES)}
    arrays |= {f"surface {name}": getattr(result.surface, name) for name in RANKS} | result.extra
    seen = {name: (each.dtype, each.shape, each.tobytes()) for name, each in arrays.items() if each is not None}
    told = [(str(each.message), each.filename) for each in caught]
    return seen | {"settings": repr(result.settings), "type": type(result.surface), "warnings": told}


def agreed(tracks, target, **options):
    """The outcome, which is the same from scratch, when the set-up is kept, and when it is used."""
    outcomes = [outcome(gp.propagate, tracks, target, options) for _ in range(3)]
    assert outcomes == [outcome(from_scratch, tracks, target, options)] * 3
    return outcomes[0]


def sloped(seed):
    parameters = tracks_of(seed, 2).parameters * [1, 1, 1, 0.1, 1]
    return gp.Tracks(parameters, at_x(0.0), np.eye(5), angles="slopes", facing=[1, (-1) ** seed])


CALLS = {
    "one track": lambda i: (tracks_of(i), at_x(100.0 + i), {}),
    "own targets": lambda i: (tracks_of(i, 9), at_x(100.0 + i + np.arange(9)), {"field": "odd-approx"}),
    "a cylinder": lambda i: (tracks_of(i, 3), gp.Cylinder(i * X, Z, 50.0 + i), {}),
    "a path": lambda i: (tracks_of(i, 2), gp.PathLength(10.0 + i), {}),
    "layers": lambda i: (tracks_of(i, 2), [at_x(50.0 * k + i, layer=SI, thickness=k + i) for k in (1, 2, 3)], {}),
    "columns": lambda i: (
        tracks_of(i, 2, id=[i, 7], mass=1 + i, extra={"w": [i, 0.5]}),
        at_x(90.0),
        {"material": "Si"},
    ),
    "a particle": lambda i: (
        tracks_of(i, 2, charge=[i % 2, -1]),
        at_x(90.0),
        {"material": "Si", "particle": gp.Particle(0.5)},
    ),
    "own materials": lambda i: (tracks_of(i), at_x(90.0, volume="a"), {"materials": {"a": FE}}),
    "time": lambda i: (tracks_of(i), at_x(90.0), {"time": True}),
    "slopes": lambda i: (sloped(i), at_x(90.0), {}),
    "a result": lambda i: (from_scratch(tracks_of(i), at_x(9.0 + i), field="2T", backend="numpy"), at_x(90.0), {}),
}


@pytest.mark.parametrize("name", CALLS)
def test_new_objects_with_other_floats_use_the_kept_set_up(name, full_runs):
    calls = [CALLS[name](i) for i in range(6)]
    got = [outcome(gp.propagate, *call) for call in calls]
    assert len(full_runs) == 2
    assert got == [outcome(from_scratch, *call) for call in calls]
    assert len({each["parameters"] for each in got}) == 6


def test_every_edit_of_tracks_and_surfaces_is_seen():
    tracks, target = tracks_of(0, 2, mass=[0.1, 0.2], charge=[1, 1]), at_x(100.0, volume="Si")
    tracks.covariance = tracks.covariance.copy()
    edits = [
        (tracks.parameters, 0.4),
        (tracks.covariance, 1e-3),
        (tracks.mass, 0.9),
        (tracks.charge, 2),
        (tracks.surface.center, 3),
        (tracks.surface.u, -Y),
        (tracks.surface.kind, Kind.disc),
        (target.center, 70),
        (target.v, [0.1, 0, 2]),
        (target.volume, "Fe"),
        (target.kind, Kind.line),
        (tracks.mass, 0.000511),
    ]
    before = agreed(tracks, target)
    for array, value in edits:
        array[...] = value
        now = agreed(tracks, target)
        assert now["covariance"] != before["covariance"]
        before = now


@pytest.mark.parametrize(
    "spoil",
    [
        lambda tracks, target: setattr(tracks.parameters, "dtype", np.int64),
        lambda tracks, target: setattr(tracks, "covariance", np.eye(6)),
        lambda tracks, target: tracks.extra.update(w=[1, 2, 3]),
        lambda tracks, target: setattr(tracks.surface.u, "dtype", np.int64),
        lambda tracks, target: setattr(target.center, "shape", (3, 1)),
        lambda tracks, target: target.center.fill(1.0),  # a path length takes none
        lambda tracks, target: target.size.fill(np.nan),
        lambda tracks, target: target.kind.fill(99),
    ],
)
def test_spoilt_objects_are_refused(spoil):
    tracks, target = tracks_of(), gp.PathLength(10.0)
    assert "error" not in agreed(tracks, target)
    spoil(tracks, target)
    assert "InputError" in agreed(tracks, target)["error"]


@pytest.mark.parametrize(
    ("name", "good", "others"),
    [
        ("threads", 1, [True, 1.0, np.True_, np.float64(1), np.array(1), [1]]),
        ("max_steps", 1, [True, 1.0, np.float32(1)]),
        ("tolerance", 1, [True, np.True_, np.array(1.0), 1 + 0j]),
        ("jacobian", True, [1 + 0j, [True], np.array(True)]),
        ("particle", 13, [13.0, (13,), [13]]),
        ("materials", {"a": SI}, [{"a": 1}, {1: SI}, 3]),
    ],
)
def test_a_value_that_equals_a_good_one_is_still_refused(name, good, others):
    assert "error" not in agreed(tracks_of(), at_x(9.0), **{name: good})
    for value in others:
        assert "InputError" in agreed(tracks_of(), at_x(9.0), **{name: value})["error"]


def test_an_unknown_keyword_is_refused():
    assert "tolerence" in agreed(tracks_of(), at_x(9.0), tolerence=1)["error"]
    with pytest.raises(TypeError):
        gp.propagate(tracks_of(), at_x(9.0), field="2T", tolerence=1)


def test_edits_of_materials_and_of_a_mutable_keyword_are_seen():
    class Name:
        text = "muon"

        def __str__(self):
            return self.text

    materials, name = {"a": SI}, Name()
    seen = [agreed(tracks_of(), at_x(90.0, volume="a"), materials=materials)]
    materials["a"] = FE
    seen.append(agreed(tracks_of(), at_x(90.0, volume="a"), materials=materials))
    for density in (1.0, 3.0):  # namesakes that the surface holds
        seen.append(agreed(tracks_of(), at_x(90.0, volume=gp.Material(**vars(SI) | {"density": density}))))
    for name.text in ("electron", "muon"):
        seen.append(agreed(tracks_of(), at_x(80.0), material="Si", particle=name))
    assert len({each["parameters"] for each in seen}) == len(seen)


@pytest.mark.parametrize("placed", [False, True])
def test_every_edit_of_a_map_is_seen(placed):
    grid = map_of()
    field = grid.placed(X) if placed else grid
    seen = [agreed(tracks_of(), at_x(500.0), field=field)]
    edits = (grid, "axes", [axis / 2 for axis in grid.axes]), (field, "name", "other"), (field, "outside", "zero")
    for edit in edits:
        setattr(*edit)
        seen.append(agreed(tracks_of(), at_x(500.0), field=field))
        assert seen[-1] != seen[-2]
    nodes_of(grid).dtype = np.int32
    assert "no longer fit" in agreed(tracks_of(), at_x(500.0), field=field)["error"]


def test_an_edit_of_a_constant_field_is_seen():
    field = ConstantField(Z)
    before = agreed(tracks_of(), at_x(500.0), field=field)
    field.b, field.name = 2 * Z, field.name
    assert agreed(tracks_of(), at_x(500.0), field=field)["parameters"] != before["parameters"]


def test_a_map_whose_tables_were_rebuilt_is_read_where_they_now_lie():
    field = map_of()
    field.interpolation = "cubic"
    before = agreed(tracks_of(), at_x(500.0), field=field)
    table = weakref.ref(table_of(field))
    field.axes = field.axes
    assert table() is None
    assert agreed(tracks_of(), at_x(500.0), field=field) == before


def test_warnings_follow_the_floats_of_each_call():
    def told(tracks, target, **options):
        return " ".join(message for message, _ in agreed(tracks, target, **options)["warnings"])

    assert "add nothing" in told(tracks_of(), at_x(9.0), scattering="highland")
    for thickness in (1.0, 93.0, 94.0, 1.0):
        target = at_x(9.0, layer="Si", thickness=thickness)
        assert ("radiation length" in told(tracks_of(), target, scattering="highland")) == (thickness == 94)
    for x in (20.0, 9.0, 20.0):
        first, second = (at_x(each, layer="Si", thickness=1.0) for each in (9.0, x))
        assert ("twice" in told(tracks_of(), [first, second])) == (x == 9)
        assert ("twice" in told(gp.propagate(tracks_of(), first, field="2T"), second)) == (x == 9)
    for momentum, mass in ((2, 0.1057), (20, 0.1057), (900, 0.1057), (900, 0.9), (20, 0.1057), (900, 0.1057)):
        said = told(tracks_of(0, 2, momentum, mass=mass), at_x(90.0), material="Si")
        assert ("radiation is" in said) == (momentum == 900 and mass < 0.9)


@pytest.mark.parametrize("listed", [False, True])
def test_results_share_nothing_with_each_other_or_with_their_target(listed):
    surface = at_x(50.0, layer="Si", thickness=1.0, bounds=(-9, 9, -9, 9))
    call = tracks_of(), [surface] if listed else surface, {}
    expected = agreed(*call[:2])
    spoilt, kept = (gp.propagate(*call[:2], field="2T", backend="cpu") for _ in range(2))
    for array in [*vars(spoilt.surface).values(), *vars(spoilt).values()]:
        if isinstance(array, np.ndarray):
            array[...] = 3
    spoilt.settings.clear()
    spoilt.extra["w"] = np.ones(1)
    assert outcome(gp.propagate, *call) == expected and surface.bounds[0] == -9
    surface.center[0], surface.layer[...], surface.bounds[0] = 70.0, "Fe", -1
    gp.propagate(*call[:2], field="2T", backend="cpu")
    for each in (pickle.loads(pickle.dumps(kept)), kept):
        assert outcome(lambda *_, each=each, **__: each, *call) == expected
    assert listed or kept.surface.bounds[0] == -9


def test_threads_get_their_own_answers():
    calls = [(tracks_of(i, 20), at_x(100.0 + i)) for i in range(8)]
    expected = [from_scratch(*call, field="2T", backend="cpu").covariance.tobytes() for call in calls]

    def repeated(call):
        return {gp.propagate(*call, field="2T", backend="cpu").covariance.tobytes() for _ in range(100)}

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(repeated, calls)) == [{each} for each in expected]


def test_what_is_kept_is_bounded_and_keeps_no_argument_alive(monkeypatch):
    field, tracks, target = map_of(), tracks_of(0, 3000), at_x(100.0 + np.arange(3000))
    agreed(tracks[:2], target[:2], field=field)
    assert any(call_cache._cache.values())
    arrays = field.b.base, tracks.parameters, target.center
    alive = [weakref.ref(each if each.base is None else each.base) for each in arrays]
    del field, tracks, target, arrays
    gc.collect()
    assert [each() for each in alive] == [None] * 3
    monkeypatch.setattr(call_cache, "MOST_ENTRIES", 4)
    for strength in range(1, 10):  # a new map may lie where a dead one did
        agreed(tracks_of(0, 2), at_x(100.0 + np.arange(2)), field=map_of(strength))
        assert len(call_cache._cache) <= 4
