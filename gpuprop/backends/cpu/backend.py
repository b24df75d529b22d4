"""The kernels with SIMD across tracks, on threads."""

import ctypes
from collections.abc import Iterable

import numpy as np

from gpuprop.backends.base import Backend, allocate
from gpuprop.backends.batch import Batch, target_tables
from gpuprop.backends.codegen.layout import INDICES, Table, pack_batch, pack_options, round_up
from gpuprop.backends.codegen.source import integration_source, stage_source
from gpuprop.backends.codegen.stages import traced_stages
from gpuprop.backends.cpu.compiler import find_compiler
from gpuprop.backends.cpu.finder import find
from gpuprop.backends.cpu.running import (
    address_of,
    building,
    field_memory,
    libraries_of,
    located,
    share_out,
    usable_cores,
)
from gpuprop.backends.options import Variant
from gpuprop.backends.search import NOTHING_FOUND, Findings, Search
from gpuprop.backends.targets import Targets, once_for_each
from gpuprop.basics.arrays import Array
from gpuprop.formulae.stages import Plan

CHUNK = 4096  # legs in one call of the kernel: threads share the work out in these, and an interrupt waits for one
ALIGNMENT = 64

_programs: dict[tuple[Variant, Plan], "Program"] = {}


def parts_for(variant: Variant, register_bytes: int) -> int:
    """Registers for each value: one, unless that is short of the four lanes that a node's transposed load fills."""
    return max(1, 4 * np.dtype(variant.precision).itemsize // register_bytes)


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
    with building:
        if (program := _programs.get((variant, plan))) is None:
            program = _programs[variant, plan] = Program(variant, plan)
        return program


@once_for_each
def _located_targets(targets: Targets) -> dict[str, Table]:
    indices = {name: index for name in INDICES if (index := getattr(targets, name)) is not None}
    return located(target_tables(targets) | indices)


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None) -> None:
        self._compiler = find_compiler()
        self._threads = threads or usable_cores()

    def describe(self) -> str:
        return f"cpu, {8 * self._compiler.register_bytes}-bit SIMD, {self._threads} thread{'s' * (self._threads > 1)}"

    def find(self, search: Search) -> Findings:
        self.refuse_device_arrays(search.track_tables)
        return find(search, self._threads) if search.count else NOTHING_FOUND

    def run(self, batch: Batch) -> dict[str, Array]:
        self.refuse_device_arrays(batch.tables)
        results = allocate(np, batch)
        if batch.legs == 0:
            return results
        program, field = program_of(batch.integration.variant, batch.plan), field_memory(batch.integration)
        arrays = batch.track_tables | {f"out_{name}": array for name, array in results.items()}
        words = np.array(pack_batch(located(arrays) | _located_targets(batch.targets)), np.uint64)
        options = pack_options(batch.integration)
        fixed = address_of(words), address_of(field), address_of(options), *program.stages

        def work(chunks: Iterable[range]) -> None:
            memory = np.empty(ALIGNMENT + program.workspace_bytes, np.uint8)
            for chunk in chunks:
                program.integrate(chunk.start, chunk.stop, *fixed, round_up(address_of(memory), ALIGNMENT))

        chunks = batch.chunks(CHUNK)
        share_out(work, chunks, min(self._threads, len(chunks)))
        return results
