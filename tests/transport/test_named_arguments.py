"""propagate and navigate take what the command line takes."""

import inspect

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.io.fields.load import save_field

TRACKS = gp.Tracks([[0.1, -2, 0.3, 1.2, 0.5], [0, 5, -2, 1.0, -1.2]], gp.Line())
BARREL = gp.Cylinder((0, 0, 0), (0, 0, 1), 100, layer="Si", thickness=1)
NAME = "cylinder:r=100,layer=Si,thickness=1"


def ends(target, **options):
    return gp.propagate(TRACKS, target, **{"field": "2T", "backend": "numpy", **options}).parameters


def test_surfaces_as_text():
    np.testing.assert_array_equal(ends(NAME), ends(BARREL))
    np.testing.assert_array_equal(ends([NAME, gp.Line(), "path:s=5"]), ends([BARREL, gp.Line(), gp.PathLength(5)]))
    with pytest.raises(gp.InputError, match="did you mean 'cylinder'"):
        ends("cylindre:r=100")


def test_a_maps_path(tmp_path):
    field = gp.FieldMap([np.linspace(-300, 300, 3)] * 3, np.broadcast_to([0, 0.5, 1.0], (3, 3, 3, 3)))
    save_field(tmp_path / "map.h5", field, overwrite=False)
    for path in (tmp_path / "map.h5", str(tmp_path / "map.h5")):
        np.testing.assert_array_equal(ends(BARREL, field=path), ends(BARREL, field=field))


def test_mass_and_charge():
    np.testing.assert_array_equal(ends(BARREL, mass=3.7, charge=2), ends(BARREL, particle=gp.Particle(3.7, 2)))
    assert (ends(BARREL, mass=3.7)[:, 4] != ends(BARREL)[:, 4]).all()
    for options in ({"charge": 2}, {"mass": 1, "particle": "pion"}):
        with pytest.raises(gp.InputError, match="either a particle"):
            ends(BARREL, **options)


def test_a_detectors_path(tmp_path):
    path = tmp_path / "layers.txt"
    path.write_text("1 PIPE -1 1 0.05 0.001 0.35 2 0 1.57 1e-5 1e-5 1\n")
    options = {"field": "2T", "backend": "numpy"}
    found = gp.navigate(TRACKS, path, mass=0.9, **options)
    expected = gp.navigate(TRACKS, gp.read_detector(path), particle=gp.Particle(0.9), **options)
    assert len(found) == 2
    np.testing.assert_array_equal(found.parameters, expected.parameters)


def test_help_shows_every_keyword():
    assert {"tolerance", "mass", "charge"} <= inspect.signature(gp.propagate).parameters.keys()
    assert {"max_turns", "mass"} <= inspect.signature(gp.navigate).parameters.keys()
    assert "tolerance: the error" in gp.propagate.__doc__
