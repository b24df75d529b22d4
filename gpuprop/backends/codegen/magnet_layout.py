"""The struct Magnet of kernels/field/magnet.h."""

import functools
from collections.abc import Callable

import numpy as np

from gpuprop.backends.codegen.layout import options_dtype, packed_options
from gpuprop.backends.magnets import magnets_of
from gpuprop.backends.options import Integration


@functools.cache
def magnet_dtype(precision: str) -> np.dtype:
    members = [("handles", np.uint64, (2,)), ("integers", np.int32, (6,)), ("placement", precision, (5, 3))]
    return np.dtype([*members, ("options", options_dtype(precision))], align=True)


def pack_magnets(run: Integration, handle_of: Callable[[np.ndarray], int]) -> np.ndarray:
    """`handle_of` gives a table's address, or its texture."""
    precision, magnets = run.variant.precision, magnets_of(run)
    packed = np.zeros(len(magnets), magnet_dtype(precision))
    for row, magnet in enumerate(magnets):
        _, ny, nz, _ = magnet.nodes.shape
        packed[row] = (
            (handle_of(magnet.nodes), 0 if magnet.safe_step is None else handle_of(magnet.safe_step)),
            (ny * nz, nz, magnet.is_rz, magnet.is_cubic, magnet.is_moved, 0),
            np.vstack([magnet.part.offset, magnet.part.rotation, magnet.shift]),
            packed_options(magnet.options, precision)[()],
        )
    return packed
