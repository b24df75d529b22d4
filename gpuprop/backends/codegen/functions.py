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
from gpuprop.basics.algebra import Vec
from gpuprop.basics.records import blank, ctype_of, leaves, members_of
from gpuprop.formulae import aim, energy_loss, fluctuations, kinematics, leg, stages, surface_crossing
from gpuprop.materials.coefficients import Coefficients, table_width
from gpuprop.surfaces.frame import Placement

# Each comes after those that it holds.
RECORDS = [
    *[Coefficients, Placement, kinematics.Species, kinematics.TimeRate, energy_loss.Loss, energy_loss.LossPair],
    *[stages.State, stages.Column, stages.Basis, stages.Start, stages.StateOnTarget, stages.LayerEffect],
    *[aim.Target, aim.Aim, fluctuations.Variances, fluctuations.Depth, fluctuations.AddedDepth],
    *[leg.Leg, surface_crossing.LayerOptions, surface_crossing.SurfaceCrossing],
]
INTERLEAVED = [energy_loss.mean_loss, energy_loss.mean_losses]


def formulae_of(variant: Variant) -> list[Callable]:
    groups: tuple[tuple[object, list[Callable]], ...] = (
        (True, [aim.aim_at, leg.turns_to_surface, leg.first_aim, leg.is_off_surface, leg.status_at_end]),
        (variant.time, [kinematics.time_rate_of]),
        (variant.material, [energy_loss.mean_loss, energy_loss.mean_losses, energy_loss.extrapolated_loss]),
        (variant.material, [kinematics.is_too_slow]),
        (variant.noise, [fluctuations.variance_rates, fluctuations.add_depth]),
        (variant.layer, [surface_crossing.cross_surface]),
    )
    return [formula for wanted, group in groups if wanted for formula in group]


def struct_source(record: Any, variant: Variant) -> str:
    count = table_width(variant.radiation) if record is Coefficients else None
    members = " ".join(f"{ctype_of(member)} {name};" for name, member in list(members_of(record).items())[:count])
    return f"struct {record.__name__} {{ {members} }};"


def _braced(result: Any) -> str:
    return f"{{{', '.join(map(_braced, result))}}}" if isinstance(result, tuple | Vec) else text_of(result)


@functools.cache
def _function_source(formula: Callable, cones: bool, **switches: Any) -> str:
    hints, tracer = typing.get_type_hints(formula, include_extras=True), Tracer(cones)
    names = [name for name in hints if name not in ("xp", "return", *switches)]
    result = formula(tracer, *(blank(hints[name], tracer.emit, name) for name in names), **switches)
    writer = Writer(leaves(result), fuse=True)
    writer.texts(leaves(result), interleave=formula in INTERLEAVED)
    writer.lines.append(f"return {_braced(result)};")
    arguments = ", ".join(f"const {ctype_of(hints[name])}& {name}" for name in names)
    return writer.function(f"GP_INLINE {ctype_of(hints['return'])} {formula.__name__}({arguments})")


def function_source(formula: Callable, variant: Any) -> str:
    return _function_source(
        formula, variant.cones, **{name: getattr(variant, name) for name in inspect.getfullargspec(formula).kwonlyargs}
    )
