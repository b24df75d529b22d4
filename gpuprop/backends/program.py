"""A leg as a list of stages: formulae written in Python, and the integrations between them."""

from collections.abc import Callable
from typing import NamedTuple

from gpuprop.backends.options import Options, Variant, make_options
from gpuprop.basics.algebra import Functions
from gpuprop.fields import ConstantField, Field, FieldMap
from gpuprop.formulae.arrival import to_local
from gpuprop.formulae.departure import to_free
from gpuprop.formulae.layer import enter_layer
from gpuprop.formulae.plan import Leg, Plan, Values
from gpuprop.surfaces import FRAMES, Kind

Formula = Callable[[Functions, Plan, Values], Values]
NO_FIELD = ConstantField((0, 0, 0))


class Integration(NamedTuple):
    """Steps the tracks of the work array `source` to their targets, and fills `sink`."""

    variant: Variant
    options: Options
    field: Field
    source: str
    sink: str


def stages(leg: Leg) -> list[Formula | Integration]:
    plan, settings, field = leg.plan, leg.settings, leg.field
    variant = Variant(
        precision=settings.precision,
        field=field.geometry if isinstance(field, FieldMap) else "constant",
        stepper=settings.stepper,
        material=plan.material,
        electron=plan.material and plan.electron,
        jacobian=plan.derivatives,
        time=plan.time,
        noise=plan.material and plan.noise,
        outside_zero=isinstance(field, FieldMap) and settings.outside == "zero",
    )
    options = make_options(settings, settings.stepper, FRAMES[plan.target].stops_at, field, leg.volume)
    result: list[Formula | Integration] = [to_free, Integration(variant, options, field, "start", "end")]
    if plan.layer:
        variant = Variant(settings.precision, "constant", material=True, electron=plan.electron, jacobian=False)
        options = make_options(settings, variant.stepper, Kind.path, NO_FIELD, leg.layer)
        result += [enter_layer, Integration(variant, options, NO_FIELD, "layer_start", "layer_end")]
    return [*result, to_local]
