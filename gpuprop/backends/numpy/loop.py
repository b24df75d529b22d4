"""Stepping to the target: advance() while a track is running, then finish()."""

import functools

import numpy as np

from gpuprop.backends.magnets import MAGNET_KINDS
from gpuprop.backends.numpy import control
from gpuprop.backends.numpy.cells import Sample
from gpuprop.backends.numpy.crossing import FAR, Taylor, may_dip, negated
from gpuprop.backends.numpy.edges import cross_edges
from gpuprop.backends.numpy.field_error import field_error_of
from gpuprop.backends.numpy.magnets import CELLS, Cell, SumCell
from gpuprop.backends.numpy.noise import axes_of, step_noise
from gpuprop.backends.numpy.state import PropagationState, as_rows, as_state
from gpuprop.backends.numpy.steps import Force, HelixStep, Physics, RknStep, Step
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import ZERO, Value, Vec
from gpuprop.basics.constants import ON_TARGET, TESLA
from gpuprop.basics.records import chosen
from gpuprop.formulae.columns import LOSS, field_columns
from gpuprop.formulae.energy_loss import Loss
from gpuprop.formulae.kinematics import TimeRate, is_too_slow, time_rate_of
from gpuprop.formulae.stages import State
from gpuprop.status import Status

LANES = 2048  # tracks that step together: enough to hide NumPy's overhead, and few enough to stay in cache
NO_LOSS = Loss(ZERO, ZERO, ZERO)


def step_all(run: Integration, tracks: PropagationState) -> None:
    """Step the running tracks until none is."""
    waiting = np.flatnonzero(tracks.running)
    lanes, waiting = tracks.take(waiting[:LANES]), waiting[LANES:]
    while len(lanes.index):
        advance(run, lanes)
        ended = np.flatnonzero(~lanes.running)
        if len(ended):
            tracks.put(lanes.index[ended], lanes.take(ended))
            entering, waiting = waiting[: len(ended)], waiting[len(ended) :]
            lanes.put(ended[: len(entering)], tracks.take(entering))
            if len(entering) < len(ended):
                lanes = lanes.take(np.flatnonzero(lanes.running))


class FirstStage:
    """Everything that is known at the tracks' present state: the first stage of a step."""

    def __init__(self, run: Integration, tracks: PropagationState, cell: Cell) -> None:
        self.state = position, direction, qop = as_state(tracks.state)
        inside = tracks.inside > 0 if run.variant.outside_zero and not isinstance(cell, SumCell) else True
        self.coupling = TESLA * ((tracks.species.charge != 0) & inside).astype(qop.dtype)
        self.loss = Loss(*tracks.loss) if run.variant.material else NO_LOSS
        self.field = cell.at(position)
        self.force = Force(self.field, direction, qop, self.coupling)
        self.curvature = self.force.curvature
        self.jerk = self.force.vary(direction, self.curvature, self.loss.rate)
        self.target = tracks.target(run)
        self.f = self.target.profile(Taylor(position, direction, self.curvature, self.jerk), tracks.path_length)


