"""The energy loss and the fluctuations in a thin layer. The paper has volumes only."""

from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value
from gpuprop.basics.constants import SLOWEST
from gpuprop.basics.records import chosen
from gpuprop.formulae import fluctuations
from gpuprop.formulae.energy_loss import Loss, LossModel, mean_loss
from gpuprop.formulae.fluctuations import Depth, Variances
from gpuprop.formulae.kinematics import Kinematics, Species, is_too_slow
from gpuprop.formulae.most_probable import most_probable_passage
from gpuprop.formulae.stages import State
from gpuprop.materials.coefficients import Coefficients
from gpuprop.status import RUNNING, Status
from gpuprop.surfaces.frame import LayerPath, Placement
from gpuprop.surfaces.kinds import by_kind

OK, STOPPED = float(Status.ok), float(Status.stopped)


class InLayer(NamedTuple):
    """A track within a layer."""

    qop: Value
    loss: Loss
    left: Value  # the path still to go, which is negative going backward
    steps: Value
    status: Value


class LayerLoss(NamedTuple):
    qop: Value
    by_qop: Value
    by_log_length: Value
    status: Value


class LayerScattering(NamedTuple):
    depth: Depth  # behind the layer
    variance: Value  # of one projected angle


def path_through(xp: Functions, surface: Placement, thickness: Value, state: State) -> LayerPath:
    return by_kind(xp, surface, lambda frame: frame.layer_path(state.position, state.direction, thickness))


def _status(xp: Functions, qop: Value, loss: Loss, left: Value, species: Species, c: Coefficients) -> Value:
    stopped = is_too_slow(xp, qop, species) & (c.strength > 0.0)
    return xp.where(stopped, STOPPED, xp.where((left == 0.0) | (loss.rate == 0.0), OK, float(RUNNING)))


def enter_layer(
    xp: Functions, crosses: Flag, qop: Value, length: Value, species: Species, c: Coefficients, *, model: LossModel
) -> InLayer:
    loss = mean_loss(xp, qop, species, c, model=model)
    return InLayer(
        qop, loss, length, 0.0, xp.where(crosses & (length != 0.0), _status(xp, qop, loss, length, species, c), OK)
    )


def step_in_layer(
    xp: Functions,
    now: InLayer,
    most_change: Value,
    most_steps: Value,
    species: Species,
    c: Coefficients,
    *,
    model: LossModel,
) -> InLayer:
    """One step of equation B.5 by Hermite's fourth-order rule, which needs the loss only at a predicted end."""
    rate, slope, relative = now.loss
    change = abs(now.left) * xp.maximum(abs(slope), abs(relative))
    h = xp.where(change > most_change, now.left * most_change / change, now.left)
    half, travel = 0.5 * h, h * rate * (1.0 + 0.5 * h * slope)
    end = mean_loss(xp, now.qop + travel, species, c, model=model)
    hermite = half * (rate + end.rate + (1.0 / 6.0) * h * (rate * slope - end.rate * end.slope))
    miss = (hermite - travel) * (1.0 + half * end.slope)

    qop, loss, left = now.qop + (travel + miss), end._replace(rate=end.rate + end.slope * miss), now.left - h
    status = _status(xp, qop, loss, left, species, c)
    status = xp.where((status == float(RUNNING)) & ~(now.steps < most_steps), float(Status.step_limit), status)
    return chosen(xp, now.status == float(RUNNING), InLayer(qop, loss, left, now.steps + 1.0, status), now)


def leave_layer(
    xp: Functions, first: InLayer, last: InLayer, species: Species, c: Coefficients, *, model: LossModel, layer: str
) -> LayerLoss:
    """In uniform material, d(q/p)/d(q/p at the start) is the ratio of the two loss rates."""
    unchanged = first.status == OK
    by_qop = xp.where(unchanged, 1.0, last.loss.rate / first.loss.rate)
    mean = LayerLoss(last.qop, by_qop, xp.where(unchanged, 0.0, last.loss.rate * first.left), last.status)
    if layer == "mean":
        return mean
    start = Kinematics(xp, first.qop, species)
    end, by_energy, by_log_length = most_probable_passage(xp, start, first.left, c, model)
    status = xp.where((end.beta_gamma >= SLOWEST) & (start.beta_gamma >= SLOWEST), OK, STOPPED)
    by_qop = by_energy * end.qop_by_energy / start.qop_by_energy
    mode = LayerLoss(end.qop, by_qop, by_log_length * end.qop_by_energy, status)
    # A heavy ion's mode is so near its mean that the error of the mode's quadrature could lift it above.
    above_mean = (mean.status == OK) & (first.left * (abs(mode.qop) - abs(mean.qop)) > 0.0)
    return chosen(xp, unchanged | above_mean, mean, mode)


def _kicks(xp: Functions, ends: list[Kinematics], length: Value, c: Coefficients) -> Value:
    """The layer's variance of one projected angle, without Highland's logarithm."""
    first, last = (fluctuations.scattering_rate(xp, k, c) for k in ends)
    return length * xp.sqrt(first * last)


def layer_variances(
    xp: Functions, first: InLayer, loss: LayerLoss, species: Species, c: Coefficients, *, model: LossModel, layer: str
) -> Variances:
    """Each layer takes Highland's logarithm of its own depth."""
    ends, length = [Kinematics(xp, qop, species) for qop in (first.qop, loss.qop)], abs(first.left)
    factor = fluctuations.highland_factor(xp, length * c.inverse_radiation_length, ends[0].inverse_beta, ends[1])
    if layer == "mean":
        spreads = [length * fluctuations.straggling_rate(xp, k, c, model) for k in ends]
    else:
        spreads = [xp.where(c.strength > 0.0, fluctuations.peak_variance(xp, k, length, c, model), 0.0) for k in ends]
    qop = 0.5 * (spreads[0] * loss.by_qop * loss.by_qop + spreads[1])
    return Variances(_kicks(xp, ends, length, c) * factor, qop)


def total_scattering(
    xp: Functions,
    crosses: Flag,
    before: Depth,
    first_qop: Value,
    last_qop: Value,
    length: Value,
    species: Species,
    c: Coefficients,
) -> LayerScattering:
    """For "highland-total": the layer takes what it adds to the whole track's variance, as a volume does."""
    kicks = _kicks(xp, [Kinematics(xp, qop, species) for qop in (first_qop, last_qop)], length, c)
    depth, weight = fluctuations.add_depth(xp, before, first_qop, last_qop, length, kicks, species, c)
    return chosen(xp, crosses, LayerScattering(depth, kicks * weight), LayerScattering(before, 0.0))
