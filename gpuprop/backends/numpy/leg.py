"""One leg of many tracks: from the free state to the target, and through its layer."""

from typing import NamedTuple

import numpy as np

from gpuprop.backends.numpy.crossing import Taylor
from gpuprop.backends.numpy.loop import finish, step_all
from gpuprop.backends.numpy.state import PropagationState, as_state, rows_of_record
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import NULL, Flag, Value, Vec, upper_half
from gpuprop.basics.records import mapped
from gpuprop.formulae.aim import aim_at
from gpuprop.formulae.fluctuations import Depth, add_depth
from gpuprop.formulae.kinematics import Species, TimeRate
from gpuprop.formulae.leg import Leg, first_aim, is_off_surface, status_at_end, turns_to_surface
from gpuprop.formulae.stages import Column, LegEnd, Start, State, StateOnTarget, VolumeNoise
from gpuprop.formulae.surface_crossing import LayerOptions, SurfaceCrossing, cross_surface
from gpuprop.materials.coefficients import Coefficients
from gpuprop.status import RUNNING, Status


class BetweenLegs(NamedTuple):
    """What belongs to the whole track, between its legs."""

    start: Start
    depth: Depth


def run_leg(
    run: Integration, before: BetweenLegs, leg: Leg, materials: np.ndarray, count: int
) -> tuple[LegEnd, BetweenLegs]:
    (state, species, status), depth = before
    variant, options = run.variant, run.options
    aim, goes_on = first_aim(np, leg, state, species, options.sense), status == Status.ok
    start = Start(state, species, np.where(goes_on, np.where(aim.valid, RUNNING, Status.invalid_input), status))

    volume = Coefficients(*materials[leg.volume.astype(np.intp)].T)
    tracks = PropagationState(run, start, aim, volume, count)
    step_all(run, tracks)
    if (due := (tracks.status == Status.ok) & turns_to_surface(np, leg)).any():
        turn_to_surface(run, tracks, leg, due)
        step_all(run, tracks)
    tracks.status[:] = status_at_end(np, leg, tracks.status, tracks.path_length)
    (by_path, axes), arrived = finish(run, tracks), as_state(tracks.state)
    path_length = np.where(goes_on, tracks.path_length, np.nan)
    columns = [Column(Vec(*column[:3]), Vec(*column[3:6])) for column in tracks.jacobian.swapaxes(0, 1)]
    end = LegEnd(
        StateOnTarget(arrived, by_path, path_length, tracks.steps, tracks.status, tracks.qop_by_qop(run)),
        columns if variant.columns else None,
        TimeRate(tracks.time, tracks.time_by_qop) if variant.time else None,
        None,
        None,
    )
    end = mapped(lambda value: np.asarray(value, np.float64), end)
    arrived, status = end.ending.state, end.ending.status
    if variant.noise:
        depth, weight = add_depth(np, depth, state.qop, arrived.qop, abs(path_length), tracks.kicks, species, volume)
        noise = options.scattering * weight * tracks.noise[0] + options.straggling * tracks.noise[1].astype(np.float64)
        end = end._replace(noise=VolumeNoise(mapped(np.float64, axes), upper_half(noise)))
    if variant.layer:
        sense = options.sense or tracks.sense
        crossing = cross_layer(run, status == Status.ok, leg, materials, arrived, sense, species, depth, True)
        status, depth = np.where(status == Status.ok, crossing.status, status), crossing.depth
        end = end._replace(ending=end.ending._replace(status=status), layer=crossing.effect)
        arrived = arrived._replace(qop=crossing.effect.qop)
    return end, BetweenLegs(Start(arrived, species, status), depth)


def turn_to_surface(run: Integration, tracks: PropagationState, leg: Leg, due: np.ndarray) -> None:
    """Give the tracks that have gone a known length their surface as the target. Those not yet on it run again."""
    surface = aim_at(np, leg.surface, as_state(tracks.state), tracks.sense).target
    tracks.target_rows = np.where(due, rows_of_record(run, surface, len(tracks.index)), tracks.target_rows)
    target, (position, direction, _) = tracks.target(run), as_state(tracks.state)
    f = target.profile(Taylor(position, direction, NULL, NULL), tracks.path_length)
    error = np.maximum(10 * run.options.tolerance, 2 * target.rounding(position))
    tracks.status[due & is_off_surface(np, f.value, f.first, error)] = RUNNING
    tracks.side[:] = np.where(tracks.sense * f.first > 0, -1, 1)
    tracks.step_size[:] = 0.0
    tracks.armed[:], tracks.overshot = True, tracks.side * f.value < 0


def layer_options(run: Integration, derivatives: bool) -> LayerOptions:
    given = run.options
    return LayerOptions(
        given.layer_change, given.max_steps, given.scattering, given.straggling, given.total_depth, derivatives
    )


def cross_layer(
    run: Integration,
    arrived: Flag,
    leg: Leg,
    materials: np.ndarray,
    state: State,
    sense: Value,
    species: Species,
    depth: Depth,
    derivatives: bool,
) -> SurfaceCrossing:
    variant, material = run.variant, Coefficients(*materials[leg.layer.astype(np.intp)].T)
    options = layer_options(run, derivatives)
    crosses, model, layer = arrived & (leg.layer > 0), variant.model, variant.layer
    return cross_surface(np, crosses, leg, material, state, sense, species, depth, options, model=model, layer=layer)
