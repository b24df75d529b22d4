"""What happens to a track at a surface. The search and the transport both call this, on every backend."""

from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value
from gpuprop.basics.records import branch, chosen, repeated_while
from gpuprop.formulae import layer as thin_layer
from gpuprop.formulae.energy_loss import LossModel
from gpuprop.formulae.fluctuations import Depth, Variances
from gpuprop.formulae.kinematics import Species
from gpuprop.formulae.layer import OK, InLayer, LayerScattering
from gpuprop.formulae.leg import Leg
from gpuprop.formulae.stages import LayerEffect, State
from gpuprop.materials.coefficients import Coefficients
from gpuprop.status import RUNNING

# Up to this relative change of q/p, two terms of the loss's series give q/p to 1e-9, at half the cost of a step.
# Derivatives need the step.
SERIES_LIMIT = 2e-3


class LayerOptions(NamedTuple):
    most_change: Value  # of q/p in one step, relative
    most_steps: Value
    scattering: Value  # 1 or 0, as are the rest
    straggling: Value
    total_depth: Value  # Highland's logarithm is that of all the material so far
    derivatives: Value


class SurfaceCrossing(NamedTuple):
    effect: LayerEffect
    status: Value  # ok, unless the track has ended in the layer
    x_over_x0: Value
    depth: Depth  # behind the layer


def _step_through_layer(
    xp: Functions, first: InLayer, species: Species, c: Coefficients, options: LayerOptions, model: LossModel
) -> InLayer:
    """The mean loss over the whole path through the layer."""
    (rate, slope, relative), path = first.loss, first.left
    thin = (options.derivatives == 0.0) & (abs(path) * xp.maximum(abs(slope), abs(relative)) < SERIES_LIMIT)
    by_series = first._replace(qop=first.qop + path * rate * (1.0 + 0.5 * path * slope), status=OK)
    return repeated_while(
        xp,
        lambda now: now.status == float(RUNNING),
        lambda now: thin_layer.step_in_layer(xp, now, options.most_change, options.most_steps, species, c, model=model),
        chosen(xp, thin & (first.status == float(RUNNING)), by_series, first),
    )


def cross_surface(
    xp: Functions,
    crosses: Flag,
    leg: Leg,
    material: Coefficients,
    state: State,
    sense: Value,
    species: Species,
    depth: Depth,
    options: LayerOptions,
    *,
    model: LossModel,
    layer: str,
) -> SurfaceCrossing:
    """Takes the tracks that `crosses` marks through the layer at the leg's end, which is of this `material`.

    `layer` says how it takes energy. If that is empty, the layer is only counted.
    """
    length = xp.where(crosses, thin_layer.path_through(xp, leg.surface, leg.thickness, state).length, 0.0)
    x_over_x0, unchanged = length * material.inverse_radiation_length, LayerEffect(state.qop, 1.0, 0.0, 0.0, 0.0)
    if not layer:
        return SurfaceCrossing(unchanged, OK, x_over_x0, depth)

    first = thin_layer.enter_layer(xp, crosses, state.qop, sense * length, species, material, model=model)
    last = _step_through_layer(xp, first, species, material, options, model)
    loss = thin_layer.leave_layer(xp, first, last, species, material, model=model, layer=layer)
    qop, passes = xp.where(loss.status == OK, loss.qop, state.qop), crosses & (loss.status == OK)

    def own_variances() -> Variances:
        return thin_layer.layer_variances(xp, first, loss, species, material, model=model, layer=layer)

    def with_earlier_material() -> LayerScattering:
        return thin_layer.total_scattering(xp, passes, depth, state.qop, qop, length, species, material)

    angle, spread = branch(xp, options.scattering + options.straggling > 0.0, own_variances, Variances(0.0, 0.0))
    behind, angle = branch(xp, options.total_depth > 0.0, with_earlier_material, LayerScattering(depth, angle))
    effect = LayerEffect(qop, loss.by_qop, loss.by_log_length, options.scattering * angle, options.straggling * spread)
    return SurfaceCrossing(
        chosen(xp, crosses, effect, unchanged), xp.where(crosses, loss.status, OK), x_over_x0, behind
    )
