"""A simulated track's step through a volume.

The step is cut to end just behind the next surface, and its end is then moved and turned by what happens along it.
The cubic between its ends keeps the trajectory continuous, so the search neither skips a surface nor meets one twice.
"""

from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Table, Value, Vec, total
from gpuprop.basics.records import chosen, mapped
from gpuprop.formulae.collisions import GAUSS
from gpuprop.formulae.energy_loss import LossModel
from gpuprop.formulae.fluctuations import Depth, add_depth, variance_rates
from gpuprop.formulae.intersection import StepEnd, StepEnds, arc_of, state_along
from gpuprop.formulae.kinematics import Kinematics, Species
from gpuprop.formulae.random_numbers import Draw, Stream, normals
from gpuprop.formulae.sampled_passage import across, deflected, longest_for_angle, sample_passage, with_gaussian_loss
from gpuprop.formulae.stages import Column, State
from gpuprop.formulae.surface_crossing import LayerOptions
from gpuprop.formulae.wire_memory import PassedWires
from gpuprop.materials.coefficients import Coefficients

# How far a step goes past the surface, so that the deflected track seldom needs another to get there.
OVERSHOOT, LEAST_OVERSHOOT = 5e-4, 1e-5  # relative, and in mm


class LegScattering(NamedTuple):
    """The Gaussian scattering since the leg began."""

    kicks: Value  # as in Depth
    variance: Value
    deviation: Column  # from the mean track, without Highland's factor


class History(NamedTuple):
    """What a simulated track carries along."""

    place: Value  # of its next random numbers
    depth: Depth
    leg: LegScattering
    wires: PassedWires


class SampledStep(NamedTuple):
    ends: StepEnds
    history: History


class Sampled(NamedTuple):
    ends: StepEnds  # of the mean track
    deviation: Column  # from it, at the end
    qop: Value
    history: History


def _shortened(xp: Functions, ends: StepEnds, length: Value) -> StepEnds:
    share, state = length / ends.length, state_along(xp, ends, arc_of(xp, ends), length)
    between = mapped(lambda first, last: first + share * (last - first), ends.start, ends.end)
    end = StepEnd(state, between.by_path._replace(position=state.direction), between.turn_rate)
    return chosen(xp, length < ends.length, ends._replace(end=end, length=length), ends)


def _by_kick(angle: Vec, rest: Value, rotation: Vec) -> Column:
    """What a kick does at the step's end, which is `rest` further on. `angle` has been turned with the track."""
    return Column((angle - angle.cross(rotation) * (0.5 * rest)) * rest, angle)


def _by_loss(xp: Functions, change: Value, rest: Value, end: StepEnd, rotation: Vec) -> Column:
    """Likewise, for a change of q/p."""
    angle = end.by_path.direction * xp.where(end.state.qop == 0.0, 0.0, change * rest / end.state.qop)
    return Column((angle * 0.5 - angle.cross(rotation) * ((1.0 / 3.0) * rest)) * rest, angle)


def _summed(columns: list[Column]) -> Column:
    return mapped(lambda *terms: total(terms), *columns)


def _with_tails(
    xp: Functions,
    ends: StepEnds,
    most_length: Value,
    rotation: Vec,
    species: Species,
    c: Coefficients,
    history: History,
    stream: Stream,
    options: LayerOptions,
    table: Table,
    model: LossModel,
) -> Sampled:
    passage = sample_passage(xp, stream, ends.start.state.qop, most_length, species, c, options, table, model)
    ends = _shortened(xp, ends, length := passage.length)
    _, direction, mean_qop = ends.end.state
    angle, shift = (across(xp, direction, pair) for pair in (passage.angle, passage.shift))
    # The field turns a displacement by the mean of rest^2 / 2, which is estimated from these two moments.
    twist = (shift * 0.5 - angle * (1.0 / 12.0)).cross(rotation)
    columns = [
        Column((shift - twist * length) * length, angle),
        _by_loss(xp, passage.qop - passage.soft_qop, (1.0 - passage.hard_place) * length, ends.end, rotation),
        *(_by_loss(xp, w * (passage.soft_qop - mean_qop), x * length, ends.end, rotation) for x, w in GAUSS),
    ]
    return Sampled(ends, _summed(columns), passage.qop, history)


