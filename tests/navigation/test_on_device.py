"""With CuPy arrays a navigation stays on the device, by the mock's counts."""

import collections
import functools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.backends.cuda import backend, finder
from gpuprop.formulae.intersection import TrackOptions
from gpuprop.jobs.navigation import NavigationTask
from tests import mock_gpu
from tests.helpers import ORIGIN, Z, assert_same_bits

pytestmark = pytest.mark.cuda
TUBE = (-np.inf, np.inf, -500, 500)
DETECTOR = gp.Detector(gp.Cylinder(ORIGIN, Z, [30, 60, 90], bounds=TUBE, layer="Si", thickness=1))
navigate = functools.partial(gp.navigate, field="2T", backend="cuda")


@pytest.fixture
def device():
    if mock_gpu.installed is None:
        pytest.skip("only the mock GPU counts")
    return mock_gpu.installed


def tracks(count, on_device=True, qop=1.0):
    """They cross from none to all of the cylinders."""
    import cupy

    parameters = np.zeros((count, 5))
    parameters[:, 2:] = np.random.default_rng(1).uniform([-3, 0.03, 0.5 * qop], [3, 0.3, qop], (count, 3))
    return gp.Tracks(cupy.asarray(parameters) if on_device else parameters, gp.Line())


def traffic(device, call):
    """The kernels that it launches, and the sizes of its copies, once all is loaded."""
    call()
    device.log.clear()
    call()
    done = collections.defaultdict(list)
    for kind, value in device.log:
        done[kind].append(value)
    return done


@pytest.mark.parametrize("jacobian", [True, False])
def test_a_call_searches_once_and_copies_nothing_for_each_track(device, jacobian):
    few, many = (
        traffic(device, functools.partial(navigate, tracks(count), DETECTOR, jacobian=jacobian)) for count in (4, 64)
    )
    assert many["launch"].count("find") == 1 and many["launch"].count("integrate") == jacobian
    assert many["download"] == few["download"] == [24, 2]  # three counts, and the flags of the warnings
    assert len(many["synchronise"]) <= 4  # the mock counts two for each download
    # Only the few numbers that all tracks share go up, and none of the detector's tables.
    assert many["upload"] == few["upload"] and max(many["upload"]) <= 8 * len(TrackOptions._fields)


def test_warnings_copy_only_flags(device):
    iron = gp.Detector(gp.Cylinder(ORIGIN, Z, [30, 60], bounds=TUBE, layer="Fe", thickness=20), sensitive=[False, True])
    with pytest.warns(gp.GpupropWarning, match="radiation"):
        done = traffic(device, functools.partial(navigate, tracks(8, qop=1e-3), iron, jacobian=False))
    assert done["download"] == [24, 2, 1]


def test_lanes_are_refilled_and_a_full_log_is_searched_again(device, monkeypatch):
    run = functools.partial(navigate, detector=DETECTOR, jacobian=False)
    whole = run(tracks(150, on_device=False))
    assert set(whole.ends.crossings) == {0, 1, 2, 3}
    monkeypatch.setattr(finder, "MOST_THREADS", 1)  # for each multiprocessor, which makes 128 in all
    monkeypatch.setattr(finder, "LEGS_EACH", 0)
    monkeypatch.setattr(finder, "SPARE_LEGS", 5)
    device.log.clear()
    found = run(tracks(150))
    assert device.log.count(("launch", "find")) == 2
    for name in ("parameters", "track", "geometry_id", "edge_distance", "steps"):
        assert_array_equal(getattr(found, name).get(), getattr(whole, name), name)
    assert_array_equal(found.ends.free_parameters.get(), whole.ends.free_parameters)
    assert_array_equal(found.surface.size, whole.surface.size)
    monkeypatch.setattr(finder, "CHUNK", 70)
    assert_same_bits(whole, run(tracks(150, on_device=False)))


def test_a_file_job_takes_chunks_that_fill_the_card(tmp_path, monkeypatch):
    sizes, split = [], NavigationTask.split
    monkeypatch.setattr(NavigationTask, "split", lambda *given: sizes.append(given[-1]) or split(*given))
    gp.write_tracks(tmp_path / "in.h5", tracks(3, on_device=False))
    run = functools.partial(gp.navigate_file, tmp_path / "in.h5", field="2T", detector=DETECTOR, backend="cuda")
    run(tmp_path / "default.h5")
    run(tmp_path / "given.h5", chunk_size=2)
    assert sizes[0] >= 2 * 108 * 256 and sizes[1] == 2  # twice the threads that an A100 holds


def test_legs_on_the_device_give_the_same_rows_in_chunks_and_to_a_target(monkeypatch):
    """Some tracks never reach the target, so their last legs fail."""
    run = functools.partial(navigate, detector=DETECTOR, to=gp.Cylinder(ORIGIN, Z, 70), path_limit=800)
    right = run(tracks(66, on_device=False), backend="numpy")
    monkeypatch.setattr(backend, "LARGEST_CHUNK", 64)
    found = run(tracks(66))
    assert 0 < right.ok.sum() < len(right)
    for name in ("track", "geometry_id", "status"):
        assert_array_equal(getattr(found, name).get(), getattr(right, name), name)
    np.testing.assert_allclose(found.parameters.get(), right.parameters, rtol=0, atol=1e-4)
