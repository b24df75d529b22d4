"""The reference integrator is itself right."""

from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import gpuprop as gp
from gpuprop.validation.measures import column_scales, jacobian_error, position_error
from tests.exact.accuracy import SETS
from tests.exact.hard_maps import hard_map
from tests.exact.integrator import integrate
from tests.helpers import CSI, at_x, from_origin, ring_map, scipy_field, scipy_track, spray


@pytest.mark.parametrize("name", SETS)
def test_against_the_reference_files(shared, name):
    field, material, direction = SETS[name]
    field = gp.load_field(shared / "reference/field_map.h5" if isinstance(field, str) else field)
    path = shared / "reference" / f"{name}.h5"
    with h5py.File(path) as file:
        expected = SimpleNamespace(**{key: values[:] for key, values in file["expected"].items()})
        target = gp.Surface(*(file["target"][key][:] for key in ("kind", "center", "u", "v")))
    tracks = gp.read_tracks(path)
    answer = integrate(tracks, target, field, CSI if material else None, direction)
    assert position_error(answer, expected).max() < 1e-10
    assert np.abs(answer.path_length - expected.path_length).max() < 1e-10
    assert jacobian_error(answer, expected, tracks).max() < 1e-10


def test_curler_ends_on_its_first_crossing():
    radius = 1 / (20 * 2.99792458e-4)
    answer = integrate(from_origin([10, 10]), at_x([166.0, 500.0]), gp.load_field((0, 0, 2)), path_limit=1200)
    np.testing.assert_allclose(answer.path_length, [radius * np.arcsin(166 / radius), np.nan], rtol=0, atol=1e-10)


def test_rz_map_against_scipy():
    tracks, field = spray(1), ring_map()
    answer, start = integrate(tracks, at_x(400.0), field, CSI), tracks.parameters[0]
    end = scipy_track([0, *start[:2]], start, answer.path_length[0], scipy_field(field), CSI)
    np.testing.assert_allclose(answer.free_parameters[0], end[:7], rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", ["thin_solenoid", "quadrupole"])
def test_shorter_steps_change_nothing(name):
    problem = hard_map(name)[:4]
    finer = integrate(problem.tracks, problem.target, problem.options["field"], fineness=1.7)
    assert position_error(finer, problem.answer).max() < 1e-10
    assert jacobian_error(finer, problem.answer, problem.tracks).max() < 1e-10


def test_jacobian_holds_the_jump_at_the_edge_of_a_map():
    problem = hard_map("magnet_in_empty_space")[:1]
    scales, rows = column_scales(problem.tracks)[0], np.zeros(10, int)
    shifts = 1e-3 * np.concatenate([np.diag(scales), -np.diag(scales)])
    shifted = gp.Tracks(problem.tracks.parameters + shifts, problem.tracks.surface[rows])
    ends = integrate(shifted, problem.target[rows], problem.options["field"]).parameters
    numerical = SimpleNamespace(jacobian=(ends[:5] - ends[5:]).T[None] / (2e-3 * scales))
    assert jacobian_error(numerical, problem.answer, problem.tracks).max() < 1e-7
