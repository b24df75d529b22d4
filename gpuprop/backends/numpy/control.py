"""How long a step may be. kernels/stepping/step_size.h gives the reasons."""

import numpy as np

from gpuprop.backends.numpy.crossing import FAR
from gpuprop.backends.numpy.steps import Force, jacobian_error
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import Value, Vec
from gpuprop.basics.constants import MAX_TURN, SAFETY
from gpuprop.formulae.energy_loss import Loss


def rough_inverse_eighth_root(a: np.ndarray) -> np.ndarray:
    """The kernels' shortcut to a^(-1/8), so that all backends take the same steps."""
    integer = f"i{a.itemsize}"
    one = np.ones(1, a.dtype).view(integer)
    return (one + (one >> 3) - (abs(a).view(integer) >> 3)).view(a.dtype)


def longest_step(run: Integration, rotation: Vec, loss: Loss) -> Value:
    rate = np.sqrt(rotation.dot(rotation)) / MAX_TURN
    if run.variant.material:
        rate = np.maximum(rate, np.maximum(0.5 * abs(loss.slope), abs(loss.relative)) * run.options.inverse_max_loss)
    return 1 / np.fmax(rate, 1 / FAR)


def first_step(run: Integration, force: Force, jerk: Vec) -> Value:
    if run.variant.stepper == "helix":
        return FAR
    jerk = jerk * (run.options.inverse_tolerance / 24)
    swing = jacobian_error(1.0, force.stiffness) * run.options.inverse_tolerance
    bend = force.rotation.dot(force.rotation) * jerk.dot(jerk)
    return SAFETY * rough_inverse_eighth_root(np.maximum(swing * swing, bend))


def acceptable(run: Integration, error_squared: Value) -> Value:
    return error_squared <= ((4 if run.variant.stepper == "paper" else 1) * run.options.tolerance) ** 2


def next_step(run: Integration, taken: Value, allowed: Value, error_squared: Value) -> Value:
    """The paper's equation B.8. `cells` adds a safety factor."""
    if run.variant.stepper == "helix":
        return np.full_like(taken, FAR)
    excess = error_squared * run.options.inverse_tolerance * run.options.inverse_tolerance
    factor = excess**-0.125 if run.variant.stepper == "paper" else SAFETY * rough_inverse_eighth_root(excess)
    return np.fmin(np.fmax(factor, 0.25) * taken, np.fmax(4 * taken, allowed))
