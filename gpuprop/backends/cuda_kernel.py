"""One stage of a leg as a CUDA kernel."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuprop.backends.cuda_device import NVRTC_OPTIONS, import_cupy, nvrtc_architectures
from gpuprop.backends.layout import options_dtype
from gpuprop.backends.program import Integration
from gpuprop.backends.source import BLOCK, formula_source, integration_source
from gpuprop.backends.trace import Traced
from gpuprop.errors import BackendError, InputError

COUNT, WORD = np.dtype(np.int64), np.dtype(np.uint64)  # addresses, strides and texture handles are words


class Kernel:
    """CuPy passes arguments unchecked, so their types are declared here and every launch goes through them."""

    def __init__(self, stage: Traced | Integration) -> None:
        cupy = import_cupy()
        if isinstance(stage, Integration):
            name, source, options = "integrate", integration_source("cuda", stage.variant), NVRTC_OPTIONS
            self._types = [COUNT, WORD, WORD, WORD, options_dtype(stage.variant.precision)]
        else:
            name, source, options = "formula", formula_source("cuda", stage.body), (*NVRTC_OPTIONS, "--fmad=false")
            self._types = [COUNT, *[WORD] * stage.argument_count]
        try:
            self._function = cupy.RawModule(code=source, options=options).get_function(name)
        except (cupy.cuda.compiler.CompileException, cupy.cuda.driver.CUDADriverError) as error:
            cause = str(error).strip().splitlines()[0]
            raise BackendError(
                f"the CUDA kernels do not load ({cause}); update the driver, or use backend cpu"
            ) from error

    def launch(self, count: int, arguments: Sequence[Any]) -> None:
        """On the current stream, with one thread a track."""
        typed = [np.array(value, dtype) for value, dtype in zip((count, *arguments), self._types, strict=True)]
        self._function((-(-count // BLOCK),), (BLOCK,), tuple(a if a.dtype.names else a[()] for a in typed))


class Resources(NamedTuple):
    registers: int
    spilled_bytes: int
    shared_bytes: int


def resources(source: str, architecture: int) -> Resources:
    """What ptxas reports for a source, compiled by NVRTC as CuPy would. It needs no device."""
    nvrtc, known = import_cupy().cuda.nvrtc, nvrtc_architectures()
    if architecture not in known:
        raise InputError(f"this NVRTC has no sm_{architecture}; choose from {', '.join(map(str, known))}")
    program = nvrtc.createProgram(source, "gpuprop.cu", (), ())
    try:
        options = (*NVRTC_OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v")
        try:
            nvrtc.compileProgram(program, options)
        except nvrtc.NVRTCError as error:
            raise BackendError(f"NVRTC failed: {nvrtc.getProgramLog(program)}") from error
        log = nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)
    registers, spills, shared = (
        [int(number) for number in re.findall(pattern, log)]
        for pattern in (r"Used (\d+) registers", r"(\d+) bytes spill stores", r"(\d+) bytes smem")
    )
    if not registers or not spills:
        raise BackendError(f"NVRTC reported no register count: {log}")
    return Resources(max(registers), sum(spills), sum(shared))