def _gaussian(
    xp: Functions,
    ends: StepEnds,
    rotation: Vec,
    species: Species,
    c: Coefficients,
    history: History,
    stream: Stream,
    options: LayerOptions,
    model: LossModel,
) -> Sampled:
    """Kicks at Gauss's three points have the covariance of kicks all along the step."""
    length, start, end = ends.length, ends.start, ends.end
    scatters, losses, changes, kicks = [], [], [], []
    for turn, (x, weight) in enumerate(GAUSS):
        qop, rest = start.state.qop + x * (end.state.qop - start.state.qop), (1.0 - x) * length
        rates, rate_here = variance_rates(xp, qop, species, c, model=model), x * end.by_path.qop
        rate_here = rate_here + (1.0 - x) * start.by_path.qop
        *angle, loss, _ = normals(xp, stream, Draw.soft, float(turn))
        kicks.append(options.scattering * weight * length * rates.angle)
        scatters.append(_by_kick(across(xp, end.state.direction, angle) * xp.sqrt(kicks[-1]), rest, rotation))
        change = xp.sqrt(options.straggling * weight * length * rates.qop) * loss
        changes.append(xp.where(rate_here == 0.0, change, change * end.by_path.qop / rate_here))
        losses.append(_by_loss(xp, 0.5 * (change + changes[-1]), rest, end, rotation))

    # Highland's factor belongs to the whole leg, as in `noise`. So as it grows, the earlier deviation grows with it.
    depth, share = add_depth(xp, history.depth, start.state.qop, end.state.qop, length, total(kicks), species, c)
    leg, (position, direction) = history.leg, history.leg.deviation
    all_kicks, variance = leg.kicks + total(kicks), leg.variance + share * total(kicks)
    before, now = (xp.sqrt(v / xp.maximum(k, 1e-300)) for v, k in ((leg.variance, leg.kicks), (variance, all_kicks)))
    once = direction.cross(rotation) * length
    turned = direction + once + once.cross(rotation) * (0.5 * length)
    earlier, own = Column(position + (direction + once * 0.5) * length, turned), _summed(scatters)
    scattered = mapped(lambda old, new: (now - before) * old + now * new, earlier, own)
    history = history._replace(depth=depth, leg=LegScattering(all_kicks, variance, _summed([earlier, own])))
    return Sampled(ends, _summed([scattered, *losses]), with_gaussian_loss(xp, end.state.qop, total(changes)), history)


def _moved_end(xp: Functions, sampled: Sampled, rotation: Vec) -> StepEnd:
    ends, (shift, angle), qop, _ = sampled
    (position, direction, mean_qop), by_path, turn_rate = ends.end
    # The end stays within the step's length of its start, however large the shift.
    shrink = 1.0 / xp.sqrt(1.0 + shift.dot(shift) / (ends.length * ends.length))
    position = position + shift * shrink - direction * (ends.length * (1.0 - shrink))
    turned, growth = deflected(xp, direction, angle.across(direction)), xp.where(qop == mean_qop, 1.0, qop / mean_qop)
    curvature = (by_path.direction + (turned - direction).cross(rotation)) * growth
    return StepEnd(State(position, turned, qop), State(turned, curvature, by_path.qop), turn_rate * growth)


def sample_step(
    xp: Functions,
    moved: Flag,
    ends: StepEnds,
    rotation: Vec,
    to_surface: Value,
    species: Species,
    c: Coefficients,
    history: History,
    stream: Stream,
    options: LayerOptions,
    table: Table,
    *,
    model: LossModel,
    tails: bool,
) -> SampledStep:
    """`rotation` is (q/p) B, and `to_surface` the distance to the first surface that the mean track would cross."""
    most = xp.minimum(xp.maximum(to_surface, 0.0) * (1.0 + OVERSHOOT) + LEAST_OVERSHOOT, ends.length)
    acts = moved & (species.charge > 0.0) & (ends.length > 0.0)
    if tails:
        most = xp.where(acts, most, 0.0)
        sampled = _with_tails(xp, ends, most, rotation, species, c, history, stream, options, table, model)
    else:
        qop = ends.start.state.qop
        change = abs(ends.start.by_path.qop) / xp.maximum(abs(qop), 1e-100)
        length = xp.minimum(longest_for_angle(xp, Kinematics(xp, qop, species), change, c, options), most)
        sampled = _gaussian(xp, _shortened(xp, ends, length), rotation, species, c, history, stream, options, model)
    history_behind = sampled.history._replace(place=history.place + 1.0)
    step = SampledStep(sampled.ends._replace(end=_moved_end(xp, sampled, rotation)), history_behind)
    return chosen(xp, acts, step, SampledStep(ends, history))
