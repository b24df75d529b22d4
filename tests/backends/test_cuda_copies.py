"""The way of NumPy arrays to a GPU and back, and the pinned memory that results lie in."""

import functools
import gc
import mmap
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.backends.cuda import backend as cuda
from gpuprop.backends.cuda import device as cuda_device
from gpuprop.backends.cuda import parcel, pinned
from gpuprop.basics import arrays
from tests.helpers import assert_same_bits, at_x, lopsided_map, spray

pytestmark = pytest.mark.cuda
run = functools.partial(gp.propagate, field="2T", backend="cuda")
PAGE = mmap.PAGESIZE


@pytest.fixture
def cupy():
    return cuda_device.import_cupy()


@pytest.fixture
def pool(monkeypatch):
    """A fresh one, which takes all but the smallest arrays."""
    monkeypatch.setattr(pinned, "SMALLEST", 100)
    monkeypatch.setattr(pinned, "pool", pinned.Pool(1 << 30))
    yield pinned.pool
    pinned.pool.unpin_all()


@pytest.fixture
def copied(monkeypatch):
    """The bytes of each copy that the host makes."""
    sizes, copy = [], parcel.copy_on_host

    def counting(copies):
        sizes.extend(len(sink) for sink, _ in copies)
        copy(copies)

    monkeypatch.setattr(parcel, "copy_on_host", counting)
    return sizes


@functools.cache
def expected():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pinned, "SMALLEST", 1 << 40)
        return run(spray(100), at_x(50))


def pinned_bytes(device):
    return sum(map(len, device.registered.values()))


def test_the_host_copies_each_input_once_and_no_result(pool, copied):
    tracks = spray(100)
    result = run(tracks, at_x(50))
    own = tracks.parameters.nbytes + tracks.covariance.nbytes
    shared = sum(copied) - own  # the surfaces, the particle and the table of materials
    assert 0 < shared < 1000
    copied.clear()
    run(spray(200), at_x(50))
    assert sum(copied) == 2 * own + shared
    assert_same_bits(result, expected())


def test_a_result_goes_back_up_without_a_copy(pool, copied):
    first = run(spray(100), at_x(50))
    copied.clear()
    second = run(first, at_x(80))
    assert sum(copied) < 1000
    assert_same_bits(second, run(expected(), at_x(80)))


def test_inputs_that_their_owner_pinned_are_not_copied(monkeypatch, pool, copied):
    import cupyx

    monkeypatch.setattr(arrays, "SMALL", 0)  # or Tracks would keep copies of so few
    tracks = spray(100)
    parameters, covariance = cupyx.empty_pinned((100, 5)), cupyx.empty_pinned((100, 5, 5))
    parameters[:], covariance[:] = tracks.parameters, tracks.covariance
    result = run(gp.Tracks(parameters, tracks.surface, covariance), at_x(50))
    assert sum(copied) < 1000
    assert_same_bits(result, expected())


@pytest.mark.parametrize("limit", [0, 8 * PAGE, 1 << 30])
@pytest.mark.parametrize("threads", [1, 2])
def test_many_pieces_and_chunks_with_some_results_pinned(monkeypatch, pool, limit, threads):
    whole, pool.limit = expected(), limit
    monkeypatch.setattr(cuda, "LARGEST_CHUNK", 64)
    for name, value in {"WINDOW": 3000, "SHARE": 700, "COPYING_THREADS": threads}.items():
        monkeypatch.setattr(parcel, name, value)
    assert_same_bits(run(spray(100), at_x(50)), whole)


def test_a_block_serves_again_only_when_its_last_view_has_gone(pool, mock_device):
    result = run(spray(100), at_x(50))
    view, address = memoryview(result.jacobian[10:].T[2]), result.jacobian.ctypes.data
    del result
    gc.collect()
    other = run(spray(100, seed=1), at_x(70))
    assert_array_equal(view, expected().jacobian[10:].T[2])
    del view, other
    gc.collect()
    mock_device.log.clear()
    again = run(spray(100), at_x(50))
    assert address in (again.jacobian.ctypes.data, again.covariance.ctypes.data)
    assert "pin" not in dict(mock_device.log)


