"""What only the cuda backend does. The rest of the suite runs on it too."""

import functools
import struct
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.backends.cuda import backend as cuda
from gpuprop.backends.cuda import device as cuda_device
from gpuprop.backends.cuda import kernel as cuda_kernel
from gpuprop.backends.cuda import launcher
from gpuprop.backends.cuda import texture as cuda_texture
from tests.helpers import assert_same_bits, at_x, lopsided_map, spray

pytestmark = pytest.mark.cuda
run = functools.partial(gp.propagate, material="CsI", backend="cuda")


@pytest.fixture
def cupy():
    return cuda_device.import_cupy()


@pytest.fixture
def fresh_caches(monkeypatch):
    monkeypatch.setattr(cuda_kernel, "_kernels", {})
    cuda_device.query_gpu.cache_clear()
    yield
    cuda_device.query_gpu.cache_clear()


def assert_agrees_with_numpy(field):
    found, expected = (run(spray(20), at_x(400), field=field, backend=name) for name in ("cuda", "numpy"))
    assert_allclose(found.parameters, expected.parameters, rtol=0, atol=1e-7)
    assert_allclose(found.jacobian, expected.jacobian, rtol=1e-6, atol=1e-9)


def test_a_lopsided_map():
    assert_agrees_with_numpy(lopsided_map())


def test_swapped_texture_axes_are_caught(monkeypatch):
    texels = cuda_texture.texels
    monkeypatch.setattr(cuda_texture, "texels", lambda nodes: texels(nodes.swapaxes(0, 2)))
    with pytest.raises(AssertionError, match="Not equal"):
        assert_agrees_with_numpy(lopsided_map((6, 6, 6)))  # equal counts, so that no shape gives it away


def test_a_wrong_scalar_width_is_caught(monkeypatch, mock_device, fresh_caches):
    monkeypatch.setattr(launcher, "TEXTURE", np.dtype(np.uint32))
    with pytest.raises(TypeError, match=r"takes arguments of \[\d+, \d+, 8, .* was given \[\d+, \d+, 4, "):
        assert_agrees_with_numpy("2T")


def test_cupy_arrays_in_and_out(cupy):
    tracks, x, field = spray(70), np.linspace(100, 300, 70), lopsided_map()
    resident = gp.Tracks(cupy.asarray(tracks.parameters), tracks.surface, cupy.asarray(tracks.covariance))
    target = at_x(x)
    for ours, theirs in (
        (gp.Plane(cupy.asarray(target.center), target.u, target.v), target),
        ([at_x(100), gp.PathLength(50)],) * 2,
    ):
        with cupy.cuda.Stream(non_blocking=True):
            result, expected = run(resident, ours, field=field, backend="auto"), run(tracks, theirs, field=field)
            for name in ("parameters", "covariance", "jacobian", "path_length", "status", "free_parameters"):
                assert isinstance(getattr(result, name), cupy.ndarray)
                assert_array_equal(getattr(result, name).get(), getattr(expected, name))
    with pytest.raises(gp.InputError, match=r"\.get\(\)"):
        run(resident, target, field=field, backend="numpy")


def test_the_mock_reduces_with_cub_as_a_card_does(cupy, mock_device):
    count = 2100  # two blocks
    mock_device.log.clear()
    for place in (0, 31, 32, count - 1, count):
        assert bool(cupy.asarray(np.arange(count) == place).any()) == (place < count)
    assert ("launch", "cupy_cub_any_pass1") in mock_device.log
    for routine in (cupy.sum, cupy.max, cupy.cumsum):
        with pytest.raises(NotImplementedError, match="prebuilt"):
            routine(cupy.ones(count))


def test_cylinders_with_axes_on_the_device(cupy):
    axis = np.random.default_rng(0).normal(size=(5, 3))
    on_card, on_host = (gp.Cylinder((0, 0, 0), given, 50) for given in (cupy.asarray(axis), axis))
    assert_allclose(on_card.u.get(), on_host.u, rtol=0, atol=1e-14)


def test_cupy_arrays_stay_on_the_device(cupy, mock_device):
    tracks, field = spray(100), lopsided_map()
    resident = gp.Tracks(cupy.asarray(tracks.parameters), tracks.surface, cupy.asarray(tracks.covariance))
    run(resident, at_x(100), field=field)
    mock_device.log.clear()
    run(resident, at_x(100), field=field)  # which looks for muons that radiate
    assert all(size <= 8 for kind, size in mock_device.log if kind == "download")
    mock_device.log.clear()
    run(run(resident, at_x(100), field=field, radiation=False), at_x(200), field=field, radiation=False)
    assert not {"download", "texture"} & {kind for kind, _ in mock_device.log}
    assert sum(kind == "launch" for kind, _ in mock_device.log) == 8


