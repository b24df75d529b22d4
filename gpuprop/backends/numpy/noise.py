"""The covariance that scattering and straggling add along a leg. The paper has none.

It is kept in the curvilinear frame: two shifts, two angles and q/p, and for the time the shift along the track.
"""

from collections.abc import Callable

import numpy as np

from gpuprop.backends.numpy.state import PropagationState, as_rows, as_state
from gpuprop.backends.numpy.steps import RknStep
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import Value, Vec, curvilinear_axes
from gpuprop.formulae.fluctuations import variance_rates
from gpuprop.formulae.stages import State

LinearMap = Callable[[State], State]


def axes_of(direction: Vec, linear_map: LinearMap) -> np.ndarray:
    """What a unit of each of the first five rows does to the free state, behind a map, as columns."""
    axes = np.zeros((7, 5, *direction.x.shape), direction.x.dtype)
    for i, side in enumerate(curvilinear_axes(np, direction)):
        axes[:3, i] = axes[3:6, 2 + i] = list(side)
    axes[6, 4] = 1
    return as_rows(linear_map(as_state(axes)))


def project(by_path: State, variation: State, rows: int) -> np.ndarray:
    """Follow a varied track to the plane across this one (the paper's equations 17 and 18)."""
    sides, ahead = curvilinear_axes(np, by_path.position), by_path.position.dot(variation.position)
    turn, qop = variation.direction - by_path.direction * ahead, variation.qop - by_path.qop * ahead
    shifts = [side.dot(variation.position) for side in sides]
    return np.array([*shifts, *(side.dot(turn) for side in sides), qop, ahead][:rows])


def transport_noise(tracks: PropagationState, moved: Value, linear_map: LinearMap, by_path: State) -> None:
    """Q becomes D Q D^T, from the plane across the tracks as they are to the one behind the map."""
    rows = tracks.noise.shape[1]
    d = np.zeros_like(tracks.noise[0]) + np.eye(rows, dtype=tracks.noise.dtype)[:, :, None]
    d[:, :5] = project(by_path, as_state(axes_of(as_state(tracks.state).direction, linear_map)), rows)
    carried = tracks.noise
    for _ in range(2):  # einsum would round a track's sums by its place in the batch
        carried = np.asarray(sum(d[:, j] * carried[:, j, :, None] for j in range(rows)))
    tracks.noise = np.where(moved, carried, tracks.noise)


def step_noise(run: Integration, tracks: PropagationState, moved: Value, step: RknStep) -> None:
    """Transport the noise over a step, and add the step's own by Simpson's rule."""
    start, sixth = as_state(tracks.state), abs(step.h) / 6
    by_path, rows = State(step.end.direction, step.end_curvature, step.end_loss.rate), tracks.noise.shape[1]

    def variances(length: Value, qop: Value) -> list[Value]:
        rates = variance_rates(np, qop, tracks.species, tracks.volume, model=run.variant.model)
        angle, qop_variance = (np.where(moved, length * rate, 0) for rate in rates)
        tracks.kicks = tracks.kicks + angle
        return [angle, qop_variance]

    def add_here(angle: Value, qop_variance: Value) -> None:
        tracks.noise[0, (2, 3), (2, 3)] += angle
        tracks.noise[1, 4, 4] += qop_variance

    def add(kind: int, variance: Value, kick: State) -> None:
        effect = project(by_path, kick, rows)
        tracks.noise[kind] += np.where(moved, variance * effect[:, None] * effect[None, :], 0)

    add_here(*variances(sixth, start.qop))
    transport_noise(tracks, moved, step, by_path)

    # From the middle on, the track turns at the mean rotation, to second order in the angle.
    rest, qop, field = step.h / 2, (step.qops[1] + step.qops[2]) / 2, step.forces[1].field
    bowing = step.forces[0].curvature - step.end_curvature
    direction = (start.direction + step.end.direction) * 0.5 + bowing * (step.h / 8)
    rotation, gain = field * ((qop + step.end.qop) / 2), 2 * step.gain / (step.qop_gains[1] + step.qop_gains[2])
    angle, qop_variance = variances(4 * sixth, qop)
    for kick in curvilinear_axes(np, direction):
        once = kick.cross(rotation) * rest
        twice = once.cross(rotation) * rest
        add(0, angle, State((kick + once * 0.5 + twice * (1 / 6)) * rest, kick + once + twice * 0.5, 0))
    bend = direction.cross(field) * rest
    turn = bend.cross(rotation) * rest
    shift = (bend * 0.5 + turn * (1 / 3)) * (rest * (2 + gain) / 3)
    add(1, qop_variance, State(shift, (bend + turn) * ((1 + gain) / 2), gain))
    add_here(*variances(sixth, step.end.qop))
