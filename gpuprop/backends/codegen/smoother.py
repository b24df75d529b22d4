"""The smoother's three steps as C++, and the struct that holds its tables."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuprop.backends.codegen.layout import table_at
from gpuprop.backends.codegen.stages import StageInputs
from gpuprop.backends.codegen.statements import Writer, cheapest_first
from gpuprop.backends.smoothing import Smoothed, Smoothing, table_forms
from gpuprop.basics.algebra import Value
from gpuprop.basics.arrays import Array
from gpuprop.basics.records import chosen, leaves
from gpuprop.formulae.smoother import (
    filter_hit,
    no_information,
    noise_scale,
    read_hit,
    read_start,
    smooth_hit,
    solve_start,
)

ARGUMENTS = "const Smoothing& batch, const Place& at, Tile carried, Tile gain, Tile scale"
INDICES = ["first_hit", "counts", "surface_of"]
WORDS = 2 * len(table_forms(5)) + len(INDICES) + len(Smoothed._fields) + 1


class TracedSmoother(NamedTuple):
    source: str
    carried_height: int  # of the work array that goes from hit to hit. Its last row is the noise's scale.
    gain_height: int  # of the one that each hit has


def _step(name: str, tiles: dict[str, Any], row: Any = None) -> str:
    """A function that stores `row`, and then sets the work arrays, which it may also have read."""
    writer = Writer(leaves([row, *tiles.values()]), fuse=False)
    for field, values in row._asdict().items() if row else ():
        texts = writer.texts(leaves(values))
        writer.lines.append(f"store(batch.out_{field}, at, Words<{len(texts)}>{{{{{', '.join(texts)}}}}});")
    written = {tile: writer.texts(leaves(record)) for tile, record in tiles.items()}
    writer.lines += [f"{tile}.set({i}, {text});" for tile, texts in written.items() for i, text in enumerate(texts)]
    return writer.function(f"GP_INLINE void {name}({ARGUMENTS})")


def _step_in_parts(name: str, tiles: dict[str, Any], held: Any) -> str:
    """Sets each value as soon as it is known, to fit a GPU's registers. `held` is what it reads of the work arrays."""
    values = {f"{tile}.set({i}, ": x for tile, record in tiles.items() for i, x in enumerate(leaves(record))}
    writer = Writer(values.values(), fuse=False)
    writer.prepare(leaves(held))
    for call in cheapest_first(values):
        (text,) = writer.texts([values[call]])
        writer.lines.append(f"{call}{text});")
    return writer.function(f"GP_INLINE void {name}({ARGUMENTS})")


class _WordInputs(StageInputs):
    """Reads each word of a table where it is first used, and not its whole row at once."""

    def _load(self, table: str, owner: str, width: int) -> list[Value]:
        return [self.tracer.emit("Real", f"load_word({table}, at.{owner}, {i})") for i in range(width)]


@functools.cache
def traced_smoother(size: int, cones: bool = False, machine: str = "cpu") -> TracedSmoother:
    forms, nothing = table_forms(size), no_information(size)
    inputs = (_WordInputs if machine == "cuda" else StageInputs)(forms, cones)
    later, (scale,) = inputs.work("carried", nothing), inputs.work("scale", [1.0])
    information, gain = filter_hit(inputs.tracer, later, read_hit(inputs.table, size), scale)
    has_hit = inputs.tracer.emit("Mask", "has_row(at)")
    tiles: dict[str, Any] = {"gain": gain, "carried": chosen(inputs.tracer, has_hit, information, nothing)}
    backward = _step_in_parts("filter_hit", tiles, later) if machine == "cuda" else _step("filter_hit", tiles)

    inputs = StageInputs(forms, cones)
    given = read_start(inputs.table)
    estimate, start_row = solve_start(inputs.tracer, inputs.work("carried", nothing), given)
    tiles = {"carried": estimate, "scale": [noise_scale(inputs.tracer, given, start_row)]}
    start = _step("solve_start", tiles, start_row)

    inputs = StageInputs(forms, cones)
    work = inputs.work("carried", estimate), inputs.work("gain", gain)
    estimate, hit_row = smooth_hit(inputs.tracer, *work, read_hit(inputs.table, size))
    forward = _step("smooth_hit", {"carried": estimate}, hit_row)

    heights = len(leaves(nothing)) + 1, len(leaves(gain))
    pointers = [f"const long long* {name};" for name in INDICES] + [f"double* out_{x};" for x in Smoothed._fields]
    head = [
        f"struct Smoothing {{ Table {', '.join(forms)}; {' '.join(pointers)} long long rounds; }};",
        f"static_assert(sizeof(Smoothing) == {8 * WORDS});",
        "constexpr int kCarriedHeight = {}, kGainHeight = {};".format(*heights),
    ]
    return TracedSmoother("\n".join([*head, backward, start, forward]), *heights)


def pack_smoothing(smoothing: Smoothing, outputs: list[int], address_of: Callable[[Array], int]) -> np.ndarray:
    """The words of the struct Smoothing. `outputs` are addresses."""
    tables = [smoothing.tables[name] for name in table_forms(smoothing.size)]
    words = [word for table in tables for word in table_at(address_of(table), table)]
    words += [address_of(getattr(smoothing, name)) for name in INDICES]
    return np.array([*words, *outputs, smoothing.rounds], np.uint64)