def test_one_copy_each_way_and_four_launches_a_chunk(monkeypatch, mock_device):
    field = lopsided_map()
    mock_device.log.clear()
    whole = run(spray(200), at_x(300), field=field)
    assert sum(kind == "texture" for kind, _ in mock_device.log) == 1
    monkeypatch.setattr(cuda, "LARGEST_CHUNK", 64)
    mock_device.log.clear()
    assert_same_bits(run(spray(200), at_x(300), field=field), whole)
    chunk, wait = ["upload", *["launch"] * 4, "download"], ["synchronise"]
    # Two chunks are under way before the host first waits, and it never waits within one.
    assert [kind for kind, _ in mock_device.log] == 2 * chunk + 2 * (wait + chunk) + 2 * wait


def test_launches_and_transfers_do_not_grow_with_the_legs(mock_device):
    def traffic(target):
        mock_device.log.clear()
        assert run(spray(5), target, field="2T").ok.all()
        return [kind for kind, _ in mock_device.log]

    ragged = gp.Sequences(at_x(np.arange(1.0, 13)), [0, 1, 1, 1, 1, 1, 1, 1, 3, 3, 4, 4])
    assert traffic([at_x(x) for x in range(1, 20)]) == traffic(ragged) == traffic(at_x(1))
    assert traffic(ragged) == ["upload", *["launch"] * 4, "download", "synchronise"]


