"""The versions and the hardware that a report names. Nothing here opens a GPU or names the machine."""

import contextlib
import importlib.metadata
import os
import platform
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from gpuprop.backends.cuda.device import device_count, import_cupy
from gpuprop.errors import BackendError
from gpuprop.validation.selfcheck.privacy import anonymous, describe_error
from gpuprop.version import __version__

# Keys of cudaDeviceProp. Those that tell one GPU from another of its kind, such as the UUID, are left out.
PROPERTIES = (
    *("multiProcessorCount", "warpSize", "maxThreadsPerMultiProcessor", "regsPerMultiprocessor"),
    *("sharedMemPerBlock", "sharedMemPerMultiprocessor", "l2CacheSize", "memoryBusWidth", "maxTexture3D"),
    *("clockRate", "singleToDoublePrecisionPerfRatio", "asyncEngineCount", "ECCEnabled", "integrated"),
    *("computeMode", "kernelExecTimeoutEnabled"),
)
VARIABLES = ("CUDA_LAUNCH_BLOCKING", "CUPY_COMPILE_WITH_PTX", "CUPY_ACCELERATORS", "CUPY_GPU_MEMORY_LIMIT")


def machine_lines() -> Iterator[str]:
    yield f"gpuprop  {__version__}"
    yield f"Python   {platform.python_version()} ({platform.python_implementation()}), NumPy {np.__version__}"
    yield f"CuPy     {_or_unknown(_cupy)}"
    parts = {"driver": _driver, "runtime": _runtime, "NVRTC": _nvrtc}
    yield "CUDA     " + ", ".join(f"{name} {_or_unknown(version)}" for name, version in parts.items())
    yield f"system   {anonymous(_system())}"
    yield f"host CPU {anonymous(_processor())}, {os.cpu_count()} logical cores"
    if given := [f"{name}={os.environ[name]}" for name in VARIABLES if os.environ.get(name)]:
        yield f"set      {anonymous(' '.join(given))}"


def gpu_lines() -> Iterator[str]:
    """A GPU that cannot be queried gets no line; those for the backends and the devices say why."""
    with contextlib.suppress(BackendError):
        runtime = import_cupy().cuda.runtime
        for index in range(device_count()):
            with contextlib.suppress(runtime.CUDARuntimeError):
                about = runtime.getDeviceProperties(index)
                if known := [f"{key} {about[key]}" for key in PROPERTIES if key in about]:
                    yield f"card     {index}: {', '.join(known)}"


def _or_unknown(find: Callable[[], str]) -> str:
    try:
        return find()
    except BackendError:
        return "none"
    except Exception as error:  # a broken installation is what the report is for
        return f"unknown ({describe_error(error)})"


def _cupy() -> str:
    """With every installed build, since two of them overwrite each other."""
    names = {each.name for each in importlib.metadata.distributions() if str(each.name).lower().startswith("cupy")}
    return f"{import_cupy().__version__} ({', '.join(sorted(names))})"


def _dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}" if version else "none"


def _driver() -> str:
    release = re.search(r"Kernel Module.*?(\d+\.\d+(?:\.\d+)?)", _text_of("/proc/driver/nvidia/version"))
    return _dotted(import_cupy().cuda.runtime.driverGetVersion()) + (f" (release {release[1]})" if release else "")


def _runtime() -> str:
    return _dotted(import_cupy().cuda.runtime.runtimeGetVersion())


def _nvrtc() -> str:
    return ".".join(map(str, import_cupy().cuda.nvrtc.getVersion()))


def _system() -> str:
    parts = [f"{platform.system()} {platform.release()} on {platform.machine()}"]
    with contextlib.suppress(OSError):
        parts.append(platform.freedesktop_os_release()["PRETTY_NAME"])
    return ", ".join(filter(None, [*parts, " ".join(platform.libc_ver()).strip()]))


def _processor() -> str:
    model = re.search(r"model name\s*: (.+)", _text_of("/proc/cpuinfo"))
    return model[1] if model else platform.processor() or platform.machine()


def _text_of(path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
