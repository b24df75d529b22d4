"""One stage of a leg as a CUDA kernel."""

import contextlib
import os
import re
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuprop.backends.codegen import cache
from gpuprop.backends.codegen.compiled import kernel_key
from gpuprop.backends.codegen.layout import options_dtype
from gpuprop.backends.codegen.source import BLOCK, formula_source, integration_source
from gpuprop.backends.codegen.trace import Traced
from gpuprop.backends.cuda.device import Card, import_cupy, nvrtc_architectures
from gpuprop.backends.program import Integration
from gpuprop.errors import BackendError, InputError

COUNT, WORD = np.dtype(np.int64), np.dtype(np.uint64)  # addresses, strides and texture handles are words
NVRTC_OPTIONS = ("--std=c++17", "-ftz=true", "--fmad=false")  # kernels/numbers/product.h says why

_kernels: dict[tuple[int, Any], "Kernel"] = {}
_building = threading.Lock()


class Kernel:
    """CuPy passes arguments unchecked, so their types are declared here and every launch goes through them."""

    def __init__(self, stage: Traced | Integration, card: Card) -> None:
        cupy = import_cupy()
        if isinstance(stage, Integration):
            name, source, options = "integrate", integration_source("cuda", stage.variant), []
            self._types = [COUNT, WORD, WORD, WORD, options_dtype(stage.variant.precision)]
        else:
            name, source, options = "formula", formula_source("cuda", stage.body), []
            self._types = [COUNT, *[WORD] * stage.argument_count]
        self._module = cupy.cuda.Module()
        try:
            self._module.load(binary_of(source, options, card.architecture))
            self._function = self._module.get_function(name)
        except cupy.cuda.driver.CUDADriverError as error:
            cause = str(error).strip().splitlines()[0]
            raise BackendError(
                f"the CUDA kernels do not load ({cause}); update the driver, or use backend cpu"
            ) from error

    def launch(self, count: int, arguments: Sequence[Any]) -> None:
        """On the current stream, with one thread a track."""
        typed = [np.array(value, dtype) for value, dtype in zip((count, *arguments), self._types, strict=True)]
        self._function((-(-count // BLOCK),), (BLOCK,), tuple(a if a.dtype.names else a[()] for a in typed))


def kernel_of(stage: Traced | Integration, card: Card) -> Kernel:
    """Loaded once on the card, which must be current, and never unloaded."""
    key = card.index, kernel_key(stage)
    with _building:
        if key not in _kernels:
            _kernels[key] = Kernel(stage, card)
        return _kernels[key]


def binary_of(source: str, options: Sequence[str], architecture: int) -> bytes:
    """Machine code, through the cache. A card that NVRTC does not know gets PTX, for its driver to finish."""
    nearest = max(known for known in nvrtc_architectures() if known <= architecture)
    as_ptx = nearest != architecture or os.environ.get("CUPY_COMPILE_WITH_PTX") == "1"
    options = [*options, f"-arch={'compute' if as_ptx else 'sm'}_{nearest}"]
    key = cache.key_of(source, f"nvrtc {import_cupy().cuda.nvrtc.getVersion()}", *NVRTC_OPTIONS, *options)
    if cached := cache.find(key):
        with contextlib.suppress(OSError):
            return cached.read_bytes()
    binary, _ = _compile(source, options, as_ptx)
    cache.store(key, binary, ".ptx" if as_ptx else ".cubin")
    return binary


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


def resources(source: str, architecture: int) -> Resources:
    """What ptxas reports for a source. It needs no device."""
    known = nvrtc_architectures()
    if architecture not in known:
        raise InputError(f"this NVRTC has no sm_{architecture}; choose from {', '.join(map(str, known))}")
    _, log = _compile(source, [f"-arch=sm_{architecture}", "--ptxas-options=-v"])
    registers, spills, shared = (
        [int(number) for number in re.findall(pattern, log)]
        for pattern in (r"Used (\d+) registers", r"(\d+) bytes spill stores", r"(\d+) bytes smem")
    )
    if not registers or not spills:
        raise BackendError(f"NVRTC reported no register count: {log}")
    return Resources(max(registers), sum(spills), sum(shared))
