"""Memory for the results of a batch."""

import math

import numpy as np
from numpy.typing import DTypeLike

from gpuprop.backends.batch import output_forms
from gpuprop.backends.cpu.running import address_of
from gpuprop.formulae.stages import Plan

HUGE_PAGE = 2 << 20  # bytes


def empty_on_huge_pages(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Like np.empty, but a large array lies on whole huge pages, which spares it hundreds of page faults.

    On Linux, NumPy asks for such pages for 4 MiB or more, and gets those that lie wholly within the allocation.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < HUGE_PAGE // 2:
        return np.empty(shape, dtype)
    memory = np.empty((math.ceil(size / HUGE_PAGE) + 1) * HUGE_PAGE, np.uint8)
    return np.ndarray(shape, dtype, memory, -address_of(memory) % HUGE_PAGE)


def allocate_results(plan: Plan, rows: int) -> dict[str, np.ndarray]:
    forms = output_forms(plan)
    return {name: empty_on_huge_pages((rows, *shape), dtype) for name, (shape, dtype) in forms.items()}