def advance(run: Integration, tracks: PropagationState) -> tuple[np.ndarray, FirstStage, Step]:
    """Try one step. Returns which tracks took it, where from, and the step."""
    variant, options = run.variant, run.options
    step_sense, side = negated(tracks.overshot, tracks.sense), negated(tracks.overshot, tracks.side)
    heading = Vec(*tracks.state[3:6]) * step_sense
    by_cell = tracks.rough_path > 0 if variant.stepper == "paper" and variant.field not in MAGNET_KINDS else np.True_
    cell = CELLS[variant.field](run, Vec(*tracks.state[:3]), heading, by_cell)
    cross_edges(run, tracks, cell)
    local = FirstStage(run, tracks, cell)
    (position, direction, qop), f = local.state, local.f

    fresh, limit_scale = tracks.step_size == 0, local.target.limit_scale()
    path_left = limit_scale * options.path_limit - step_sense * tracks.path_length
    tracks.end_if(local.target.holds(position, direction, f, ON_TARGET * fresh), Status.ok)
    if variant.material:
        tracks.end_if(is_too_slow(np, qop, tracks.species) & (tracks.volume.strength > 0), Status.stopped)
    if not variant.outside_zero:
        # A target may lie on the map's outer face, and a track that is just past both steps back.
        tracks.end_if(~cell.inside & ~tracks.overshot, Status.left_field)
    if isinstance(cell, SumCell):
        tracks.end_if(cell.in_gap & ~tracks.overshot, Status.left_field)
    tracks.end_if(path_left <= 4 * variant.epsilon * limit_scale * options.path_limit, Status.not_reached)
    tracks.end_if(tracks.steps >= np.minimum(limit_scale * options.max_steps, options.most_steps), Status.step_limit)

    allowed = np.where(fresh, control.first_step(run, local.force, local.jerk), tracks.step_size)
    allowed = np.fmin(allowed, control.longest_step(run, local.force.rotation, local.loss))
    tracks.end_if(~(allowed >= variant.shortest_step), Status.step_limit)
    ahead = side * step_sense
    aim = local.target.approach(Taylor(side * f.value, ahead * f.first, side * f.second, ahead * f.third))
    face = cell.exit(Taylor(position, heading, local.curvature, local.jerk * step_sense))
    length = np.fmin(aim.nearer(face).refined(), np.fmin(allowed, path_left)).astype(variant.precision)

    seen = [(position, local.field)]

    def field_at(point: Vec) -> Sample:
        home = (
            cell if by_cell.all() else CELLS[variant.field](run, chosen(np, by_cell, position, point), heading, by_cell)
        )
        seen.append((point, home.at(point)))
        return seen[-1][1]

    loss_at = functools.partial(tracks.loss_at, run) if variant.material else None
    physics = Physics(field_at, loss_at, local.coupling, exact_stages=variant.stepper == "paper")
    stepper = HelixStep if variant.stepper == "helix" else RknStep
    step = stepper(local.state, local.force, local.loss, step_sense * length, physics)
    field_error = field_error_of(
        run, cell, seen, step.h, qop, local.coupling * (tracks.running & (~by_cell | isinstance(cell, SumCell)))
    )
    error_squared = np.maximum(field_error.error_squared, step.error_squared)
    end = Taylor(step.end.position, step.end.direction, step.end_curvature, step.end_jerk)
    end_f = local.target.profile(end, tracks.path_length + step.h)
    strays = may_dip(f, end_f, step.h, np.fmax(options.graze, local.target.rounding(position)))
    strays |= cell.beyond(end.value) > options.overrun
    moved = tracks.running & control.acceptable(run, error_squared) & ~strays & ~field_error.rough
    tracks.rough_path = np.where(field_error.rough, length, tracks.rough_path - np.where(moved, length, 0))
    tracks.step_size = np.fmin(
        control.next_step(run, length, allowed, error_squared), np.where(strays, length / 2, FAR)
    )
    check_arrival(run, tracks, moved, end_f, length, step)

    step.h, step.gain = np.where(moved, step.h, 0), np.where(moved, step.gain, 1)
    transport_over(run, tracks, moved, step)
    if variant.material:
        update_loss(run, tracks, moved, step)
    tracks.state = np.where(moved, as_rows(step.end), tracks.state)
    tracks.path_length, tracks.steps = tracks.path_length + step.h, tracks.steps + moved
    return moved, local, step


def update_loss(run: Integration, tracks: PropagationState, moved: Value, step: Step) -> None:
    """d(q/p)/d(q/p at the start) is the ratio of the loss rates, even across the density effect's kinks."""
    assert isinstance(step, RknStep)
    tracks.loss = np.where(moved, step.end_loss, tracks.loss)
    if run.variant.stepper == "cells":
        anchored = moved & (tracks.inverse_first_rate != 0)
        tracks.qop_by_qop(run)[anchored] = (tracks.loss[0] * tracks.inverse_first_rate)[anchored]


def add_time(run: Integration, tracks: PropagationState, length: Value, qops: list[Value], gains: list[Value]) -> None:
    """Simpson's rule over a step's stages, as a correction to the first, so that it changes no digit in a vacuum."""
    mean = first = time_rate_of(np, qops[0], tracks.species)
    for weight, qop, gain in zip((1 / 3, 1 / 3, 1 / 6), qops[1:], gains[1:], strict=False):
        value, by_qop = time_rate_of(np, qop, tracks.species)
        mean = TimeRate(
            mean.value + weight * (value - first.value), mean.by_qop + weight * (gain * by_qop - first.by_qop)
        )
    tracks.time = tracks.time + length * mean.value
    tracks.time_by_qop = tracks.time_by_qop + length * tracks.qop_by_qop(run) * mean.by_qop