def test_the_pool_keeps_to_its_limit_and_gives_up_idle_blocks(pool, mock_device):
    card, others, pool.limit = cuda_device.open_card(0), pinned_bytes(mock_device), 8 * PAGE
    held = [pool.empty((3 * PAGE,), np.uint8, card) for _ in range(3)]
    assert list(map(pinned.is_pinned, held)) == [True, True, False]
    del held[0]
    assert not pinned.is_pinned(pool.empty((6 * PAGE,), np.uint8, card))
    assert pinned_bytes(mock_device) - others == 6 * PAGE
    assert pinned.is_pinned(pool.empty((5 * PAGE,), np.uint8, card)) and pinned.is_pinned(held[0])
    assert pinned_bytes(mock_device) - others == 8 * PAGE


def test_a_system_that_refuses_to_pin(cupy, monkeypatch, pool):
    def refuse(*_):
        raise cupy.cuda.runtime.CUDARuntimeError(801)  # not supported

    monkeypatch.setattr(cupy.cuda.runtime, "hostRegister", refuse)
    result = run(spray(100), at_x(50))
    assert not pinned.is_pinned(result.jacobian)
    assert_same_bits(result, expected())


def test_a_result_outlives_its_pool(pool):
    result = run(spray(100), at_x(50))
    assert pinned.is_pinned(result.jacobian)
    pool.unpin_all()
    gc.collect()
    run(spray(100, seed=1), at_x(70))
    assert_same_bits(result, expected())


def test_a_block_that_an_interrupted_call_writes_to_is_not_lent(cupy, monkeypatch, pool, mock_device):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(parcel.Parcel, "finish_download", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(spray(100), at_x(50))
    gc.collect()
    fresh = pool.empty((100, 5, 5), np.float64, cuda_device.open_card(0))
    fresh[:] = 7
    cupy.cuda.runtime.deviceSynchronize()
    assert (fresh == 7).all()


def test_a_block_is_not_lent_while_the_caller_s_stream_reads_it(cupy, pool):
    with cupy.cuda.Stream(non_blocking=True):
        kept = cupy.empty((100, 5))
        kept.set(run(spray(100), at_x(50)).parameters)
        gc.collect()
        run(spray(100, seed=1), at_x(70))
        assert_array_equal(kept.get(), expected().parameters)


def test_a_pinned_input_may_change_once_a_call_with_cupy_arrays_returns(cupy, pool):
    first, plane = run(spray(100), at_x(50)), at_x(np.full(100, 80.0))
    reference = run(first, plane).parameters
    assert pinned.is_pinned(first.parameters)
    with cupy.cuda.Stream(non_blocking=True):
        second = run(first, gp.Plane(cupy.asarray(plane.center), plane.u, plane.v))
        first.parameters[:] = 0
        assert_array_equal(second.parameters.get(), reference)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_in_the_middle_of_a_call_leaves_each_process_its_own_results(monkeypatch, pool, mock_device):
    earlier, reference, others, exits = run(spray(100), at_x(50)), expected(), set(mock_device.registered), []
    start_download = parcel.Parcel.start_download

    def start_and_fork(self):
        start_download(self)
        if not (child := os.fork()):
            same = np.array_equal(earlier.jacobian, reference.jacobian)
            earlier.jacobian[:] = 0
            os._exit(0 if same else 1)
        exits.append(os.waitpid(child, 0)[1])

    monkeypatch.setattr(cuda, "LARGEST_CHUNK", 64)
    monkeypatch.setattr(parcel.Parcel, "start_download", start_and_fork)
    assert_same_bits(run(spray(100), at_x(50)), reference)
    assert_same_bits(earlier, reference)
    assert exits == [0, 0] and set(mock_device.registered) < others and not pinned.is_pinned(earlier.jacobian)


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
