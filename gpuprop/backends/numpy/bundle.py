"""Tracks under way."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuprop.backends.numpy.crossing import Taylor, negated
from gpuprop.backends.numpy.steps import State
from gpuprop.backends.numpy.target import Target
from gpuprop.backends.program import Integration
from gpuprop.basics.algebra import NULL, Value, Vec
from gpuprop.formulae.energy_loss import Kinematics, Loss, mean_loss
from gpuprop.formulae.plan import Values
from gpuprop.status import RUNNING
from gpuprop.surfaces import Kind


def as_state(rows: np.ndarray) -> State:
    return State(Vec(*rows[:3]), Vec(*rows[3:6]), rows[6])


def as_rows(state: State) -> np.ndarray:
    return np.array([*state.position, *state.direction, state.qop])


class Bundle:
    """Each attribute is an array with the track index last. kernels/stepping/track.h says what they hold."""

    def __init__(self, run: Integration, values: Values, count: int) -> None:
        variant = run.variant

        def rows(name: str) -> np.ndarray:
            return np.array([np.broadcast_to(row, count) for row in values[f"{run.source}.{name}"]], variant.precision)

        self.state, self.center, self.axis = rows("state"), rows("center"), rows("axis")
        self.mass, self.charge, self.size = rows("mass")[0], rows("charge")[0], rows("size")[0]
        self.status, self.sense = rows("status")[0], rows("sense")[0]
        self.path_length, self.steps, self.step_size, self.rough_way = np.zeros((4, count), variant.precision)
        self.time, self.time_by_qop = np.zeros((2, count), variant.precision)
        if variant.material:
            self.loss = np.array(self.loss_at(run, self.state[6]))
            self.inverse_first_rate = np.where(abs(self.loss[0]) > 1e-30, 1 / self.loss[0], 0)
        self.overshot, self.inside = np.zeros((2, count), bool)
        self.index = np.arange(count)

        position, direction, _ = as_state(self.state)
        f = self.target(run).profile(Taylor(position, direction, NULL, NULL), self.path_length).value
        self.side = -self.sense if run.options.target == Kind.line else negated(f < 0, np.ones_like(f))
        self.armed = self.side * f > 0

        # Without the Jacobian, only its last column is kept, for d(q/p)/d(q/p).
        identity = np.eye(7, dtype=variant.precision)[:, 0 if variant.jacobian else 6 :]
        self.jacobian = np.repeat(identity[:, :, None], count, axis=2)
        self.noise = np.zeros((2 * variant.noise, 7, 7, count), variant.precision)  # scattering, straggling

    def target(self, run: Integration) -> Target:
        return Target(run, Vec(*self.center), Vec(*self.axis), self.size)

    def loss_at(self, run: Integration, qop: Value) -> Loss:
        return mean_loss(np, Kinematics(np, qop, self.mass, self.charge), run.options.material, run.variant.electron)

    @property
    def running(self) -> np.ndarray:
        return self.status == RUNNING

    def end_if(self, condition: Value, status: int) -> None:
        self.status[self.running & condition] = status

    def transport(self, linear_map: Callable[[State], State]) -> None:
        """J becomes D J, and the noise Q becomes D Q D^T."""
        self.jacobian = as_rows(linear_map(as_state(self.jacobian)))
        for matrix in self.noise:
            for _ in range(2):
                matrix[...] = as_rows(linear_map(as_state(matrix))).swapaxes(0, 1)

    def _mapped(self, function: Callable[[str, np.ndarray], np.ndarray]) -> "Bundle":
        result = object.__new__(Bundle)
        vars(result).update({name: function(name, array) for name, array in vars(self).items()})
        return result

    def take(self, rows: np.ndarray) -> "Bundle":
        return self._mapped(lambda _, array: array.take(rows, axis=-1))

    def put(self, rows: Any, other: "Bundle") -> None:
        for name, array in vars(self).items():
            array[..., rows] = getattr(other, name)
