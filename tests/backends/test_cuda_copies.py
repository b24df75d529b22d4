"""The way of NumPy arrays to a GPU and back."""

import functools
import gc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.backends.cuda import backend as cuda
from gpuprop.backends.cuda import device as cuda_device
from gpuprop.backends.cuda import staging
from gpuprop.basics import arrays
from tests.helpers import assert_same_bits, at_x, lopsided_map, spray

pytestmark = pytest.mark.cuda
run = functools.partial(gp.propagate, field="2T", backend="cuda")
COMPUTED = ("parameters", "covariance", "jacobian", "free_parameters", "path_length", "status", "steps")


@pytest.fixture
def cupy():
    return cuda_device.import_cupy()


@pytest.fixture
def copied(monkeypatch):
    """The bytes of each copy that the host makes."""
    sizes, copy = [], staging.copy_on_host

    def counting(copies):
        sizes.extend(len(sink) for sink, _ in copies)
        copy(copies)

    monkeypatch.setattr(staging, "copy_on_host", counting)
    return sizes


@functools.cache
def expected():
    return run(spray(100), at_x(50))


def test_the_host_copies_each_input_and_each_result_once(copied):
    result = run(spray(100), at_x(50))
    fewer = sum(copied)
    copied.clear()
    run(tracks := spray(200), at_x(50))
    own = tracks.parameters[100:].nbytes + tracks.covariance[100:].nbytes
    assert sum(copied) - fewer == own + sum(getattr(result, name).nbytes for name in COMPUTED)


@pytest.mark.parametrize("threads", [1, 2])
def test_many_pieces_and_chunks(monkeypatch, threads):
    whole = expected()
    monkeypatch.setattr(cuda, "LARGEST_CHUNK", 64)
    for name, value in {"PINNED_BYTES": 3000, "BYTES_PER_TASK": 700, "COPYING_THREADS": threads}.items():
        monkeypatch.setattr(staging, name, value)
    assert_same_bits(run(spray(100), at_x(50)), whole)


def test_pinned_memory_does_not_grow_with_the_results(cupy, monkeypatch, mock_device):
    monkeypatch.setattr(staging, "PINNED_BYTES", 4096)
    monkeypatch.setattr(cuda, "LARGEST_CHUNK", 1024)
    tracks = spray(1500)
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    before = mock_device.pinned_bytes
    results = [run(tracks, at_x(1)) for _ in range(2)]
    assert all(result.ok.all() for result in results)
    assert 0 < mock_device.pinned_bytes - before <= cuda.STREAMS * 4 * staging.PINNED_BYTES  # two buffers each way


def test_an_upload_from_a_dropped_result_gets_its_numbers(cupy):
    result, other = run(spray(1500), at_x(1)), cupy.cuda.Stream(non_blocking=True)
    first, uploaded = result.covariance.copy(), cupy.empty((1500, 5, 5))
    uploaded.set(result.covariance, stream=other)
    del result
    gc.collect()
    run(spray(1500, seed=1), at_x(2))
    other.synchronize()
    assert_array_equal(uploaded.get(), first)


def test_a_pinned_input_may_change_once_a_call_with_cupy_arrays_returns(cupy, monkeypatch):
    import cupyx

    monkeypatch.setattr(arrays, "SMALL", 0)  # or Tracks would keep a copy of so few
    tracks, plane = spray(100), at_x(np.full(100, 50.0))
    parameters = cupyx.empty_like_pinned(tracks.parameters)
    parameters[:] = tracks.parameters
    pinned = gp.Tracks(parameters, tracks.surface, tracks.covariance)
    assert np.shares_memory(pinned.parameters, parameters)
    with cupy.cuda.Stream(non_blocking=True):
        result = run(pinned, gp.Plane(cupy.asarray(plane.center), plane.u, plane.v))
        parameters[:] = 0
        assert_array_equal(result.parameters.get(), run(tracks, plane).parameters)


def test_a_list_of_magnets_is_uploaded_once_and_the_caller_s_stream_is_not_waited_for(cupy, mock_device):
    field, tracks = lopsided_map(interpolation="cubic"), spray(3)
    resident = gp.Tracks(cupy.asarray(tracks.parameters), tracks.surface, cupy.asarray(tracks.covariance))

    def traffic(**options):
        """The waits and the uploads of one call, up to its first launch."""
        mock_device.log.clear()
        with cupy.cuda.Stream(non_blocking=True) as stream:
            found = run(resident, at_x(100), field=field, **options).parameters.get()
        log = mock_device.log[: mock_device.log.index(("launch", "enqueue"))]
        assert_array_equal(found, run(tracks, at_x(100), field=field, **options).parameters)
        waits = [which == stream.ptr for kind, which in log if kind == "synchronise"]
        return waits, sum(kind == "upload" for kind, _ in log)

    traffic()
    waits, uploads = traffic()
    assert waits == []
    assert traffic(tolerance=2e-4) == ([False], uploads + 1)
