"""Calling compiled code: the addresses that it takes, and its threads."""

import ctypes
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gpuprop.backends.codegen.layout import Table, table_at
from gpuprop.backends.codegen.magnet_layout import pack_magnets
from gpuprop.backends.magnets import MAGNET_KINDS
from gpuprop.backends.options import Integration
from gpuprop.basics.arrays import Array
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import nodes_of

NO_NODES = np.zeros(1)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def located(arrays: dict[str, Array]) -> dict[str, Table]:
    return {name: table_at(address_of(array), array) for name, array in arrays.items()}


def field_memory(run: Integration) -> np.ndarray:
    """What the kernels read the field from: a map's nodes, or a list of magnets. Hold it while they run."""
    if run.variant.field in MAGNET_KINDS:
        return pack_magnets(run, address_of).view(np.uint8)
    return nodes_of(run.field) if isinstance(run.field, FieldMap) else NO_NODES
