"""The covariance that scattering and straggling add to the free state over one step."""

import numpy as np

from gpuprop.backends.numpy.bundle import Bundle
from gpuprop.backends.numpy.steps import Step
from gpuprop.backends.program import Integration
from gpuprop.basics.algebra import Value, Vec
from gpuprop.formulae.energy_loss import Kinematics
from gpuprop.formulae.fluctuations import scattering_rate, straggling_rate


def add_kicks(
    run: Integration, tracks: Bundle, step: Step, length: Value, lead: Value, direction: Vec, qop: Value, gain: Value
) -> None:
    """Add the kicks of `length` mm that lie `lead` mm before the step's end, over which a change of q/p has `gain`."""

    def add(matrix: np.ndarray, variance: Value, position: Vec, turn: Vec, qop: Value) -> None:
        effect = np.array([*position, *turn, qop + np.zeros_like(variance)])
        matrix += np.where(length > 0, variance * effect[:, None] * effect[None, :], 0)

    kinematics, material = Kinematics(np, qop, tracks.mass, tracks.charge), run.options.material
    angle_variance = length * scattering_rate(np, kinematics, material)
    field = step.forces[1].field
    rotation = field * ((qop + step.end.qop) / 2)
    for unit in (Vec(1, 0, 0), Vec(0, 1, 0), Vec(0, 0, 1)):
        kick = unit.across(direction)
        once = kick.cross(rotation) * lead
        twice = once.cross(rotation) * lead
        add(tracks.noise[0], angle_variance, (kick + once * 0.5 + twice * (1 / 6)) * lead, kick + once + twice * 0.5, 0)
    bend = direction.cross(field) * lead
    turn = bend.cross(rotation) * lead
    qop_variance = length * straggling_rate(np, kinematics, material, run.variant.electron)
    shift = (bend * 0.5 + turn * (1 / 3)) * (lead * (2 + gain) / 3)
    add(tracks.noise[1], qop_variance, shift, (bend + turn) * ((1 + gain) / 2), gain)
