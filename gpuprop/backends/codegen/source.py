"""Joins the files of kernels/ into one source, since NVRTC has no include path that CuPy's cache would notice."""

import functools
import pathlib
from collections.abc import Iterable

from gpuprop.backends.codegen.layout import START, TILE, end_rows, options_dtype
from gpuprop.backends.options import Variant
from gpuprop.basics import constants
from gpuprop.status import RUNNING, Status
from gpuprop.surfaces import Kind

BLOCK = 64  # CUDA threads
NUMBERS = {"cpu": ["numbers/pack.h", "numbers/pack_math.h"], "cuda": ["numbers/scalar.h"]}
PHYSICS = [
    *["stepping/crossing.h", "field/field.h", "field/grid_axis.h", "field/xyz.h", "field/rz.h"],
    *[
        "material/particle.h",
        "material/energy_loss.h",
        "stepping/equation.h",
        "stepping/rkn_step.h",
        "stepping/helix_step.h",
        "material/noise.h",
        "stepping/transport.h",
    ],
    *[
        "stepping/target.h",
        "stepping/track.h",
        "stepping/step_size.h",
        "stepping/survey.h",
        "stepping/map_edge.h",
        "stepping/loop.h",
    ],
]
ENTRY = {"cpu": "cpu/integrate.cpp", "cuda": "cuda/integrate.cu"}
SWITCHES = {"field": ["constant", "xyz", "rz"], "stepper": ["cells", "paper", "helix"]}
CONSTANTS = [
    *["TESLA", "LIGHT_SPEED", "ELECTRON_MASS", "HIGHLAND", "RADIATION_VARIANCE"],
    *["SLOWEST", "ON_TARGET", "MAX_TURN", "SAFETY", "LEVER", "NEIGHBOUR", "LEAST_QOP", "ROUGH"],
]


@functools.cache
def read_kernel(name: str) -> str:
    package = pathlib.Path(__file__).parents[2]
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"  # wheel, checkout
    return f'#line 1 "{name}"\n{(folder / name).read_text(encoding="utf-8")}'


def _constant(ctype: str, name: str, value: float) -> str:
    return f"constexpr {ctype} k{name.title().replace('_', '')} = {value!r};"


def _join(lines: Iterable[str], files: Iterable[str]) -> str:
    return "\n".join([*lines, *map(read_kernel, files)])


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
    files = [*NUMBERS[machine], "numbers/vec3.h", f"{machine}/rows.h", f"{machine}/nodes.h", *PHYSICS, ENTRY[machine]]
    return _join([*_number_type(variant.precision, parts), *_declarations(variant)], files)


def formula_source(machine: str, body: str) -> str:
    """The whole source of a traced `formula`."""
    head = _join(_number_type("float64", 1), [*NUMBERS[machine], f"{machine}/rows.h"])
    return f'{head}#line 1 "formula"\n{body}'
