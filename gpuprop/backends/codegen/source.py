"""The whole source of each kernel, for the machine "cpu" or "cuda"."""

import functools
import types

from gpuprop.backends.codegen import layout
from gpuprop.backends.codegen.functions import RECORDS, formulae_of, function_source, struct_source
from gpuprop.backends.codegen.headers import join
from gpuprop.backends.codegen.search_layout import SEARCH_FORMULAE, SEARCH_RECORDS, VOLUME_FORMULAE
from gpuprop.backends.codegen.smoother import traced_smoother
from gpuprop.backends.codegen.stages import columns_source, found_row_source, leg_source, start_source, traced_stages
from gpuprop.backends.magnets import MAGNET_KINDS
from gpuprop.backends.options import Variant
from gpuprop.basics import constants
from gpuprop.detector.bounds import ENDLESS
from gpuprop.detector.geometry import BRANCHES, DEEPEST, Role
from gpuprop.fields.sum import MOST_PARTS
from gpuprop.formulae.columns import LOSS, SHIFTS, field_columns
from gpuprop.formulae.faces import FACE
from gpuprop.formulae.measurement import Readout
from gpuprop.formulae.random_numbers import Stream
from gpuprop.formulae.required import NEARBY
from gpuprop.formulae.sampled_layer import SampledLayer, sample_layer
from gpuprop.formulae.sampled_step import History, LegScattering, SampledStep, sample_step
from gpuprop.formulae.smeared_hit import SmearedHit, smeared_hit
from gpuprop.formulae.stages import Plan
from gpuprop.formulae.wire_memory import PassedWire, PassedWires, WireCheck, check_wire
from gpuprop.status import RUNNING, Status
from gpuprop.surfaces import Kind
from gpuprop.volumes.program import SKIN, Test
from gpuprop.volumes.tree import DEEPEST_NESTING

BLOCK = 64  # CUDA threads
SUFFIX = {"cpu": "cpp", "serial": "cpp", "cuda": "cu"}
SWITCHES = {"field": ["constant", "xyz", "rz", *MAGNET_KINDS], "stepper": ["cells", "paper", "helix"]}
CONSTANTS = ["TESLA", "ON_TARGET", "MAX_TURN", "SAFETY", "LEVER", "NEIGHBOUR", "LEAST_QOP", "ROUGH", "APEX"]


def _constant(ctype: str, name: str, value: float) -> str:
    return f"constexpr {ctype} k{name.title().replace('_', '')} = {value!r};"


def _number_type(precision: str, parts: int) -> list[str]:
    return [
        f"typedef {'float' if precision == 'float32' else 'double'} Scalar;",
        f"#define GP_FLOAT32 {int(precision == 'float32')}",
        f"#define GP_PARTS {parts}",
        _constant("int", "tile", layout.TILE),
        _constant("int", "block", BLOCK),
        _constant("int", "start_height", layout.START_HEIGHT),
    ]


def _switches(variant: Variant) -> list[str]:
    lines = [f"#define GP_LAYERS {int(bool(variant.layer))}"]
    lines += [f"#define GP_MAGNETS {int(variant.field in MAGNET_KINDS)}", _constant("int", "most_magnets", MOST_PARTS)]
    for switch, values in SWITCHES.items():
        lines += [f"#define GP_{value.upper()} {code}" for code, value in enumerate(values)]
        lines.append(f"#define GP_{switch.upper()} GP_{getattr(variant, switch).upper()}")
    lines += [f"#define GP_{name.upper()} {int(on)}" for name, on in variant._asdict().items() if isinstance(on, bool)]
    lines += [_constant("double", name, getattr(constants, name)) for name in CONSTANTS]
    lines += [_constant("double", name, getattr(variant, name)) for name in ("epsilon", "shortest_step")]
    lines += [_constant("double", code.name, code.value) for codes in (Status, Kind) for code in codes]
    columns = variant.columns
    places = {"columns": len(columns), "shift_columns": len(set(columns) & set(SHIFTS))}
    places["qop_column"] = columns.index("qop") if columns else 0
    lines += [f"#define GP_JACOBIAN {int(bool(columns))}", *(_constant("int", *each) for each in places.items())]
    lines += [
        f"#define GP_FIELD_COLUMNS {len(field_columns(columns))}",
        f"#define GP_LOSS_COLUMN {int(LOSS in columns)}",
    ]
    lines += [_constant("int", f"end_{name}", row) for name, row in layout.end_rows(variant).items()]
    return [*lines, _constant("double", "running", RUNNING)]


