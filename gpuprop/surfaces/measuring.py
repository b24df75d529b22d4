"""What a surface measures: a width along each of two directions, and the stereo angles that turn them.

The directions are (cos a0, sin a0) and (-sin a1, cos a1) in the local axes. A width of NaN is not measured.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpuprop.basics.arrays import as_floats, to_host
from gpuprop.errors import InputError
from gpuprop.surfaces.frame import Kind

Widths = ArrayLike | Sequence[float | None] | Sequence[Sequence[float | None]]

PARALLEL = 1e-4  # rad, so that a right angle may be written as 1.5708
NOT_PARALLEL = "the second angle turns the second axis, so equal angles give perpendicular directions"


def as_resolution(given: Widths, kind: ArrayLike) -> np.ndarray:
    """Of shape (2,) or (N, 2). A single width serves both directions, but a line's is of the distance alone."""
    widths = _as_columns(given, "resolution")
    if (bad := (widths <= 0) | np.isinf(widths)).any():
        raise InputError(
            f"a resolution must be a positive, finite width in mm, not {widths[bad][0]:g}{_row(bad.any(axis=-1))}; "
            "a direction that is not measured has none"
        )
    if widths.shape[-1] == 2:
        return widths
    first, is_line = widths[..., 0], np.asarray(kind) == Kind.line
    if first.ndim and is_line.ndim and len(first) != len(is_line):
        raise InputError(f"a surface's resolution has {len(first)} rows where its other arguments have {len(is_line)}")
    second = np.where(is_line, np.nan, first) if is_line.any() else first
    return np.stack(np.broadcast_arrays(first, second), axis=-1)


def as_stereo(given: ArrayLike) -> np.ndarray:
    """Of shape (2,) or (N, 2). A single angle turns both directions."""
    angles = _as_columns(given, "stereo")
    if (bad := ~(abs(angles) <= math.tau)).any():
        raise InputError(
            f"a stereo angle must be in radians, from -2 pi to 2 pi, not {angles[bad][0]:g}{_row(bad.any(axis=-1))}"
        )
    return angles if angles.shape[-1] == 2 else angles.repeat(2, axis=-1)


def are_parallel(resolution: np.ndarray | None, stereo: np.ndarray) -> np.ndarray:
    """Whether a row would measure one direction twice. Without any width, its hits may still have both."""
    parallel = abs(np.cos(stereo[..., 0] - stereo[..., 1])) < PARALLEL
    return parallel if resolution is None else parallel & (np.isnan(resolution).sum(axis=-1) != 1)


def check_directions(resolution: np.ndarray | None, stereo: np.ndarray, count: int | None) -> None:
    """Of `count` surfaces that have these."""
    if (parallel := are_parallel(resolution, stereo)).any():
        raise InputError(f"these stereo angles make the measured directions parallel{_row(parallel)}; {NOT_PARALLEL}")
    measures_both = resolution is not None and np.isfinite(resolution).all()
    if count == 2 and stereo.ndim == 1 and stereo[0] != stereo[1] and not measures_both:
        raise InputError(
            "two stereo angles are those of a surface's two directions, and not one for each of two surfaces; "
            "give each surface its own"
        )


def _as_columns(given: Widths, name: str) -> np.ndarray:
    """A new array whose last axis has one or two values. A flat list is never one value for each surface."""
    values = np.array(to_host(as_floats(given, f"a surface's {name}")))
    if not values.ndim:
        return values[None]
    if values.shape != (2,) and not (values.ndim == 2 and values.shape[1] in (1, 2)):
        raise InputError(
            f"a surface's {name} must be one number, a pair for its two directions, or have shape (N, 1) or (N, 2) "
            f"for N surfaces, not {values.shape}"
        )
    return values


def _row(bad: np.ndarray | np.bool_) -> str:
    return f" (row {np.argmax(bad)})" if bad.ndim else ""
