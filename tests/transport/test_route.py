"""The tables that a backend is given, and the result that is built around its arrays."""

import copy
import dataclasses
import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.backends.targets import VACUUM
from gpuprop.materials import catalogue, names
from gpuprop.materials.catalogue import as_catalogue
from gpuprop.materials.coefficients import Coefficients, coefficients
from gpuprop.materials.material import find_material
from gpuprop.surfaces import Kind
from gpuprop.surfaces.table import join
from gpuprop.transport.route import plan_route
from tests.helpers import ORIGIN, Z, at_x, spray

SILICON = find_material("Si", {})


def alloy(number):
    return dataclasses.replace(SILICON, name=f"alloy{number}", density=1.0 + number)


def route_of(target, count=2, material=None, own=None):
    return plan_route(spray(count), target, find_material(material, {}), as_catalogue(own))


def names_by_leg(route, role):
    targets = route.targets
    rows = getattr(targets, role)[:, 0].astype(int)
    if len(rows) > 1 and targets.surface_of is not None:
        rows = rows[targets.surface_of]
    for row in set(rows) - {VACUUM}:
        assert Coefficients(*targets.materials[row]) == coefficients(route.materials[row])
    return [route.materials[row].name if row else None for row in np.broadcast_to(rows, route.legs)]


def run(target, count=2, **options):
    return gp.propagate(spray(count), target, field="2T", backend="numpy", **options)


def test_a_list_of_shared_surfaces_is_a_short_table():
    surfaces = [at_x(10, layer="si", thickness=1), gp.Cylinder(ORIGIN, Z, 50, volume="none"), at_x(90, volume="Fe")]
    route = route_of(surfaces, material="air")
    targets = route.targets
    assert_array_equal(targets.first_leg, [0, 3, 6])
    assert_array_equal(targets.surface_of, [0, 1, 2, 0, 1, 2])
    assert_array_equal(targets.kind, [[Kind.plane], [Kind.cylinder], [Kind.plane]])
    assert_array_equal(targets.size, [[0], [50], [0]])
    assert names_by_leg(route, "layer") == ["Si", None, None] * 2
    assert names_by_leg(route, "volume") == ["air", None, "Fe"] * 2
    assert targets.has_layers and targets.has_volumes
    nothing = coefficients(SILICON)._replace(strength=0, inverse_radiation_length=0)
    assert Coefficients(*targets.materials[VACUUM]) == nothing


def test_columns_with_one_value_keep_one_row():
    targets = route_of([at_x(np.array([10, 20])), at_x(30)]).targets
    assert targets.surface_of is None and not targets.has_layers and not targets.has_volumes
    assert_array_equal(targets.center[:, 0], [10, 30, 20, 30])
    assert {len(getattr(targets, name)) for name in ("kind", "u", "v", "size", "thickness", "layer", "volume")} == {1}


@pytest.mark.parametrize("count", [0, 1, 3])
def test_every_form_gives_ordered_floats(count):
    strided = at_x(np.arange(2.0 * count), layer=["Si", "Fe"] * count, thickness=np.ones(2 * count))[::2]
    for target in (strided, at_x(1), [at_x(1)], [strided, at_x(2)], gp.Sequences(strided, np.arange(count))):
        route = route_of(target, count)
        for name in ("kind", "center", "u", "v", "size", "thickness", "layer", "volume"):
            column = getattr(route.targets, name)
            assert column.dtype == np.float64 and column.flags.c_contiguous
            assert column.shape in [(rows, 3 if name in ("center", "u", "v") else 1) for rows in (1, route.legs)]


def test_a_track_may_have_no_legs():
    assert_array_equal(route_of(gp.Sequences(at_x(1), [1, 1, 3]), 5).targets.first_leg, [0, 0, 2, 2, 3, 3])


def test_codes_survive_slicing_and_joining(monkeypatch):
    first = at_x(1, layer=[alloy(0), "Fe", None, alloy(1)], thickness=1)
    second = at_x(2, layer=["alloy1", "mine"], thickness=1, volume=alloy(2))
    monkeypatch.setattr(names, "encode", None)
    route = route_of(join([first[::-1], second], [4, 2])[[0, 2, 3, 4, 5, 1]], 6, own={"mine": alloy(3)})
    assert names_by_leg(route, "layer") == ["alloy1", "Fe", "alloy0", "alloy1", "alloy3", None]
    assert names_by_leg(route, "volume") == [None, None, None, "alloy2", "alloy2", None]


