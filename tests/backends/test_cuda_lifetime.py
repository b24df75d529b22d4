"""What queued work uses outlives it, and the mock GPU notices when it does not."""

import functools
import gc
import shutil
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuprop as gp
from gpuprop.backends.cuda import backend as cuda
from gpuprop.backends.cuda import device as cuda_device
from gpuprop.backends.cuda import kernel as cuda_kernel
from gpuprop.backends.cuda import lifetime as cuda_lifetime
from gpuprop.backends.cuda import texture as cuda_texture
from gpuprop.fields.grid import nodes_of
from tests.helpers import assert_same_bits, at_x, lopsided_map, spray

pytestmark = pytest.mark.cuda
run = functools.partial(gp.propagate, material="CsI", backend="cuda")
TOUCH = """extern "C" __global__ void touch(unsigned long long texture, float* out) {
  *out = tex3D<float4>(texture, .5f, .5f, .5f).x;
}"""


@pytest.fixture
def cupy():
    return cuda_device.import_cupy()


@pytest.fixture
def card():
    return cuda_device.query_gpu(cuda_device.current_device())


def resident(cupy, tracks):
    return gp.Tracks(cupy.asarray(tracks.parameters), tracks.surface, cupy.asarray(tracks.covariance))


def eventually(condition):
    for _ in range(3000):
        if condition():
            return True
        time.sleep(0.01)
    return False


class Thing:
    pass


def test_many_threads_upload_a_map_and_load_each_kernel_once(monkeypatch):
    expected, field, uploads, loads = run(spray(5), at_x(100), field=lopsided_map()), lopsided_map(), [], []

    def slowly(function, calls):
        def slow(*arguments):
            calls.append(function)
            time.sleep(0.05)  # the other threads arrive meanwhile
            return function(*arguments)

        return slow

    monkeypatch.setattr(cuda_kernel, "_kernels", {})
    monkeypatch.setattr(cuda_kernel, "binary_file", slowly(cuda_kernel.binary_file, loads))
    monkeypatch.setattr(cuda_texture, "texels", slowly(cuda_texture.texels, uploads))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: run(spray(5), at_x(100), field=field), range(4)):
            assert_same_bits(result, expected)
    assert (len(uploads), len(loads)) == (1, 4)


@pytest.mark.parametrize("on_a_thread", [False, True])
def test_a_temporary_map_and_inputs_outlive_their_launches(cupy, monkeypatch, on_a_thread):
    expected, stream = run(spray(20), at_x(300), field=lopsided_map()), cupy.cuda.Stream(non_blocking=True)
    found, maps = [], []

    def queue():
        tracks, field = resident(cupy, spray(20)), lopsided_map()  # in memory of the default stream
        maps.append(weakref.ref(field))
        with stream:
            found.append(run(tracks, at_x(300), field=field).parameters)

    monkeypatch.setattr(cuda_kernel, "_kernels", {})
    if on_a_thread:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(queue).result()
    else:
        queue()
    cuda_kernel._kernels.clear()
    gc.collect()
    litter = [cupy.full(shape, np.nan) for shape in ((20, 5), (20, 5, 5))]
    stream.synchronize()
    assert_array_equal(found[0].get(), expected.parameters)
    assert np.isnan(litter[0].get()).all()
    assert eventually(lambda: maps[0]() is None)  # with no further call


def test_a_texture_goes_with_its_map(mock_device):
    field = lopsided_map()
    run(spray(1), at_x(100), field=field)
    texture = mock_device._objects[cuda_texture.texture_of(nodes_of(field), cuda_device.query_gpu(0))]
    assert texture.alive
    del field
    gc.collect()
    assert eventually(lambda: not texture.alive and not texture.needs[0].alive)