def transport_over(run: Integration, tracks: PropagationState, moved: Value, step: Step) -> None:
    """Take the Jacobian (equation B.10), the time and the noise over a step. The last two go by Simpson's rule."""
    if run.variant.time:
        add_time(run, tracks, step.h, step.qops, step.qop_gains)
    tracks.transport(step)
    for part, name in enumerate(field_columns(run.variant.columns)):
        tracks.add_to_column(run, name, *step.by_field_scale(part)[:2])
    if LOSS in run.variant.columns:
        assert isinstance(step, RknStep)
        tracks.add_to_column(run, LOSS, *step.by_loss_scale(tracks.path_length, tracks.loss[0])[:2])
    if run.variant.noise:
        assert isinstance(step, RknStep)
        step_noise(run, tracks, moved, step)


def check_arrival(
    run: Integration, tracks: PropagationState, moved: Value, f: Taylor, taken: Value, step: Step
) -> None:
    """End the tracks that are within a final step of the target, and turn back those that are past it."""
    height, slope = tracks.side * f.value, tracks.side * tracks.sense * f.first
    tracks.armed |= moved & (height > 0)
    armed = moved & tracks.armed
    near = (abs(height) <= -slope * run.options.final_step) & (abs(height * f.second) < 0.1 * slope * slope)
    if run.variant.material:  # a slow electron's whole range is about as long as the final step
        assert isinstance(step, RknStep)
        change = np.maximum(abs(step.end_loss.slope), abs(step.end_loss.relative))
        near &= abs(height) * change <= -slope * run.options.final_step_change
    tracks.end_if(armed & near, Status.ok)
    # Halving at each reversal closes in on the crossing even where the aim is no help.
    past = armed & (height < 0)
    halved = np.fmin(tracks.step_size, np.fmax(0.5 * taken, run.variant.shortest_step))
    tracks.step_size = np.where(moved & (past != tracks.overshot), halved, tracks.step_size)
    tracks.overshot = np.where(moved, past, tracks.overshot)


def finish(run: Integration, tracks: PropagationState) -> tuple[State, list[State]]:
    """Put the arrived tracks exactly on their targets by one Taylor step.

    Returns dg/ds there (equation 19), and the axes of the noise.
    """
    position, direction, qop = as_state(tracks.state)
    cell = CELLS[run.variant.field](run, position, direction * -tracks.sense, True)
    if isinstance(cell, SumCell):
        cell.act_as(tracks.inside)
    local = FirstStage(run, tracks, cell)
    f, loss = local.f, local.loss
    distance = -2 * f.value / (f.first + np.copysign(np.sqrt(f.first * f.first - 2 * f.value * f.second), f.first))
    h = np.where((tracks.status == Status.ok) & (tracks.steps > 0) & (abs(distance) < 1), distance, 0)
    gain = 1 + h * loss.slope

    def final_step(variation: State) -> State:
        turn = local.force.vary(*variation) * h
        dr, dn, dq = variation
        return State(dr + (dn + turn * 0.5) * h, dn + turn, gain * dq)

    if run.variant.time:
        add_time(run, tracks, h, [qop], [1.0])
    tracks.transport(final_step)
    added = {name: local.force.by_scale(part) for part, name in enumerate(field_columns(run.variant.columns))}
    if LOSS in run.variant.columns:
        added[LOSS] = local.force.by_qop * (loss.rate * (tracks.path_length + h / 2))
    for name, curvature in added.items():
        tracks.add_to_column(run, name, curvature * (h * h / 2), curvature * h)
    axes = list(map(as_state, axes_of(direction, final_step).swapaxes(0, 1))) if run.variant.noise else []
    position = position + (direction + local.curvature * (h / 2)) * h
    direction = direction + (local.curvature + local.jerk * (h / 2)) * h
    tracks.state = np.where(h != 0, as_rows(State(position, direction, qop + h * loss.rate)), tracks.state)
    tracks.path_length = tracks.path_length + h
    rate = np.zeros_like(h) + loss.rate * gain
    by_path = State(Vec(*tracks.state[3:6]), local.curvature + local.jerk * h, rate)
    return by_path, [*axes, by_path] if run.variant.time else axes
