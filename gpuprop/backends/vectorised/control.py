"""How long a step may be. kernels/step_size.h gives the reasons."""

import numpy as np

from gpuprop.algebra import Value, Vec
from gpuprop.backends.program import Integration
from gpuprop.backends.vectorised.crossing import FAR
from gpuprop.constants import MAX_TURN, SAFETY
from gpuprop.materials.energy_loss import Loss


def longest_step(run: Integration, rotation: Vec, loss: Loss) -> Value:
    rate = np.sqrt(rotation.dot(rotation)) / MAX_TURN
    if run.variant.material:
        rate = np.maximum(rate, np.maximum(0.5 * abs(loss.slope), abs(loss.relative)) * run.options.inverse_max_loss)
    return 1 / np.fmax(rate, 1 / FAR)


def first_step(run: Integration, rotation: Vec, jerk: Vec) -> Value:
    if run.variant.stepper == "helix":
        return FAR
    fourth = np.sqrt(rotation.dot(rotation) * jerk.dot(jerk))
    return np.fmin(SAFETY * np.sqrt(np.sqrt(24 * run.options.tolerance / fourth)), FAR)


def acceptable(run: Integration, error_squared: Value) -> Value:
    return error_squared <= ((4 if run.variant.stepper == "paper" else 1) * run.options.tolerance) ** 2


def next_step(run: Integration, taken: Value, allowed: Value, error_squared: Value) -> Value:
    if run.variant.stepper == "helix":
        return np.full_like(taken, FAR)
    safety = 1 if run.variant.stepper == "paper" else SAFETY
    factor = safety * np.sqrt(np.sqrt(run.options.tolerance / np.sqrt(error_squared)))
    return np.fmin(np.fmax(factor, 0.25) * taken, np.fmax(4 * taken, allowed))
