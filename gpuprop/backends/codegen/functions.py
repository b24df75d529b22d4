"""The formulae that the hand-written kernels call, as C++ functions, and their records as structs.

A function keeps its name and its arguments, but for `xp`. Its keyword arguments come from the variant.
"""

import functools
import inspect
import typing
from collections.abc import Callable
from typing import Any

from gpuprop.backends.codegen.statements import Writer
from gpuprop.backends.codegen.trace import Tracer, text_of
from gpuprop.backends.options import Variant
from gpuprop.basics.algebra import Flag, Value, Vec
from gpuprop.basics.records import leaves
from gpuprop.formulae import aim, energy_loss, fluctuations, kinematics, layer, stages
from gpuprop.materials.coefficients import Coefficients, table_width
from gpuprop.surfaces.frame import Placement

# Each comes after those that it holds.
RECORDS = [
    *[Coefficients, Placement, kinematics.Species, kinematics.Pace, energy_loss.Loss, energy_loss.LossPair],
    *[stages.State, stages.Column, stages.Start, stages.Ending, stages.LayerEffect, aim.Target, aim.Aim],
    *[fluctuations.Variances, fluctuations.Depth, fluctuations.Deepening, layer.Slowed, layer.LayerLoss],
]
INTERLEAVED = [energy_loss.mean_loss, energy_loss.mean_losses, layer.enter_layer, layer.slow_down]


def formulae_of(variant: Variant) -> list[Callable]:
    groups: tuple[tuple[object, list[Callable]], ...] = (
        (True, [aim.aim_at]),
        (variant.time, [kinematics.pace_of]),
        (variant.material, [energy_loss.mean_loss, energy_loss.mean_losses, energy_loss.extrapolated_loss]),
        (variant.material, [kinematics.is_too_slow]),
        (variant.noise, [fluctuations.variance_rates, fluctuations.deepen]),
        (variant.layer, [layer.layer_length, layer.enter_layer, layer.slow_down, layer.leave_layer]),
        (variant.layer, [layer.layer_variances]),
    )
    return [formula for wanted, group in groups if wanted for formula in group]


def _members(record: Any) -> dict[str, Any]:
    """A record's fields with their types; none for a number or a flag."""
    if record is Vec:
        return dict.fromkeys("xyz", Value)
    return typing.get_type_hints(record, include_extras=True) if hasattr(record, "_fields") else {}


def _ctype(record: Any) -> str:
    return "Vec3" if record is Vec else record.__name__ if _members(record) else "Mask" if record is Flag else "Real"


def blank(record: Any, leaf: Callable[[str, str], Value] = lambda ctype, path: 0.0, path: str = "") -> Any:
    """An instance of a record type, whose leaves are made from their C++ types and paths."""
    members = _members(record)
    if not members:
        return leaf(_ctype(record), path)
    return record(*(blank(member, leaf, f"{path}.{name}") for name, member in members.items()))


def struct_source(record: Any, variant: Variant) -> str:
    count = table_width(variant.radiation) if record is Coefficients else None
    members = " ".join(f"{_ctype(member)} {name};" for name, member in list(_members(record).items())[:count])
    return f"struct {record.__name__} {{ {members} }};"


def _braced(result: Any) -> str:
    return f"{{{', '.join(map(_braced, result))}}}" if isinstance(result, tuple | Vec) else text_of(result)


@functools.cache
def _function_source(formula: Callable, **switches: Any) -> str:
    hints, tracer = typing.get_type_hints(formula, include_extras=True), Tracer()
    names = [name for name in hints if name not in ("xp", "return", *switches)]
    result = formula(tracer, *(blank(hints[name], tracer.emit, name) for name in names), **switches)
    writer = Writer(leaves(result), fuse=True)
    writer.texts(leaves(result), interleave=formula in INTERLEAVED)
    writer.lines.append(f"return {_braced(result)};")
    arguments = ", ".join(f"const {_ctype(hints[name])}& {name}" for name in names)
    return writer.function(f"GP_INLINE {_ctype(hints['return'])} {formula.__name__}({arguments})")


def function_source(formula: Callable, variant: Any) -> str:
    return _function_source(
        formula, **{name: getattr(variant, name) for name in inspect.getfullargspec(formula).kwonlyargs}
    )
