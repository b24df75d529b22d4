"""The versions and the hardware that a report names, with no path, user or host. Nothing here opens a GPU."""

import contextlib
import getpass
import importlib.metadata
import os
import platform
import re
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from gpuprop.backends.cuda.device import device_count, import_cupy
from gpuprop.errors import BackendError
from gpuprop.version import __version__

LONGEST_ERROR = 500  # characters
PACKAGE = Path(__file__).parents[2]
# The folders of an absolute path, which may follow a compiler's flag.
FOLDERS = re.compile(r"""(?<![\w~./\\])(-[A-Za-z]+)?(?:[A-Za-z]:)?(?:[/\\]+[^\s/\\'":;,()]+)+[/\\]+(?=[^\s/\\])""")
# Keys of cudaDeviceProp. Those that tell one GPU from another of its kind, such as the UUID, are left out.
PROPERTIES = (
    *("multiProcessorCount", "warpSize", "maxThreadsPerMultiProcessor", "regsPerMultiprocessor"),
    *("sharedMemPerBlock", "sharedMemPerMultiprocessor", "l2CacheSize", "memoryBusWidth", "maxTexture3D"),
    *("clockRate", "singleToDoublePrecisionPerfRatio", "asyncEngineCount", "ECCEnabled", "integrated"),
    *("computeMode", "kernelExecTimeoutEnabled"),
)
VARIABLES = ("CUDA_LAUNCH_BLOCKING", "CUPY_COMPILE_WITH_PTX", "CUPY_ACCELERATORS", "CUPY_GPU_MEMORY_LIMIT")


def anonymous(text: str) -> str:
    """The home folder becomes ~, other paths keep their last part, and the user's and the host's names go."""
    home = os.path.expanduser("~")
    for path in sorted({home, os.path.realpath(home)}, key=len, reverse=True):
        if path.strip("/\\"):
            text = re.sub(re.escape(path.rstrip("/\\")) + r"(?![\w-])", "~", text)
    text = FOLDERS.sub(r"\1.../", text)
    host = platform.node()
    names = dict.fromkeys([host, host.partition(".")[0]], "<host>") | dict.fromkeys(_user_names(home), "<user>")
    for name in sorted(filter(None, names), key=len, reverse=True):
        text = re.sub(f"(?<![a-z<]){re.escape(name)}(?![a-z>])", names[name], text, flags=re.IGNORECASE)
    return text


def _user_names(home: str) -> list[str]:
    names = [os.path.basename(home.rstrip("/\\")).strip("~")]
    with contextlib.suppress(KeyError, OSError, ImportError):  # in a container, the user may have no name
        names.append(getpass.getuser())
    return names


def describe_error(error: BaseException) -> str:
    """One line, with the last place in gpuprop that the error passed."""
    places = [
        f" (at {Path(frame.filename).relative_to(PACKAGE).as_posix()}:{frame.lineno})"
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).is_relative_to(PACKAGE)
    ]
    message = " ".join(anonymous(str(error)).split())[:LONGEST_ERROR]
    return f"{type(error).__name__}: {message}{''.join(places[-1:])}"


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


def is_mock(index: int) -> bool:
    """Whether the device is the tests' stand-in, which interprets the kernels on the host."""
    return bool(import_cupy().cuda.runtime.getDeviceProperties(index)["name"].startswith(b"mock"))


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
