"""Where a field is put: checks of an offset and a rotation."""

from typing import Any

import numpy as np

from gpuprop.basics.arrays import as_floats, to_host
from gpuprop.errors import InputError

SKEW = 2e-4  # a rotation that was typed with four digits passes


def as_offset(given: Any) -> np.ndarray:
    offset = to_host(as_floats(given, "offset"))
    if offset.shape != (3,) or not np.isfinite(offset).all():
        raise InputError(f"offset must be three finite numbers in mm, not {given!r}")
    return offset.copy()


def as_rotation(given: Any) -> np.ndarray:
    if given is None:
        return np.eye(3)
    matrix = to_host(as_floats(given.as_matrix() if hasattr(given, "as_matrix") else given, "rotation"))
    if matrix.shape != (3, 3) or not (skew := abs(matrix @ matrix.T - np.eye(3)).max()) <= SKEW:
        raise InputError("rotation must be a 3 x 3 matrix whose columns are perpendicular unit vectors")
    if np.linalg.det(matrix) < 0:
        raise InputError("rotation is a reflection; to reverse a magnet, load it with scale=-1")
    if skew < 1e-14:
        return matrix.copy()
    left, _, right = np.linalg.svd(matrix)
    return left @ right
