"""The kernels with SIMD across tracks, on threads."""

import functools
import math
from collections.abc import Iterable, Mapping

from gpuprop.backends.base import Backend, Rerun
from gpuprop.backends.batch import Batch
from gpuprop.backends.cpu.compiler import find_compiler
from gpuprop.backends.cpu.finder import find
from gpuprop.backends.cpu.kept import KeptBatch
from gpuprop.backends.cpu.libraries import QUICK_TRACKS, run_chunks
from gpuprop.backends.cpu.program import Program
from gpuprop.backends.cpu.results import allocate_results
from gpuprop.backends.cpu.running import address_of, input_tables, pack_arguments, usable_cores
from gpuprop.backends.cpu.smearing import smear
from gpuprop.backends.cpu.smoother import prepare_to_smooth, smooth
from gpuprop.backends.found import SearchResult, nothing_found
from gpuprop.backends.search import Search
from gpuprop.backends.smearing import Smearing
from gpuprop.backends.smoothing import Smoothed, Smoothing
from gpuprop.basics.arrays import Array
from gpuprop.formulae.smeared_hit import SmearedHit

CHUNK = 4096  # legs in one call of the kernel: threads share the work out in these, and an interrupt waits for one


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None) -> None:
        self._compiler = find_compiler()
        self.threads = threads or usable_cores()

    def describe(self) -> str:
        return f"cpu, {8 * self._compiler.register_bytes}-bit SIMD, {self.threads} thread{'s' * (self.threads > 1)}"

    def find(self, search: Search) -> SearchResult:
        self.refuse_device_arrays(search.track_tables)
        return find(search, self.threads) if search.count else nothing_found()

    def prepare_to_smooth(self, size: int, cones: bool, hits: int) -> None:
        prepare_to_smooth(size, cones, hits)

    def smooth(self, smoothing: Smoothing) -> Smoothed:
        return smooth(smoothing, self.threads)

    def smear(self, smearing: Smearing) -> SmearedHit:
        return smear(smearing, self.threads)

    def keep(self, batch: Batch, sizes: Mapping[str, int]) -> Rerun | None:
        program = Program(batch.integration.variant, batch.plan, batch.legs)
        return KeptBatch(batch, sizes, program).run if program.is_final else None

    def run(self, batch: Batch) -> dict[str, Array]:
        self.refuse_device_arrays(batch.tables)
        results = allocate_results(batch.plan, batch.rows)
        if batch.legs == 0:
            return results
        program_for = functools.partial(Program, batch.integration.variant, batch.plan)
        packed = pack_arguments(batch.integration, input_tables(batch), results)

        def work(program: Program, chunks: Iterable[range]) -> None:
            workspace = program.new_workspace()
            fixed = *map(address_of, packed), *program.stages, address_of(workspace)
            for chunk in chunks:
                program.integrate(chunk.start, chunk.stop, *fixed)

        first = program_for(batch.legs)
        chunks = batch.chunks(CHUNK if first.is_final else QUICK_TRACKS * math.ceil(batch.legs / batch.count))
        run_chunks(work, first, chunks, self.threads, program_for)
        return results
