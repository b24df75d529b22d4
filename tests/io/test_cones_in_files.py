"""Cones in files of tracks, in tables and in detector files."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import ORIGIN, X, Y, Z
from tests.io.detectors import acts_files as files

CONE = gp.ConeSurface(-100 * Z, Z, 0.5, Y)
PARAMETERS = [[10.0, 50, 0.1, 1.2, 0.5], [-5, -40, 2.0, 1.9, -1]]
NUMPY = {"field": "none", "backend": "numpy"}


def version_of(path):
    with h5py.File(path) as file:
        return file.attrs["format_version"]


def assert_on_cone(surface):
    assert (surface.kind == 6).all() and (surface.size == 0.5).all()
    assert (surface.center == CONE.center).all() and (surface.u == Y).all() and (surface.v == Z).all()


def across(phi):
    return gp.Tracks([[0, 0, each, np.pi / 2, 1] for each in phi], gp.Line())


def test_a_file_of_version_4_opens():
    tracks = gp.read_tracks(Path(__file__).parent / "version_4" / "cone.h5")
    assert_array_equal(tracks.parameters, PARAMETERS)
    assert_on_cone(tracks.surface)


@pytest.mark.parametrize(("start", "target", "version"), [(CONE, None, 4), (gp.Line(), CONE, 4), (gp.Line(), None, 1)])
def test_only_a_file_with_a_cone_has_the_new_version(tmp_path, start, target, version):
    gp.write_tracks(tmp_path / "a.h5", gp.Tracks(PARAMETERS, start), target)
    assert version_of(tmp_path / "a.h5") == version
    if target:
        assert_on_cone(gp.read_target(tmp_path / "a.h5"))


@pytest.mark.parametrize("name", ["out.h5", "out.csv"])
@pytest.mark.parametrize("to", [None, CONE])
def test_a_propagated_file_reads_back(tmp_path, name, to):
    gp.write_tracks(tmp_path / "in.h5", across([0.1, 2]), CONE)
    gp.propagate_file(tmp_path / "in.h5", tmp_path / name, to=to, **NUMPY)
    found = gp.read_tracks(tmp_path / name)
    assert_on_cone(found.surface)
    assert_allclose(found.parameters[:, 0], 100 * np.tan(0.5) * (np.array([0.1, 2]) - np.pi / 2))
    assert name != "out.h5" or version_of(tmp_path / name) == 4


@pytest.mark.parametrize(("phi", "version"), [([-1.5, 1.5], 4), ([-1.5, -1.4], 1)])
def test_a_navigated_file_has_the_new_version_if_a_row_is_on_a_cone(tmp_path, phi, version):
    cone = gp.ConeSurface(-100 * Z, Z, 0.5, Y, bounds=(-1, 1, 0, 200))
    detector = gp.Detector([cone, gp.Cylinder(ORIGIN, Z, 90, bounds=(-np.inf, np.inf, -9, 9))])
    gp.write_tracks(tmp_path / "in.h5", across(phi))
    gp.navigate_file(tmp_path / "in.h5", tmp_path / "out.h5", detector=detector, chunk_size=1, **NUMPY)
    assert version_of(tmp_path / "out.h5") == version
    assert gp.read_tracks(tmp_path / "out.h5").surface.size.tolist() == ([90, 0.5, 90] if version == 4 else [90, 90])


def test_a_simulation_keeps_a_cone_that_it_starts_on(tmp_path):
    detector = gp.Detector(
        gp.Cylinder(ORIGIN, Z, 90, bounds=(-np.inf, np.inf, -500, 500), resolution=0.1, layer="Si", thickness=0.3)
    )
    gp.write_tracks(tmp_path / "in.h5", gp.Tracks(PARAMETERS, CONE))
    gp.simulate_file(tmp_path / "in.h5", tmp_path / "out.h5", detector=detector, seed=1, **NUMPY)
    assert version_of(tmp_path / "out.h5") == 4
    assert_on_cone(gp.read_tracks(tmp_path / "out.h5").start.surface)


def crossings(path, heights, phi):
    """Of tracks that leave the z axis at right angles."""
    tracks = gp.Tracks.from_momentum(np.outer(heights, Z), np.outer(np.cos(phi), X) + np.outer(np.sin(phi), Y), 1)
    return gp.navigate(tracks, gp.read_detector(path), interactions=False, **NUMPY)


VALUES = [0.5, -20, 90, 1.0, 0.5]
TOML = '[[surfaces]]\nkind = "cone"\nhalf_angle = 0.5\nbounds = [-0.5, 1.5, -20, 90]\n'


@pytest.mark.parametrize("form", ["json", "csv", "toml"])
def test_the_bounds_of_a_detector_file(tmp_path, form):
    contents = {
        "json": json.dumps(files.hierarchy((files.MODULE, files.surface("Cone", "Cone", VALUES)))),
        "csv": files.table((files.MODULE_ID, 2, 5, 0, VALUES)),
        "toml": TOML,
    }
    (path := tmp_path / f"cone.{form}").write_text(contents[form])
    rows = crossings(path, [-21, -19, 89, 91, 50, 50, 50, 50], [0.5] * 4 + [-0.6, -0.4, 1.4, 1.6])
    assert rows.track.tolist() == [1, 2, 5, 6]
    assert_allclose(rows.path_length, np.array([19, 89, 50, 50]) * np.tan(0.5))
    assert_allclose(rows.edge_distance[:2], 1 / np.cos(0.5))


def test_an_endless_cone_of_acts_with_binned_material(tmp_path):
    material = files.binned([files.axis("AxisZ", 0, 100, 2)], [[1, 3]])
    cone = files.surface("Cone", "Cone", [0.5, 0, None, np.pi, 0], material=material)
    (path := tmp_path / "cone.json").write_text(json.dumps(files.hierarchy((files.MODULE, cone))))
    rows = crossings(path, [-10, 20, 70, 3000], [0.0, 1, 2, 3])
    assert rows.track.tolist() == [1, 2, 3]
    assert_allclose(rows.x_over_x0, np.array([1, 3, 3]) / 93.7 / np.cos(0.5), rtol=1e-6)
