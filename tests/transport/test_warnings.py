"""Set-ups that run with a warning, and their neighbours that run without. Any other warning is an error here."""

import dataclasses
import warnings

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.materials.material import BUILT_IN
from tests.helpers import ORIGIN, Z, at_x, from_origin, spray

BARREL = gp.Cylinder(ORIGIN, Z, 100, layer="Si", thickness=0.3)


def run(target, tracks=None, **options):
    return gp.propagate(tracks or spray(2), target, field="2T", backend="numpy", **options)


def test_a_layer_taken_twice(propagate):
    with pytest.warns(gp.GpupropWarning, match="navigate") as caught:
        propagate(spray(2), [BARREL, BARREL], field="2T")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("target", [BARREL, [BARREL, at_x(200)]])
def test_a_layer_taken_again_by_the_next_call(target):
    first = run(BARREL)
    with pytest.warns(gp.GpupropWarning, match="navigate"):
        run(target, first)


def test_legs_of_no_length_that_repeat_no_layer():
    bare, copper = (gp.Cylinder(ORIGIN, Z, 100, **layer) for layer in ({}, {"layer": "Cu", "thickness": 0.3}))
    assert (run([bare, bare, BARREL, copper]).path_length == 0).sum() == 6
    assert (run(BARREL, run(BARREL), direction="backward").path_length == 0).all()
    start = at_x(0, layer="Si", thickness=0.3)
    assert (run([start], gp.Tracks(spray(2).parameters, start)).path_length == 0).all()


@pytest.mark.parametrize(
    ("layer", "thickness", "name"),
    [
        ("Fe", 1000, "Fe"),
        ("air", 1000, "air"),
        (["Si", "pb"], 20, "Pb"),
        ("Fe", [1, 20], "Fe"),
        (dataclasses.replace(BUILT_IN[0], name="dense", radiation_length=1.0), 2, "dense"),
    ],
)
def test_a_thick_layer_with_scattering(layer, thickness, name):
    target = at_x(10, layer=layer, thickness=thickness)
    with pytest.warns(gp.GpupropWarning, match=f"a layer of {name} "):
        run(target, scattering="highland")
    run(target)


@pytest.mark.parametrize("sensitive", [True, False])
def test_navigation_warns_of_the_thick_layers_that_it_crosses(sensitive):
    copper, missed = at_x(10, layer="Cu", thickness=1000), at_x(20, layer="Pb", thickness=50, bounds=(900, 990, 0, 9))
    detector = gp.Detector([copper, missed, at_x(30, layer="Si", thickness=1)], sensitive=[sensitive, True, True])
    tracks, options = from_origin(0.2), {"field": "2T", "backend": "numpy"}
    with pytest.warns(gp.GpupropWarning, match="a layer of Cu ") as caught:
        gp.navigate(tracks, detector, scattering="highland", **options)
    assert [warning.filename for warning in caught] == [__file__]
    gp.navigate(tracks, detector, **options)
    gp.navigate(tracks, detector, scattering="highland", interactions=False, **options)
    gp.navigate(from_origin(0.2, surface=at_x(15.0)), detector, scattering="highland", **options)


def test_each_layer_is_held_to_its_own_radiation_length():
    assert run(at_x(10, layer=["Si", "Pb"], thickness=[20, 1]), scattering="highland").ok.all()


@pytest.mark.parametrize("options", [{"scattering": "highland"}, {"straggling": True}])
def test_noise_without_material(options):
    with pytest.warns(gp.GpupropWarning, match="without material"):
        assert not np.any(run([at_x(10), at_x(20)], **options).noise)
    run([at_x(10), at_x(20, volume="air")], **options)
    run(at_x(10, volume="none"), **options)


def test_a_file_job_warns_once(tmp_path):
    gp.write_tracks(tmp_path / "in.h5", spray(8))
    options = {"field": "2T", "scattering": "highland", "backend": "numpy", "chunk_size": 1}
    with warnings.catch_warnings(record=True, action="default", category=gp.GpupropWarning) as caught:
        gp.propagate_file(tmp_path / "in.h5", tmp_path / "out.h5", to=at_x(10), **options)
    assert len(caught) == 1 and "without material" in str(caught[0].message)
