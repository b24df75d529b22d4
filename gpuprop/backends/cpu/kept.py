"""A small batch whose memory is laid out once, so that running it again costs two copies and the kernel."""

import ctypes
import dataclasses
import threading
import weakref
from collections.abc import Mapping

import numpy as np

from gpuprop.backends.base import allocate
from gpuprop.backends.batch import Batch, Origins
from gpuprop.backends.cpu.program import Program
from gpuprop.backends.cpu.running import address_of, input_tables, pack_arguments
from gpuprop.backends.magnets import MAGNET_KINDS, magnets_of
from gpuprop.backends.options import Integration
from gpuprop.basics.arrays import Array


class KeptBatch:
    """The kernel sees only memory that is checked and owned here, and the field's tables, which are held weakly."""

    def __init__(self, batch: Batch, sizes: Mapping[str, int], program: Program) -> None:
        numbers = np.zeros(sum(sizes.values()) // 8)
        batch, run = _within(numbers, batch, sizes), batch.integration
        self._numbers, self._results = numbers.data.cast("B"), allocate(np, batch.plan, batch.rows)
        tables = {name: array if name in sizes else array.copy() for name, array in input_tables(batch).items()}
        words, field, options = packed = pack_arguments(run, tables, self._results)
        workspace = program.new_workspace()
        is_list = run.variant.field in MAGNET_KINDS
        self._field_tables = [weakref.ref(table) for table in (_tables_of_magnets(run) if is_list else [field])]
        self._owned = tables, words, options, workspace, field if is_list else None
        arguments = 0, batch.count, *map(address_of, packed), *program.stages, address_of(workspace)
        self._integrate, self._arguments = program.integrate, [ctypes.c_uint64(each or 0) for each in arguments]
        self._in_use = threading.Lock()

    def run(self, numbers: bytes) -> dict[str, Array] | None:
        held = [table() for table in self._field_tables]
        if any(table is None for table in held) or not self._in_use.acquire(False):
            return None
        try:
            self._numbers[:] = numbers  # which raises if their length is another
            self._integrate(*self._arguments)
            return {name: array.copy() for name, array in self._results.items()}
        finally:
            self._in_use.release()


def _within(numbers: np.ndarray, batch: Batch, sizes: Mapping[str, int]) -> Batch:
    """The batch with some of its tables side by side in `numbers`. Building it checks their shapes."""
    origins: dict[str, Array] = {}
    targets: dict[str, Array] = {}
    first = 0
    for name, size in sizes.items():
        table = numbers[first : first + size // 8].reshape(-1, batch.forms[name].width)
        (origins if name in Origins._fields else targets)[name] = table
        first += table.size
    moved = dataclasses.replace(batch.targets, **targets)
    return dataclasses.replace(batch, origins=batch.origins._replace(**origins), targets=moved)


def _tables_of_magnets(run: Integration) -> list[np.ndarray]:
    return [table for magnet in magnets_of(run) for table in (magnet.nodes, magnet.safe_step) if table is not None]