def _generated(variant: Variant, parts: int, records: list, formulae: list, switches: list[str]) -> dict[str, str]:
    generated = {
        "switches.h": [*_number_type(variant.precision, parts), *_switches(variant), *switches],
        "batch.h": [layout.batch_source()],
        "records.h": [
            '#include "numbers/vec3.h"',
            layout.options_source(variant.precision),
            *(struct_source(record, variant) for record in records),
        ],
        "leg.h": ['#include "generated/records.h"', '#include "machine/rows.h"', leg_source()],
        "columns.h": ['#include "generated/records.h"', columns_source(variant.columns)],
        "formulae.h": ['#include "generated/records.h"', *(function_source(f, variant) for f in formulae)],
    }
    return {name: "\n".join(lines) for name, lines in generated.items()}


def integration_source(machine: str, variant: Variant, parts: int = 1, comments: bool = False) -> str:
    texts = _generated(variant, parts, RECORDS, formulae_of(variant), [])
    return join(f"{machine}/integrate.{SUFFIX[machine]}", machine, texts, comments)


@functools.cache
def search_source(
    machine: str, variant: Variant, plan: Plan, effects: str = "", volumes: bool = False, entry: str = "find"
) -> str:
    """`effects` are those of a Search. A CPU also has the entries "intersect" and, on the machine "serial", "faces"."""
    numbers = {"apart": constants.APART, "least_slope": constants.LEAST_SLOPE, "endless": ENDLESS}
    numbers |= {role.name: role.value for role in Role}
    numbers |= {
        "beyond_face": constants.BEYOND_FACE,
        "flattest_face": constants.FLATTEST_FACE,
        "skin": SKIN,
        "face": FACE,
    }
    switches = [_constant("double", *each) for each in numbers.items()]
    switches += [f"#define GP_VOLUMES {int(volumes)}", _constant("int", "deepest_nesting", DEEPEST_NESTING)]
    switches += [_constant("int", f"test_{test.name}", test.value) for test in Test]
    switches += ["#define GP_SEARCH", f"#define GP_SIMULATION {int(bool(effects))}"]
    switches += [
        _constant("int", "branches", BRANCHES),
        _constant("int", "deepest", DEEPEST),
        _constant("int", "nearby", NEARBY),
    ]
    formulae = list(dict.fromkeys(formulae_of(variant) + SEARCH_FORMULAE + VOLUME_FORMULAE * volumes))
    texts = _generated(variant, 1, RECORDS + SEARCH_RECORDS, formulae, switches)
    texts["stage.h"] = f'#include "generated/records.h"\n#include "machine/rows.h"\n{start_source(plan)}'
    texts["simulation.h"] = _simulation_source(variant, effects) if effects else ""
    return join(f"{machine}/{entry}.{SUFFIX[machine]}", machine, texts)


def _simulation_source(variant: Variant, effects: str) -> str:
    switches = types.SimpleNamespace(
        model=variant.model, layer=variant.layer, cones=variant.cones, tails=effects == "tails"
    )
    lines = [f'#include "{name}.h"' for name in ("generated/records", "machine/rows", "simulation/philox")]
    records = Stream, PassedWire, PassedWires, WireCheck, SampledLayer, LegScattering, History, SampledStep
    lines += [struct_source(record, variant) for record in records]
    formulae: list = [check_wire, sample_layer, *[sample_step] * variant.material]
    return "\n".join([*lines, *(function_source(formula, switches) for formula in formulae)])


def stage_source(machine: str, stage: str, plan: Plan) -> str:
    """`stage` is "depart" or "arrive"."""
    return _stage_source(machine, stage, getattr(traced_stages(plan), stage))


@functools.cache
def found_rows_source(machine: str, plan: Plan) -> str:
    return _stage_source(machine, "found_rows", found_row_source(plan))


@functools.cache
def smoother_source(machine: str, size: int, cones: bool = False) -> str:
    return _stage_source(machine, "smooth", traced_smoother(size, cones, machine).source)


@functools.cache
def smearing_source() -> str:
    variant = Variant(field="constant", material=False, columns=())
    records = [struct_source(record, variant) for record in (Stream, Readout, SmearedHit)]
    lines = ['#include "simulation/philox.h"', *records, function_source(smeared_hit, variant)]
    return _stage_source("cpu", "smear", "\n".join(lines))


def _stage_source(machine: str, stage: str, function: str) -> str:
    generated = {
        "switches.h": "\n".join(_number_type("float64", 1)),
        "batch.h": layout.batch_source(),
        "stage.h": f'#include "machine/rows.h"\n{function}',
    }
    return join(f"{machine}/{stage}.{SUFFIX[machine]}", machine, generated)
