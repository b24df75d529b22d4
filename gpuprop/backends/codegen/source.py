"""The sources of the compiled kernels."""

from gpuprop.backends.codegen.headers import join
from gpuprop.backends.codegen.layout import START, TILE, end_rows, options_dtype
from gpuprop.backends.options import Variant
from gpuprop.basics import constants
from gpuprop.status import RUNNING, Status
from gpuprop.surfaces import Kind

BLOCK = 64  # CUDA threads
ENTRY = {"cpu": "cpu/integrate.cpp", "cuda": "cuda/integrate.cu"}
SWITCHES = {"field": ["constant", "xyz", "rz"], "stepper": ["cells", "paper", "helix"]}
CONSTANTS = [
    *["TESLA", "LIGHT_SPEED", "ELECTRON_MASS", "HIGHLAND", "RADIATION_VARIANCE"],
    *["SLOWEST", "ON_TARGET", "MAX_TURN", "SAFETY", "LEVER", "NEIGHBOUR", "LEAST_QOP", "ROUGH"],
]


def _constant(ctype: str, name: str, value: float) -> str:
    return f"constexpr {ctype} k{name.title().replace('_', '')} = {value!r};"


def _number_type(precision: str, parts: int) -> list[str]:
    return [
        f"typedef {'float' if precision == 'float32' else 'double'} Scalar;",
        f"#define GP_FLOAT32 {int(precision == 'float32')}",
        f"#define GP_PARTS {parts}",
        _constant("int", "tile", TILE),
        _constant("int", "block", BLOCK),
    ]


def _declarations(variant: Variant) -> list[str]:
    lines = []
    for switch, values in SWITCHES.items():
        lines += [f"#define GP_{value.upper()} {code}" for code, value in enumerate(values)]
        lines.append(f"#define GP_{switch.upper()} GP_{getattr(variant, switch).upper()}")
    lines += [f"#define GP_{name.upper()} {int(on)}" for name, on in variant._asdict().items() if isinstance(on, bool)]
    lines += [_constant("double", name, getattr(constants, name)) for name in CONSTANTS]
    lines += [_constant("double", name, getattr(variant, name)) for name in ("epsilon", "shortest_step")]
    lines += [_constant("double", status.name, status.value) for status in Status]
    lines += [_constant("double", "running", RUNNING), *(_constant("int", kind.name, kind.value) for kind in Kind)]
    for name, rows in (("Start", START), ("End", end_rows(variant))):
        firsts = ", ".join(f"k{name}_{row} = {first}" for row, first in rows.first.items())
        lines.append(f"enum {{ k{name}Rows = {rows.height}, {firsts} }};")
    lines.append("struct Options {")
    dtype = options_dtype(variant.precision)
    for name in dtype.names or ():
        extent = "".join(f"[{n}]" for n in dtype[name].shape)
        lines.append(f"  {'int' if dtype[name].base.kind == 'i' else 'Scalar'} {name}{extent};")
    return [*lines, "};", f"static_assert(sizeof(Options) == {dtype.itemsize});"]


def integration_source(machine: str, variant: Variant, parts: int = 1) -> str:
    """The whole source of `integrate`, for the machine "cpu" or "cuda"."""
    switches = "\n".join([*_number_type(variant.precision, parts), *_declarations(variant)])
    return join(ENTRY[machine], machine, {"switches.h": switches, "records.h": '#include "numbers/vec3.h"'})


def formula_source(machine: str, body: str) -> str:
    """The whole source of a traced `formula`."""
    parts = {"switches.h": "\n".join(_number_type("float64", 1)), "formula.h": f'#include "machine/rows.h"\n{body}'}
    return join("generated/formula.h", machine, parts)