@pytest.mark.parametrize("count", [2, 40_000])
def test_names_may_be_changed_in_place(count):
    surface = at_x(1, layer=np.full(count, "Si"), thickness=1, volume="Fe")
    tail = surface[-2:]
    assert names_by_leg(route_of(surface, count), "layer")[-1] == "Si"
    surface.layer[-1], surface.volume[...] = "Pb", "Cu"
    for each in (surface[-2:], tail, surface):
        route = route_of(each, each.count)
        assert names_by_leg(route, "layer")[-2:] == ["Si", "Pb"] and names_by_leg(route, "volume")[0] == "Cu"


def test_only_names_in_use_must_be_known():
    surface = at_x(1, volume=["Si", "Fe", "Sillicon"])
    assert names_by_leg(route_of(surface[:2]), "volume") == ["Si", "Fe"]
    with pytest.raises(gp.InputError, match="unknown material 'Sillicon'"):
        route_of(surface[1:])


def test_refusals():
    with pytest.raises(gp.InputError, match="cannot carry a layer"):
        route_of([at_x(1), gp.Line(layer="Si", thickness=1)])
    assert route_of([at_x(1, layer="Si", thickness=1), gp.Line()]).targets.has_layers
    with pytest.raises(gp.InputError, match="two different materials"):
        route_of([at_x(1, volume=alloy(1)), at_x(2, volume=dataclasses.replace(alloy(2), name="alloy1"))])


def test_a_second_call_does_no_work_for_each_material(monkeypatch):
    own = {f"alloy{number}": alloy(number) for number in range(4)}
    targets = [at_x(1, volume=list(own)[:2]), at_x(2, volume=[alloy(7), alloy(8)])]
    table = route_of(targets, own=own).targets.materials
    with monkeypatch.context() as patch:
        patch.setattr(catalogue, "coefficient_table", None)
        assert route_of(targets, own=dict(own)).targets.materials is table
    own["alloy0"] = alloy(9)
    assert names_by_leg(route_of(targets, own=own), "volume") == ["alloy9", "alloy7", "alloy1", "alloy8"]
    recorded = json.loads(run(at_x(1), materials=own).settings["material_definitions"])
    assert [gp.Material(**each) for each in recorded] == list(own.values())


@pytest.mark.parametrize("twin", [copy.copy, copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))])
def test_a_results_surface_is_built_late_from_what_was_given(twin):
    targets = [at_x(10, layer=alloy(1), thickness=1), at_x(20)]
    result = run(targets, scattering="highland")
    targets[0].center[0], targets[0].layer, targets[1].volume = 99, "Fe", "Pb"
    for each in (twin(result), result):
        assert "surface" not in vars(each)
        assert_array_equal(each.surface.center[:, 0], [10, 20, 10, 20])
        assert each.surface.layer.tolist() == ["alloy1", ""] * 2 and each.surface.volume.tolist() == [""] * 4
        assert each.surface is each.surface
    assert names_by_leg(route_of(result.surface, 4), "layer") == ["alloy1", None] * 2


def test_the_planes_of_path_targets_lie_where_the_tracks_ended():
    result = run([gp.PathLength(30), at_x(100)])
    ends = result.free_parameters[::2].copy()
    result.free_parameters[:] = 0
    surface = pickle.loads(pickle.dumps(result)).surface[::2]
    assert_array_equal(surface.center, ends[:, :3])
    assert_allclose(np.cross(surface.u, surface.v), ends[:, 3:6], atol=1e-14)


@pytest.mark.cuda
def test_device_columns_stay_on_the_device():
    import cupy

    own = gp.Cylinder(ORIGIN, Z, cupy.asarray([10.0, 20.0]))
    shared = gp.Cylinder(ORIGIN, Z, cupy.asarray(30.0))
    for target, sizes in ((own, [10, 20]), ([own, shared], [10, 30, 20, 30]), ([shared, at_x(1)], [30, 0])):
        assert_array_equal(route_of(target).targets.size.get()[:, 0], sizes)


def test_a_surface_that_was_pickled_without_codes_gets_them():
    surface = at_x(1, layer=[alloy(1), "Fe"], thickness=1)
    del surface._coded
    assert names_by_leg(route_of(pickle.loads(pickle.dumps(surface))), "layer") == ["alloy1", "Fe"]
