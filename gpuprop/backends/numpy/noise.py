"""The covariance that scattering and straggling add to the free state over one step. The paper has none."""

import numpy as np

from gpuprop.backends.numpy.bundle import Bundle
from gpuprop.backends.numpy.steps import Step
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import Value, Vec
from gpuprop.formulae.fluctuations import variance_rates


def add_kicks(
    run: Integration, tracks: Bundle, step: Step, length: Value, lead: Value, direction: Vec, qop: Value, gain: Value
) -> None:
    """Add the kicks of `length` mm that lie `lead` mm before the step's end, over which a change of q/p has `gain`."""

    def add(matrix: np.ndarray, variance: Value, position: Vec, turn: Vec, qop: Value) -> None:
        effect = np.array([*position, *turn, qop + np.zeros_like(variance)])
        matrix += np.where(length > 0, variance * effect[:, None] * effect[None, :], 0)

    rates = variance_rates(np, qop, tracks.species, tracks.volume, model=run.variant.model)
    angle_variance = np.where(length > 0, length * rates.angle, 0)
    tracks.kicks = tracks.kicks + angle_variance
    field = step.forces[1].field
    rotation = field * ((qop + step.end.qop) / 2)
    for unit in (Vec(1, 0, 0), Vec(0, 1, 0), Vec(0, 0, 1)):
        kick = unit.across(direction)
        once = kick.cross(rotation) * lead
        twice = once.cross(rotation) * lead
        add(tracks.noise[0], angle_variance, (kick + once * 0.5 + twice * (1 / 6)) * lead, kick + once + twice * 0.5, 0)
    bend = direction.cross(field) * lead
    turn = bend.cross(rotation) * lead
    qop_variance = length * rates.qop
    shift = (bend * 0.5 + turn * (1 / 3)) * (lead * (2 + gain) / 3)
    add(tracks.noise[1], qop_variance, shift, (bend + turn) * ((1 + gain) / 2), gain)
