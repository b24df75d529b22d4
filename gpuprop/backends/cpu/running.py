"""Calling compiled code: the addresses that it takes, and its threads."""

import ctypes
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gpuprop.backends.batch import Batch
from gpuprop.backends.codegen.layout import INDICES, pack_batch, pack_magnets, pack_options, table_at
from gpuprop.backends.magnets import MAGNET_KINDS
from gpuprop.backends.options import Integration
from gpuprop.basics.arrays import Array
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import nodes_of

NO_NODES = np.zeros(1)
ALIGNMENT = 64  # bytes, of the widest Real


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chunks_of(count: int, size: int) -> list[range]:
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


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
    return int(array.ctypes.data)


def address_of_function(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def aligned_zeros(size: int) -> np.ndarray:
    """So many bytes, for structs that hold Reals."""
    memory = np.zeros(ALIGNMENT + size, np.uint8)
    return memory[-address_of(memory) % ALIGNMENT :]


def input_tables(batch: Batch) -> dict[str, Array]:
    return batch.tables | {name: index for name in INDICES if (index := getattr(batch.targets, name)) is not None}


def pack_arguments(run: Integration, inputs: dict[str, Array], results: dict[str, Array]) -> list[np.ndarray]:
    """The struct Batch, the field (a map's nodes, or a list of magnets) and the struct Options.

    They hold bare addresses, so keep them and the tables alive while a kernel runs.
    """
    arrays = inputs | {f"out_{name}": array for name, array in results.items()}
    words = pack_batch({name: table_at(address_of(array), array) for name, array in arrays.items()})
    if run.variant.field in MAGNET_KINDS:
        field: np.ndarray = pack_magnets(run, address_of).view(np.uint8)
    else:
        field = nodes_of(run.field) if isinstance(run.field, FieldMap) else NO_NODES
    return [np.array(words, np.uint64), field, pack_options(run)]
