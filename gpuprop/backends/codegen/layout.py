"""The memory that Python and the kernels share, declared once for both."""

import dataclasses
import functools
from collections.abc import Callable, Mapping

import numpy as np

from gpuprop.backends.batch import FORMS, LEG_INDICES
from gpuprop.backends.magnets import magnets_of
from gpuprop.backends.options import Integration, Options, Variant
from gpuprop.basics.algebra import upper_half
from gpuprop.basics.arrays import Array
from gpuprop.basics.records import blank, leaves
from gpuprop.formulae.kinematics import TimeRate
from gpuprop.formulae.stages import Column, LayerEffect, LegEnd, Row, Start, State, StateOnTarget, VolumeNoise

TILE = 32  # tracks whose values of one row lie side by side in a GPU's work array
START_HEIGHT = len(leaves(blank(Start)))
TABLES = list(FORMS[5])
INDICES = ["first_leg", *LEG_INDICES]
OUTPUTS = {f"out_{name}": {"steps": "int", "status": "unsigned char"}.get(name, "double") for name in Row._fields}
BATCH_WORDS = 2 * len(TABLES) + len(INDICES) + len(OUTPUTS)


def blank_end(columns: tuple[str, ...], time: bool, noise: bool, layers: bool) -> LegEnd:
    size = 6 if time else 5
    return LegEnd(
        ending=blank(StateOnTarget),
        columns=[blank(Column)] * len(columns) or None,
        time=blank(TimeRate) if time else None,
        noise=VolumeNoise([blank(State)] * size, upper_half([[0.0] * size] * size)) if noise else None,
        layer=blank(LayerEffect) if layers else None,
    )


@functools.cache
def end_rows(variant: Variant) -> dict[str, int]:
    """The first row of each part of LegEnd in its work array, and the array's `height`."""
    end = blank_end(variant.columns, variant.time, variant.noise, bool(variant.layer))
    firsts = np.cumsum([0, *(len(leaves(part)) for part in end)]).tolist()
    return dict(zip([*end._fields, "height"], firsts, strict=True))


# Where an array lies: its address, and its stride in elements. A stride of 0 gives every index the same row.
Table = tuple[int, int]
ABSENT = (0, 0)


def table_at(address: int, array: Array) -> Table:
    return address, array.size // rows if (rows := len(array)) > 1 else 0


def batch_source() -> str:
    pointers = [f"const long long* {name};" for name in INDICES] + [f"{c}* {name};" for name, c in OUTPUTS.items()]
    return "\n".join(
        [
            "struct Table { const double* data; long long stride; };",
            f"struct Batch {{ Table {', '.join(TABLES)}; {' '.join(pointers)} }};",
            f"static_assert(sizeof(Batch) == {8 * BATCH_WORDS});",
        ]
    )


def pack_batch(tables: Mapping[str, Table]) -> list[int]:
    """The words of the struct Batch."""
    words = [word for name in TABLES for word in tables.get(name, ABSENT)]
    return words + [tables.get(name, ABSENT)[0] for name in (*INDICES, *OUTPUTS)]


@functools.cache
def options_dtype(precision: str) -> np.dtype:
    """The struct Options."""
    members: list[tuple] = []
    for field in dataclasses.fields(Options):
        plain = (precision, (3,)) if isinstance(field.default, tuple) else (precision,)
        members.append((field.name, *(("int32", (2,)) if field.name == "stride" else plain)))
    return np.dtype(members, align=True)


def options_source(precision: str) -> str:
    dtype, members = options_dtype(precision), []
    for name in dtype.names or ():
        extent = "".join(f"[{n}]" for n in dtype[name].shape)
        members.append(f"{'int' if dtype[name].base.kind == 'i' else 'Scalar'} {name}{extent};")
    return f"struct Options {{ {' '.join(members)} }};\nstatic_assert(sizeof(Options) == {dtype.itemsize});"


def pack_options(integration: Integration) -> np.ndarray:
    return packed_options(integration.options, integration.variant.precision)


@functools.lru_cache(256)
def packed_options(options: Options, precision: str) -> np.ndarray:
    dtype = options_dtype(precision)
    with np.errstate(over="ignore"):
        return np.array(tuple(getattr(options, name) for name in dtype.names or ()), dtype)


def pack_magnets(run: Integration, handle_of: Callable[[np.ndarray], int]) -> np.ndarray:
    """The structs Magnet of kernels/field/magnet.h. `handle_of` gives a table's address, or its texture."""
    precision, magnets = run.variant.precision, magnets_of(run)
    members = [("handles", np.uint64, (2,)), ("integers", np.int32, (6,)), ("placement", precision, (5, 3))]
    packed = np.zeros(len(magnets), np.dtype([*members, ("options", options_dtype(precision))], align=True))
    for row, magnet in enumerate(magnets):
        _, ny, nz, _ = magnet.nodes.shape
        packed[row] = (
            (handle_of(magnet.nodes), 0 if magnet.safe_step is None else handle_of(magnet.safe_step)),
            (ny * nz, nz, magnet.is_rz, magnet.is_cubic, magnet.is_moved, 0),
            np.vstack([magnet.part.offset, magnet.part.rotation, magnet.shift]),
            packed_options(magnet.options, precision)[()],
        )
    return packed


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