def test_buffers_outlive_an_interrupt(cupy, monkeypatch, mock_device):
    def interrupt(stream):
        if stream.chunk is not None:
            raise KeyboardInterrupt

    monkeypatch.setattr(cuda.BufferedStream, "collect", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(spray(3), at_x(100), field=lopsided_map())
    gc.collect()
    assert any(mock_device._queues.values())
    with mock_device.catching_faults() as faults:
        cupy.cuda.runtime.deviceSynchronize()
    assert not faults


def test_a_host_that_runs_ahead_waits(cupy, card, mock_device):
    pending, stream, array, things = cuda_lifetime.release_queue(card), cupy.cuda.Stream(), cupy.empty(1), []
    pending.release(leave=0)
    for _ in range(cuda_lifetime.MOST_HELD + 2):
        with pending.holding(stream, thing := Thing()):
            array.data.memset_async(0, 8, stream)
        things.append(weakref.ref(thing))
    del thing
    pending.release()
    assert [thing() is None for thing in things] == [True] * 2 + [False] * cuda_lifetime.MOST_HELD
    pending.release(leave=0)
    assert not any(thing() for thing in things)


def test_memory_that_earlier_calls_hold_is_waited_for(cupy, card, mock_device):
    pending, pool = cuda_lifetime.release_queue(card), cupy.get_default_memory_pool()
    tracks, field = resident(cupy, spray(3)), lopsided_map()
    expected = run(tracks, at_x(100), field=field).parameters.get()
    with cupy.cuda.Stream(non_blocking=True) as stream:
        pool.free_all_blocks()
        with pending.holding(stream, large := cupy.empty(1 << 22, np.uint8)):
            large.data.memset_async(0, 8, stream)
        del large
        pool.set_limit(pool.total_bytes() + 2048)
        try:
            assert_array_equal(run(tracks, at_x(100), field=field).parameters.get(), expected)
        finally:
            pool.set_limit(0)


@pytest.mark.parametrize("when", ["at launch", "when queued work ran"])
@pytest.mark.parametrize("kind", ["texture", "array", "module", "memory"])
def test_the_mock_refuses_what_is_dead(cupy, card, mock_device, tmp_path, kind, when):
    stream, field = cupy.cuda.Stream(non_blocking=True), lopsided_map()
    with cuda_kernel.binary_file(TOUCH, card.architecture) as path:
        module = cupy.RawModule(path=str(shutil.copy(path, tmp_path)))  # CuPy keeps one module for each path
    touch, out, texture = (
        module.get_function("touch"),
        [cupy.empty(1, np.float32)],
        cuda_texture._upload(nodes_of(field), card),
    )
    arguments = np.uint64(texture.ptr), np.uint64(out[0].data.ptr)
    handle = {"texture": texture.ptr, "array": texture.ResDesc.cuArr.ptr, "module": module.module.ptr}.get(kind)

    def launch():
        with stream:
            touch((1,), (1,), arguments)

    launch()
    stream.synchronize()
    assert out[0].get()[0] == np.float32(field._nodes[0, 0, 0, 0])
    kill = functools.partial(mock_device._destroy, handle) if handle else out.clear
    with mock_device.catching_faults() as faults:
        for step in (kill, launch) if when == "at launch" else (launch, kill):
            step()
        stream.synchronize()
    if handle:
        mock_device._objects[handle].alive = True  # for CuPy to destroy
    assert faults == [f"dead {kind} {when}"]


def test_the_mock_has_a_card_for_each_thread_and_refuses_one_that_was_not_chosen(cupy, monkeypatch, mock_device):
    monkeypatch.setattr(mock_device, "count", 3)
    seen = []

    def choose():
        cupy.cuda.Device(2).use()
        seen.append(cupy.cuda.runtime.getDevice())

    with mock_device.catching_faults() as faults:
        (thread := threading.Thread(target=choose)).start()
        thread.join()
    assert (seen, cupy.cuda.runtime.getDevice()) == ([2], 0)
    assert faults == ["card 2 was touched, but not chosen"]
