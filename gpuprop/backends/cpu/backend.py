"""The kernels with SIMD across tracks, on threads."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gpuprop.backends.base import Backend, allocate
from gpuprop.backends.batch import Batch, target_tables
from gpuprop.backends.codegen.layout import INDICES, Table, pack_batch, pack_options, round_up, table_at
from gpuprop.backends.codegen.source import integration_source, stage_source
from gpuprop.backends.codegen.stages import traced_stages
from gpuprop.backends.cpu.compiler import find_compiler
from gpuprop.backends.options import Variant
from gpuprop.backends.targets import Targets, once_for_each
from gpuprop.basics.arrays import Array
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import nodes_of
from gpuprop.formulae.stages import Plan

CHUNK = 4096  # legs in one call of the kernel: threads share the work out in these, and an interrupt waits for one
ALIGNMENT = 64

_libraries: dict[str, ctypes.CDLL] = {}  # by their source
_programs: dict[tuple[Variant, Plan], "Program"] = {}
_building = threading.Lock()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parts_for(variant: Variant, register_bytes: int) -> int:
    """Registers for each value: one, unless that is short of the four lanes that a node's transposed load fills."""
    return max(1, 4 * np.dtype(variant.precision).itemsize // register_bytes)


def libraries_of(sources: Sequence[str]) -> list[ctypes.CDLL]:
    if missing := [source for source in sources if source not in _libraries]:
        with ThreadPoolExecutor(usable_cores()) as pool:
            built = pool.map(lambda source: find_compiler().load(source, "-ffp-contract=off"), missing)
            _libraries.update(zip(missing, built, strict=True))
    return [_libraries[source] for source in sources]


class Program:
    """The three stages, compiled. The integration calls the other two. All its arguments are 64 bits wide."""

    def __init__(self, variant: Variant, plan: Plan) -> None:
        parts = parts_for(variant, find_compiler().register_bytes)
        sources = [
            integration_source("cpu", variant, parts),
            *(stage_source("cpu", s, plan) for s in ("arrive", "depart")),
        ]
        integration, arrive, depart = libraries_of(sources)
        carry_height = traced_stages(plan).carry_height
        integration.workspace_bytes.argtypes, integration.workspace_bytes.restype = [ctypes.c_int64], ctypes.c_int64
        integration.integrate.argtypes, integration.integrate.restype = [ctypes.c_uint64] * 9, None
        self.integrate, self.workspace_bytes = integration.integrate, integration.workspace_bytes(carry_height)
        self.stages = *(ctypes.cast(each.stage, ctypes.c_void_p).value for each in (depart, arrive)), carry_height


def program_of(variant: Variant, plan: Plan) -> Program:
    with _building:
        if (program := _programs.get((variant, plan))) is None:
            program = _programs[variant, plan] = Program(variant, plan)
        return program


def share_out(work: Callable[[Iterable[range]], None], chunks: Sequence[range], threads: int) -> None:
    """Run `work` on each thread, all drawing from one supply. An interrupt empties the supply."""
    if threads == 1:
        return work(chunks)
    supply: Iterator[range] = iter(chunks)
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


def _located(arrays: dict[str, Array]) -> dict[str, Table]:
    return {name: table_at(address_of(array), array) for name, array in arrays.items()}


@once_for_each
def _located_targets(targets: Targets) -> dict[str, Table]:
    indices = {name: index for name in INDICES if (index := getattr(targets, name)) is not None}
    return _located(target_tables(targets) | indices)


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None) -> None:
        self._compiler = find_compiler()
        self._threads = threads or usable_cores()

    def describe(self) -> str:
        return f"cpu, {8 * self._compiler.register_bytes}-bit SIMD, {self._threads} thread{'s' * (self._threads > 1)}"

    def run(self, batch: Batch) -> dict[str, Array]:
        self.refuse_device_arrays(batch)
        results = allocate(np, batch)
        if batch.legs == 0:
            return results
        variant, _, field = batch.integration
        program = program_of(variant, batch.plan)
        arrays = batch.track_tables | {f"out_{name}": array for name, array in results.items()}
        words = np.array(pack_batch(_located(arrays) | _located_targets(batch.targets)), np.uint64)
        options = pack_options(batch.integration)
        nodes = address_of(nodes_of(field)) if isinstance(field, FieldMap) else 0
        fixed = address_of(words), nodes, address_of(options), *program.stages

        def work(chunks: Iterable[range]) -> None:
            memory = np.empty(ALIGNMENT + program.workspace_bytes, np.uint8)
            for chunk in chunks:
                program.integrate(chunk.start, chunk.stop, *fixed, round_up(address_of(memory), ALIGNMENT))

        chunks = batch.chunks(CHUNK)
        share_out(work, chunks, min(self._threads, len(chunks)))
        return results
