"""A simulated track's way through a thin layer, which turns and slows it but does not move it."""

import math
from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Table, Value
from gpuprop.basics.records import branch, chosen, repeated_while
from gpuprop.formulae.energy_loss import LossModel
from gpuprop.formulae.fluctuations import Depth
from gpuprop.formulae.kinematics import Kinematics, Species, is_too_slow, kinetic_energy
from gpuprop.formulae.layer import OK, STOPPED, path_through
from gpuprop.formulae.leg import Leg
from gpuprop.formulae.random_numbers import Draw, Stream, normals
from gpuprop.formulae.sampled_passage import across, deflected, sample_passage, with_gaussian_loss
from gpuprop.formulae.stages import State
from gpuprop.formulae.surface_crossing import LayerOptions, cross_surface
from gpuprop.materials.coefficients import Coefficients
from gpuprop.status import RUNNING, Status
from gpuprop.surfaces.frame import Kind, Placement
from gpuprop.surfaces.line import LineFrame


class SampledLayer(NamedTuple):
    state: State
    status: Value
    x_over_x0: Value
    energy_lost: Value
    depth: Depth
    place: Value  # of the next random numbers


class WithinLayer(NamedTuple):
    state: State
    left: Value  # of the path
    place: Value
    status: Value


def _stops(xp: Functions, qop: Value, species: Species, c: Coefficients) -> Flag:
    return is_too_slow(xp, qop, species) & (c.strength > 0.0)


def _with_tails(
    xp: Functions,
    first: WithinLayer,
    stream: Stream,
    species: Species,
    c: Coefficients,
    options: LayerOptions,
    table: Table,
    model: LossModel,
) -> WithinLayer:
    def step(now: WithinLayer) -> WithinLayer:
        running, (position, direction, qop) = now.status == float(RUNNING), now.state
        here, most = stream._replace(place=now.place), xp.where(running, now.left, 0.0)
        passage = sample_passage(xp, here, qop, most, species, c, options, table, model)
        state = State(position, deflected(xp, direction, across(xp, direction, passage.angle)), passage.qop)
        left, goes_on = now.left - passage.length, now.place - first.place < options.most_steps
        status = xp.where(left > 0.0, xp.where(goes_on, float(RUNNING), float(Status.step_limit)), OK)
        status = xp.where(_stops(xp, passage.qop, species, c), STOPPED, status)
        return chosen(xp, running, WithinLayer(state, left, now.place + 1.0, status), now)

    return repeated_while(xp, lambda now: now.status == float(RUNNING), step, first)


def _still_on_surface(xp: Functions, surface: Placement, before: State, behind: State) -> State:
    """The closest approach to a line moves with the direction. The track must follow, or it would cross again."""

    def on_line() -> State:
        frame = LineFrame(xp, surface)
        l0, l1, *_ = frame.arrive(before.position, before.direction)
        moved = frame.depart(l0, l1, behind.direction).position
        return behind._replace(position=chosen(xp, moved.x == moved.x, moved, before.position))

    return branch(xp, surface.kind == float(Kind.line), on_line, behind)


def sample_layer(
    xp: Functions,
    crosses: Flag,
    leg: Leg,
    material: Coefficients,
    state: State,
    species: Species,
    depth: Depth,
    stream: Stream,
    options: LayerOptions,
    table: Table,
    *,
    model: LossModel,
    layer: str,
    tails: bool,
) -> SampledLayer:
    """As ``cross_surface``, for tracks that go forward. One that ends in the layer keeps its state."""
    length = xp.where(crosses, path_through(xp, leg.surface, leg.thickness, state).length, 0.0)
    x_over_x0, acts = length * material.inverse_radiation_length, (length > 0.0) & (species.charge > 0.0)
    if not layer:
        return SampledLayer(state, OK, x_over_x0, 0.0, depth, stream.place)
    if tails:
        status = xp.where(acts, xp.where(_stops(xp, state.qop, species, material), STOPPED, float(RUNNING)), OK)
        first = WithinLayer(state, length, stream.place, status)
        last, _, place, status = _with_tails(xp, first, stream, species, material, options, table, model)
    else:
        effect, status, _, depth = cross_surface(
            xp, crosses, leg, material, state, 1.0, species, depth, options, model=model, layer=layer
        )
        *angle, loss, _ = normals(xp, stream, Draw.soft)
        kick = across(xp, state.direction, angle) * xp.sqrt(effect.angle_variance)
        qop = with_gaussian_loss(xp, effect.qop, xp.sqrt(effect.qop_variance) * loss)
        last, place = State(state.position, deflected(xp, state.direction, kick), qop), stream.place + 1.0
        status = xp.where(acts & (status == OK) & _stops(xp, qop, species, material), STOPPED, status)

    last = _still_on_surface(xp, leg.surface, state, last._replace(position=state.position))
    last = chosen(xp, acts & (status == OK), last, state)
    before, behind = (kinetic_energy(Kinematics(xp, each.qop, species)) for each in (state, last))
    lost = xp.where(status == STOPPED, before, xp.where(last.qop == state.qop, 0.0, before - behind))
    lost = xp.where(status == float(Status.step_limit), math.nan, lost)
    return SampledLayer(last, status, x_over_x0, lost, depth, xp.where(acts, place, stream.place))
