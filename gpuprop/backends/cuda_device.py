"""Finds CuPy, a driver, NVRTC and a card that fit together, or says what to change."""

import dataclasses
import functools
from typing import Any

from gpuprop.errors import BackendError, install_hint

NVRTC_OPTIONS: tuple[str, ...] = ("--std=c++17",)
# cudaDevAttrComputeCapabilityMajor and Minor, which CuPy does not name, and MaxTexture3DWidth, Height and Depth.
ATTRIBUTES = (75, 76, 24, 25, 26)


def import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise BackendError(
            f"the cuda backend needs CuPy: {install_hint('cuda13')}; with a CUDA 12 driver or a V100, use cuda12"
        ) from error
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
class Card:
    index: int
    architecture: int
    texture_limit: tuple[int, ...]  # width, height, depth

    def __str__(self) -> str:
        return f"device {self.index} (sm_{self.architecture})"


@functools.cache
def open_card(index: int) -> Card:
    runtime, count = import_cupy().cuda.runtime, device_count()
    if index >= count:
        raise BackendError(f"there is no device {index}; choose from 0 to {count - 1}")

    major, minor, *texture_limit = (int(runtime.deviceGetAttribute(code, index)) for code in ATTRIBUTES)
    architecture = 10 * major + minor
    oldest = min(nvrtc_architectures())
    if architecture < oldest:
        remedy = f"in a new environment, {install_hint('cuda12')}" if 50 <= architecture < 75 else "use backend cpu"
        raise BackendError(f"device {index} is sm_{architecture}, and this CUDA starts at sm_{oldest}; {remedy}")
    return Card(index, architecture, tuple(texture_limit))


def describe_devices() -> list[str]:
    cuda, lines = import_cupy().cuda, []
    for index in range(device_count()):
        try:
            properties = cuda.runtime.getDeviceProperties(index)
            about = f"{properties['name'].decode()}, {properties['totalGlobalMem'] / 2**30:.0f} GiB"
        except cuda.runtime.CUDARuntimeError as error:  # one faulty card must not hide the others
            about = str(error)
        lines.append(f"{index}: sm_{cuda.Device(index).compute_capability}, {about}")
    return lines
