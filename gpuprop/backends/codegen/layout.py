"""The memory that Python and the kernels share, declared once for both."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from gpuprop.backends.options import Options, Variant
from gpuprop.backends.program import Formula, Integration
from gpuprop.materials.material import Coefficients

TILE = 32  # tracks whose values of one row lie side by side


class Rows:
    """The named rows of a work array."""

    def __init__(self, **widths: int) -> None:
        self.widths = widths
        self.first = dict(zip(widths, np.cumsum([0, *widths.values()]).tolist(), strict=False))
        self.height = sum(widths.values())


# The kernels ignore `angles`, which spares the last formula four sines.
START = Rows(state=7, mass=1, charge=1, center=3, axis=3, size=1, status=1, sense=1, angles=4)


@functools.cache
def end_rows(variant: Variant) -> Rows:
    """`columns` holds the Jacobian's first six rows, a column at a time; `by_path` is d(state)/ds."""
    return Rows(
        state=7,
        by_path=7,
        path_length=1,
        steps=1,
        status=1,
        qop_by_qop=1,
        columns=42 * variant.jacobian,
        time=2 * variant.time,
        scattering=49 * variant.noise,
        straggling=49 * variant.noise,
    )


def work_arrays(stages: Sequence[Formula | Integration]) -> dict[str, Rows]:
    arrays: dict[str, Rows] = {}
    for stage in stages:
        if isinstance(stage, Integration):
            arrays |= {stage.source: START, stage.sink: end_rows(stage.variant)}
    return arrays


@functools.cache
def options_dtype(precision: str) -> np.dtype:
    """The struct Options, with the material's coefficients among its members."""
    members: list[tuple] = [(name, precision) for name in Coefficients._fields]
    special = {"target": ("int32",), "stride": ("int32", (2,))}
    for field in dataclasses.fields(Options):
        plain = (precision, (3,)) if isinstance(field.default, tuple) else (precision,)
        if field.name != "material":
            members.append((field.name, *special.get(field.name, plain)))
    return np.dtype(members, align=True)


def pack_options(integration: Integration) -> np.ndarray:
    return _packed(integration.options, integration.variant.precision)


@functools.lru_cache(256)
def _packed(options: Options, precision: str) -> np.ndarray:
    values, dtype = vars(options) | options.material._asdict(), options_dtype(precision)
    with np.errstate(over="ignore"):
        return np.array(tuple(values[name] for name in dtype.names or ()), dtype)
