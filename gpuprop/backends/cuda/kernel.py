"""Compiles a source with NVRTC, and loads and launches its kernel."""

import contextlib
import os
import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuprop.backends.codegen import cache
from gpuprop.backends.codegen.source import BLOCK
from gpuprop.backends.compiling import announce, compiling
from gpuprop.backends.cuda.device import Gpu, import_cupy, nvrtc_architectures
from gpuprop.backends.options import Variant
from gpuprop.errors import BackendError, InputError

NVRTC_OPTIONS = ("--std=c++17", "-ftz=true", "--fmad=false")  # kernels/numbers/product.h says why
WARP = 32  # threads, and the block of the kernels that step tracks (kernels/cuda/thread_memory.h)

_kernels: dict[tuple[int, str], "CudaKernel"] = {}
_building = threading.Lock()


class CudaKernel:
    """CuPy passes arguments unchecked, so their types are declared here and every launch goes through them."""

    def __init__(self, name: str, source: str, types: Sequence[np.dtype], gpu: Gpu, what: str) -> None:
        cupy, self._types = import_cupy(), types
        try:
            with binary_file(source, gpu.architecture, what) as path:
                self._function = cupy.RawModule(path=str(path)).get_function(name)  # this reads the file
        except cupy.cuda.driver.CUDADriverError as error:
            cause = str(error).strip().splitlines()[0]
            raise BackendError(
                f"the CUDA kernels do not load ({cause}); update the driver, or use backend cpu"
            ) from error

    def launch(self, count: int, arguments: Sequence[object], block: int = BLOCK) -> None:
        """On the current stream, with one thread a track."""
        typed = [np.array(value, dtype) for value, dtype in zip(arguments, self._types, strict=True)]
        self._function((-(-count // block),), (block,), tuple(a if a.dtype.names else a[()] for a in typed))


def kernel_of(
    name: str, source: str, types: Sequence[np.dtype], gpu: Gpu, variant: Variant | None = None
) -> CudaKernel:
    """Loaded once on the GPU, which must be current, and never unloaded."""
    with _building:
        if (gpu.index, source) not in _kernels:
            what = f"the GPU's kernel {name}" + (f" for {variant.describe()}" if variant else "")
            _kernels[gpu.index, source] = CudaKernel(name, source, types, gpu, what)
        return _kernels[gpu.index, source]


@contextlib.contextmanager
def binary_file(source: str, architecture: int, what: str = "a kernel for the GPU") -> Iterator[Path]:
    """A cubin or PTX in the cache, or a temporary one where there is no cache."""
    options, suffix = _target(architecture)
    key = _key_of(source, options)
    if path := cache.find(key):
        yield path
        return
    announce(what)
    with compiling.timed():
        binary, _ = _compile(source, options, suffix == ".ptx")
    if path := cache.store(key, binary, suffix):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{key}{suffix}"
        path.write_bytes(binary)
        yield path


def _target(architecture: int) -> tuple[list[str], str]:
    """NVRTC's options and the file's suffix. A GPU that NVRTC does not know gets PTX, for its driver to finish."""
    nearest = max(known for known in nvrtc_architectures() if known <= architecture)
    if nearest != architecture or os.environ.get("CUPY_COMPILE_WITH_PTX") == "1":
        return [f"-arch=compute_{nearest}"], ".ptx"
    return [f"-arch=sm_{nearest}"], ".cubin"


def _key_of(source: str, options: Sequence[str]) -> str:
    return cache.key_of(source, f"nvrtc {import_cupy().cuda.nvrtc.getVersion()}", *NVRTC_OPTIONS, *options)


def _compile(source: str, options: Sequence[str], as_ptx: bool = False) -> tuple[bytes, str]:
    """NVRTC's output and its log."""
    nvrtc = import_cupy().cuda.nvrtc
    program = nvrtc.createProgram(source, "gpuprop.cu", (), ())
    try:
        nvrtc.compileProgram(program, (*NVRTC_OPTIONS, *options))
        # CuPy takes the last byte off both, though in a cubin it belongs to the ELF file.
        return (nvrtc.getPTX if as_ptx else nvrtc.getCUBIN)(program) + b"\0", nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise BackendError(f"NVRTC failed: {nvrtc.getProgramLog(program) or error}") from error
    finally:
        nvrtc.destroyProgram(program)


class Resources(NamedTuple):
    registers: int
    spilled_bytes: int
    shared_bytes: int
    stack_bytes: int  # of a thread's local memory, which holds its spills and the arrays that it indexes


def resources(source: str, architecture: int) -> Resources:
    """What ptxas reports for a source. It needs no device."""
    known = nvrtc_architectures()
    if architecture not in known:
        raise InputError(f"this NVRTC has no sm_{architecture}; choose from {', '.join(map(str, known))}")
    options = [f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    if import_cupy().cuda.nvrtc.getVersion() >= (12, 9):
        options.append("--no-cache")  # where there is a driver, NVRTC keeps a cache, and a hit has no log
    key = _key_of(source, options)
    if path := cache.find(key):
        with contextlib.suppress(OSError):
            return _parse_resources(path.read_text(encoding="utf-8"))
    to_run, suffix = _target(architecture)
    binary, log = _compile(source, options, suffix == ".ptx")
    used = _parse_resources(log)
    if not cache.find(_key_of(source, to_run)):  # so that a kernel that is listed and then run compiles once
        cache.store(_key_of(source, to_run), binary, suffix)
    cache.store(key, log.encode(), ".log")
    return used


def _parse_resources(log: str) -> Resources:
    patterns = r"Used (\d+) registers", r"(\d+) bytes spill stores", r"(\d+) bytes smem"
    registers, spills, shared, stack = (
        [int(number) for number in re.findall(pattern, log)]
        for pattern in (*patterns, r"(\d+) bytes (?:stack frame|cumulative stack)")
    )
    if not (registers and spills and stack):
        raise BackendError(f"NVRTC reported no register count: {log}")
    return Resources(max(registers), sum(spills), sum(shared), max(stack))
