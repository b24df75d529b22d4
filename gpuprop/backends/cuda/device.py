"""Finds CuPy, a driver, NVRTC and a GPU that fit together, or says what to change."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from types import ModuleType

from gpuprop.errors import BackendError, install_hint

# cudaDevAttrComputeCapabilityMajor and Minor, which CuPy does not name, MultiProcessorCount, KernelExecTimeout, and
# MaxTexture3DWidth, Height and Depth.
ATTRIBUTES = (75, 76, 16, 17, 24, 25, 26)
LAUNCH_TIMEOUT = 702  # the error's code, in both the runtime and the driver

_import_failures: list[str] = []  # CuPy is left half imported, so a second try would fail for another reason


def import_cupy() -> ModuleType:
    if _import_failures:
        raise BackendError(_import_failures[0])
    try:
        import cupy
    except ImportError as error:
        raise BackendError(
            f"the cuda backend needs CuPy: {install_hint('cuda13')}; with a CUDA 12 driver or a V100, use cuda12"
        ) from error
    except Exception as error:
        # CuPy makes a cache folder of its own as it is imported.
        remedy = "set CUPY_CACHE_DIR to a writable folder" if isinstance(error, OSError) else "install it again"
        _import_failures.append(f"CuPy cannot start ({error}); {remedy}, or use backend cpu")
        raise BackendError(_import_failures[0]) from error
    return cupy


def nvrtc_architectures() -> tuple[int, ...]:
    cupy = import_cupy()
    try:
        return tuple(cupy.cuda.nvrtc.getSupportedArchs())
    except Exception as error:  # its type depends on how CuPy looked for the library
        extra = f"cuda{cupy.cuda.driver.get_build_version() // 1000}"
        raise BackendError(f"CuPy cannot load NVRTC, CUDA's compiler: {install_hint(extra)}") from error


def device_count() -> int:
    cupy = import_cupy()
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        if "NoDevice" not in str(error):
            raise BackendError(
                f"no NVIDIA driver that this CuPy can use ({str(error).partition(':')[0]}); "
                "install or update the driver, take the cuda12 extra for an older one, or use backend cpu"
            ) from error
        count = 0
    if count == 0:
        raise BackendError("the driver finds no GPU; check CUDA_VISIBLE_DEVICES, or use backend cpu")
    return int(count)


@dataclasses.dataclass(frozen=True)
class Gpu:
    index: int
    architecture: int
    texture_limit: tuple[int, ...]  # width, height, depth
    multiprocessors: int
    has_watchdog: bool  # the driver ends a kernel that runs for seconds, as on a GPU that drives a display

    def __str__(self) -> str:
        return f"device {self.index} (sm_{self.architecture})"


@functools.cache
def query_gpu(index: int) -> Gpu:
    """What the driver knows of a GPU. This opens no context on it."""
    runtime, count = import_cupy().cuda.runtime, device_count()
    if index >= count:
        raise BackendError(f"there is no device {index}; choose from 0 to {count - 1}")

    with _reporting(index):
        attributes = [int(runtime.deviceGetAttribute(code, index)) for code in ATTRIBUTES]
    major, minor, units, watchdog, *texture_limit = attributes
    architecture = 10 * major + minor
    oldest = min(nvrtc_architectures())
    if architecture < oldest:
        remedy = f"in a new environment, {install_hint('cuda12')}" if 50 <= architecture < 75 else "use backend cpu"
        raise BackendError(f"device {index} is sm_{architecture}, and this CUDA starts at sm_{oldest}; {remedy}")
    return Gpu(index, architecture, tuple(texture_limit), units, bool(watchdog))


def free_bytes() -> int:
    """On the current GPU, with what CuPy's pool holds in reserve."""
    cupy = import_cupy()
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


def current_device() -> int:
    """The calling thread's GPU, which is 0 until it has chosen one."""
    device_count()
    with _reporting(0):
        return int(import_cupy().cuda.runtime.getDevice())


@contextlib.contextmanager
def using(gpu: Gpu) -> Iterator[None]:
    """Make a GPU the thread's current one, and report CUDA's errors as BackendError.

    Setting a device opens a context on it. So, unlike CuPy's Device block, this goes back only to a GPU that the
    thread was really using.
    """
    cuda = import_cupy().cuda
    with _reporting(gpu.index):
        previous = cuda.runtime.getDevice()
        go_back = previous != gpu.index and cuda.driver.ctxGetCurrent()
        try:
            cuda.runtime.setDevice(gpu.index)
            yield
        finally:
            if go_back:
                cuda.runtime.setDevice(previous)


@contextlib.contextmanager
def _reporting(index: int) -> Iterator[None]:
    cuda = import_cupy().cuda
    try:
        yield
    except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
        if error.status == LAUNCH_TIMEOUT:
            raise BackendError(
                f"the driver's watchdog ended a kernel that ran too long on device {index}, and this process cannot "
                "use CUDA again; start a new one, with a lower max_steps or fewer tracks at a time, "
                "on a GPU that drives no display, or with backend cpu"
            ) from error
        raise BackendError(
            f"device {index} cannot be used ({error}); see nvidia-smi, choose another device, or use backend cpu"
        ) from error


def describe_devices() -> list[str]:
    """A line for each GPU. None is opened, as CuPy's Device.compute_capability would do."""
    runtime, lines = import_cupy().cuda.runtime, []
    for index in range(device_count()):
        try:
            about = runtime.getDeviceProperties(index)
            name, size = about["name"].decode(), about["totalGlobalMem"] / 2**30
            lines.append(f"{index}: sm_{about['major']}{about['minor']}, {name}, {size:.0f} GiB")
        except runtime.CUDARuntimeError as error:  # one faulty GPU must not hide the others
            lines.append(f"{index}: {error}")
    return lines