def test_ragged_legs_in_many_chunks(monkeypatch):
    legs = np.random.default_rng(0).integers(0, 4, 150) * (np.arange(150) // 70 != 1)
    legs[5] = 80  # more than a chunk holds
    owner = np.repeat(np.arange(150), legs)
    target = gp.Sequences(gp.PathLength(np.linspace(1, 2, len(owner))), owner)
    whole = run(spray(150), target, field="2T")
    monkeypatch.setattr(cuda, "LARGEST_CHUNK", 64)
    assert whole.ok.all()
    assert_same_bits(run(spray(150), target, field="2T"), whole)


def test_chunks_follow_the_free_memory(cupy, monkeypatch, mock_device):
    cupy.get_default_memory_pool().free_all_blocks()
    monkeypatch.setattr(mock_device, "free_memory", 500_000)
    mock_device.log.clear()
    assert run(spray(400), at_x(100), field=lopsided_map()).ok.all()
    assert sum(kind == "download" for kind, _ in mock_device.log) == 4


def test_launches_are_shorter_under_a_watchdog(monkeypatch, mock_device, fresh_caches):
    def launches(watchdog):
        monkeypatch.setitem(mock_device.attributes, 17, watchdog)
        cuda_device.query_gpu.cache_clear()
        mock_device.log.clear()
        legs = run(spray(600), at_x(1), field="2T")
        steps = mock_device.log.count(("launch", "integrate"))
        crossings = gp.navigate(spray(130), gp.Detector([at_x(1)]), field="2T", backend="cuda")
        return legs, crossings, (steps, mock_device.log.count(("launch", "find")))

    monkeypatch.setitem(mock_device.attributes, 16, 1)  # one multiprocessor
    (*free, few), (*watched, many) = launches(0), launches(1)
    assert few == (1, 1) and many == (3, 3)
    for pair in zip(free, watched, strict=True):
        assert_same_bits(*pair)


@pytest.mark.parametrize("layer", ["runtime", "driver"])
def test_a_launch_that_the_watchdog_ended(cupy, monkeypatch, layer):
    error = cupy.cuda.runtime.CUDARuntimeError(702)
    if layer == "driver":  # whose own constructor asks the driver for the error's name
        error = cupy.cuda.driver.CUDADriverError.__new__(cupy.cuda.driver.CUDADriverError)
        error.status = 702
    monkeypatch.setattr(cuda_kernel.CudaKernel, "launch", Mock(side_effect=error))
    with pytest.raises(gp.BackendError, match=r"watchdog.*start a new one.*max_steps.*drives no display"):
        run(spray(1), at_x(1), field="2T")


def test_running_out_of_memory(cupy):
    field, pool = lopsided_map(), cupy.get_default_memory_pool()
    whole = run(spray(500), at_x(100), field=field)
    try:
        pool.free_all_blocks()
        pool.set_limit(pool.total_bytes() + 300_000)
        assert_same_bits(run(spray(500), at_x(100), field=field), whole)
        pool.free_all_blocks()
        pool.set_limit(1000)
        with pytest.raises(gp.BackendError, match="out of memory"):
            run(spray(500), at_x(100), field=field)
    finally:
        pool.set_limit(0)


def test_choosing_a_device(cli, cupy, monkeypatch, mock_device):
    monkeypatch.setattr(mock_device, "chosen", {0, 1})
    field = lopsided_map()
    mock_device.log.clear()
    assert_same_bits(run(spray(3), at_x(100), field=field), run(spray(3), at_x(100), field=field, device=1))
    assert sum(kind == "texture" for kind, _ in mock_device.log) == 2
    assert cupy.cuda.runtime.getDevice() == 0  # the card that this thread was using
    cli("generate -n 5 -o in.h5")
    assert (
        "cuda, device 1"
        in cli("propagate in.h5 -o a.h5 --field odd-approx --material CsI --no-radiation --device 1").out
    )
    cli("propagate in.h5 -o b.h5 --field 2T --device 7", check=False).refused("no device 7", "0 to 1")


def test_an_old_card_and_a_small_texture(monkeypatch, mock_device, fresh_caches):
    monkeypatch.setitem(mock_device.attributes, 26, 8)
    with pytest.raises(gp.BackendError, match=r"7 x 5 x 9 nodes is too large for a texture.*backend cpu"):
        run(spray(1), at_x(1), field=lopsided_map())
    cuda_device.query_gpu.cache_clear()
    monkeypatch.setitem(mock_device.attributes, 75, 7)
    with pytest.raises(gp.BackendError, match=r"sm_70.*cuda12"):
        run(spray(1), at_x(1), field="2T")


def test_no_nvrtc(cupy, monkeypatch, fresh_caches):
    def fail():
        raise RuntimeError("libnvrtc.so: cannot open shared object file")

    monkeypatch.setattr(cupy.cuda.nvrtc, "getSupportedArchs", fail)
    with pytest.raises(gp.BackendError, match=r"NVRTC.*pip install"):
        run(spray(1), at_x(1), field="2T")


def binary_of(source, architecture):
    with cuda_kernel.binary_file(source, architecture) as path:
        return path.read_bytes()


@pytest.mark.parametrize("cache", ["cache", "file/cache"], ids=["cached", "with no cache"])
def test_kernels_are_loaded_with_raw_module(cupy, tmp_path, monkeypatch, cache):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GPUPROP_CACHE_DIR", str(tmp_path / cache))
    monkeypatch.setattr(cupy, "RawModule", raw_module := Mock(wraps=cupy.RawModule))
    source, out = 'extern "C" __global__ void count(int* out) { out[threadIdx.x] = threadIdx.x; }', cupy.zeros(64, "i4")
    kernel = cuda_kernel.CudaKernel("count", source, [np.dtype(np.uint64)], cuda_device.query_gpu(0), "a test's kernel")
    path = Path(raw_module.call_args.kwargs["path"])
    assert path.parent == tmp_path / cache if cache == "cache" else not path.exists()
    path.unlink(missing_ok=True)  # the cache may be deleted at any time
    kernel.launch(64, [out.data.ptr])
    assert_array_equal(out.get(), np.arange(64))


@pytest.mark.parametrize(("ptx", "suffix", "mark"), [("0", ".cubin", b"\x7fELF"), ("1", ".ptx", b".target sm_80")])
def test_kernels_are_kept_in_our_cache(tmp_path, monkeypatch, ptx, suffix, mark):
    monkeypatch.setenv("GPUPROP_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("CUPY_COMPILE_WITH_PTX", ptx)
    build = functools.partial(binary_of, 'extern "C" __global__ void empty() {}', 80)
    binary = build()
    (entry,) = tmp_path.iterdir()
    assert entry.suffix == suffix and entry.read_bytes() == binary and mark in binary
    entry.write_bytes(binary[:-40])
    assert build() == binary
    monkeypatch.setattr(cuda_kernel, "_compile", None)
    assert build() == binary


def test_a_cubin_is_a_whole_elf_file(monkeypatch):
    monkeypatch.delenv("CUPY_COMPILE_WITH_PTX", raising=False)
    binary = binary_of('extern "C" __global__ void empty() {}', 80)
    segments_at, sections_at, segment_size, segments, section_size, sections = struct.unpack_from("<32x2Q6x4H", binary)
    assert len(binary) >= max(segments_at + segments * segment_size, sections_at + sections * section_size)


def test_a_card_newer_than_nvrtc_gets_ptx(monkeypatch):
    monkeypatch.delenv("CUPY_COMPILE_WITH_PTX", raising=False)
    binary = binary_of('extern "C" __global__ void empty() {}', 990)
    assert f".target sm_{max(cuda_device.nvrtc_architectures())}".encode() in binary


def test_the_check_command(cli):
    lines = cli("kernels --check --only one-leg -n 100").out.splitlines()
    assert "auto     cuda" in lines and any(line.startswith("cuda     agrees") for line in lines)
