"""The kernels with SIMD across tracks, on threads."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gpuprop.backends.base import Backend, allocate
from gpuprop.backends.codegen.compiled import Program, formula_arguments, kernel_key, round_up, table_at
from gpuprop.backends.codegen.layout import TILE, pack_options
from gpuprop.backends.codegen.source import formula_source, integration_source
from gpuprop.backends.codegen.trace import Traced
from gpuprop.backends.cpu.compiler import find_compiler
from gpuprop.backends.options import Variant
from gpuprop.backends.program import Integration
from gpuprop.basics.arrays import Array
from gpuprop.fields import FieldMap
from gpuprop.formulae.plan import Leg

CHUNK = 2048  # tracks: their work arrays stay in cache from one stage to the next
ALIGNMENT = 64

_kernels: dict[Variant | str, "Kernel"] = {}
_building = threading.Lock()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parts_for(variant: Variant, register_bytes: int) -> int:
    """Registers for each value: one, unless that is short of the four lanes that a node's transposed load fills."""
    return max(1, 4 * np.dtype(variant.precision).itemsize // register_bytes)


class Kernel:
    """One stage, compiled. All its arguments are 64 bits wide."""

    def __init__(self, stage: Traced | Integration) -> None:
        compiler = find_compiler()
        if isinstance(stage, Integration):
            source = integration_source("cpu", stage.variant, parts_for(stage.variant, compiler.register_bytes))
            library = compiler.load(source, "-ffp-contract=off")
            library.workspace_bytes.restype = ctypes.c_int64
            self.call, self.workspace_bytes, arguments = library.integrate, library.workspace_bytes(), 6
        else:
            # Unfused, the frames round as they do in NumPy, and what is zero by symmetry stays zero.
            library = compiler.load(formula_source("cpu", stage.body), "-ffp-contract=off")
            arguments = 1 + stage.argument_count
            self.call, self.workspace_bytes = library.formula, 0
        self.call.argtypes, self.call.restype = [ctypes.c_uint64] * arguments, None


def kernels_of(program: Program) -> list[Kernel]:
    keys = [kernel_key(stage) for stage in program.stages]
    with _building:
        missing = {key: stage for key, stage in zip(keys, program.stages, strict=True) if key not in _kernels}
        if missing:
            with ThreadPoolExecutor(usable_cores()) as pool:
                _kernels.update(zip(missing, pool.map(Kernel, missing.values()), strict=True))
    return [_kernels[key] for key in keys]


def share_out(work: Callable[[Iterable[int]], None], firsts: range, threads: int) -> None:
    """Run `work` on each thread, all drawing from one supply. An interrupt empties the supply."""
    if threads == 1:
        return work(firsts)
    supply: Iterator[int] = iter(firsts)
    with ThreadPoolExecutor(threads - 1) as pool:
        try:
            helpers = [pool.submit(work, supply) for _ in range(threads - 1)]
            work(supply)
        finally:
            for _ in supply:
                pass
    for helper in helpers:
        helper.result()


def address_of(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # several times quicker, which small calls feel
    except TypeError:  # read-only
        return int(array.ctypes.data)


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None) -> None:
        self._compiler = find_compiler()
        self._threads = threads or usable_cores()

    def describe(self) -> str:
        return f"cpu, {8 * self._compiler.register_bytes}-bit SIMD, {self._threads} thread{'s' * (self._threads > 1)}"

    def run(self, leg: Leg) -> dict[str, Array]:
        self.refuse_device_arrays(leg)
        results = allocate(np, leg)
        if leg.count == 0:
            return results
        program = Program(leg)
        kernels = kernels_of(program)
        inputs = {name: table_at(address_of(leg.inputs[name]), leg.inputs[name]) for name in program.inputs}
        outputs = {name: table_at(address_of(array), array) for name, array in results.items()}
        options: list[Any] = [pack_options(s) if isinstance(s, Integration) else None for s in program.stages]
        chunk = min(CHUNK, round_up(leg.count, TILE))

        def work(firsts: Iterable[int]) -> None:
            work_bytes = chunk * program.work_bytes
            memory = np.empty(ALIGNMENT + work_bytes + max(kernel.workspace_bytes for kernel in kernels), np.uint8)
            base = round_up(address_of(memory), ALIGNMENT)
            places = program.place_work(base, chunk)
            for first in firsts:
                count = min(chunk, leg.count - first)
                for stage, kernel, packed in zip(program.stages, kernels, options, strict=True):
                    if isinstance(stage, Traced):
                        kernel.call(count, *formula_arguments(stage, first, inputs, places, outputs))
                        continue
                    nodes = address_of(stage.field._nodes) if isinstance(stage.field, FieldMap) else 0
                    source, sink = places[stage.source], places[stage.sink]
                    kernel.call(count, source, sink, nodes, address_of(packed), base + work_bytes)

        firsts = range(0, leg.count, chunk)
        share_out(work, firsts, min(self._threads, len(firsts)))
        return results
