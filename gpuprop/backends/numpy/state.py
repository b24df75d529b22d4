"""The state of many tracks during a leg."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuprop.backends.numpy.crossing import Taylor, negated
from gpuprop.backends.numpy.target import Constraint
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import NULL, ZERO, Value, Vec
from gpuprop.basics.records import leaves
from gpuprop.formulae.aim import Aim, Target
from gpuprop.formulae.columns import first_column
from gpuprop.formulae.energy_loss import Loss, mean_loss
from gpuprop.formulae.kinematics import Species
from gpuprop.formulae.stages import Start, State
from gpuprop.materials.coefficients import Coefficients, table_width
from gpuprop.status import RUNNING
from gpuprop.surfaces import Kind


def as_state(rows: np.ndarray) -> State:
    return State(Vec(*rows[:3]), Vec(*rows[3:6]), rows[6])


def as_rows(state: State) -> np.ndarray:
    return np.array([*state.position, *state.direction, state.qop])


def rows_of_record(run: Integration, record: Any, count: int) -> np.ndarray:
    return np.array([np.broadcast_to(row, count) for row in leaves(record)], run.variant.precision)


class PropagationState:
    """Each attribute is an array with the track index last. kernels/stepping/track.h says what they hold."""

    def __init__(self, run: Integration, start: Start, aim: Aim, volume: Coefficients, count: int) -> None:
        variant = run.variant

        def rows(record: Any) -> np.ndarray:
            return rows_of_record(run, record, count)

        self.state, self.species_rows, self.target_rows = rows(start.state), rows(start.species), rows(aim.target)
        self.status, self.sense = rows([start.status, aim.sense])
        self.path_length, self.steps, self.step_size, self.rough_path = np.zeros((4, count), variant.precision)
        self.time, self.time_by_qop, self.kicks = np.zeros((3, count), variant.precision)
        if variant.material:
            self.volume_rows = rows(volume[: table_width(variant.radiation)])
            self.loss = np.array(self.loss_at(run, self.state[6]))
            self.inverse_first_rate = np.where(abs(self.loss[0]) > 1e-30, 1 / self.loss[0], 0)
        self.overshot, self.inside = np.zeros(count, bool), np.zeros(count, variant.precision)
        self.index = np.arange(count)

        position, direction, _ = as_state(self.state)
        f = self.target(run).profile(Taylor(position, direction, NULL, NULL), self.path_length).value
        self.side = np.where(self.target_rows[0] == Kind.line, -self.sense, negated(f < 0, np.ones_like(f)))
        self.armed = self.side * f > 0

        # Without derivatives, the column of q/p is still kept, for d(q/p)/d(q/p).
        self.jacobian = np.stack([rows(first_column(name, None)) for name in variant.columns or ["qop"]], axis=1)
        size = 6 if variant.time else 5
        self.noise = np.zeros((2 * variant.noise, size, size, count), variant.precision)  # scattering, straggling

    def target(self, run: Integration) -> Constraint:
        rows = self.target_rows
        return Constraint(run, Target(rows[0], Vec(*rows[1:4]), Vec(*rows[4:7]), rows[7]))

    @property
    def species(self) -> Species:
        return Species(*self.species_rows)

    @property
    def volume(self) -> Coefficients:
        return Coefficients(*self.volume_rows)

    def qop_by_qop(self, run: Integration) -> np.ndarray:
        """A view of that element of the Jacobian."""
        return self.jacobian[6, run.variant.columns.index("qop") if run.variant.columns else 0]

    def loss_at(self, run: Integration, qop: Value) -> Loss:
        return mean_loss(np, qop, self.species, self.volume, model=run.variant.model)

    @property
    def running(self) -> np.ndarray:
        return self.status == RUNNING

    def end_if(self, condition: Value, status: int) -> None:
        self.status[self.running & condition] = status

    def transport(self, linear_map: Callable[[State], State]) -> None:
        """J becomes D J."""
        self.jacobian = as_rows(linear_map(as_state(self.jacobian)))

    def add_to_column(self, run: Integration, name: str, position: Vec, direction: Vec) -> None:
        for row, change in zip(
            self.jacobian[:, run.variant.columns.index(name)], (*position, *direction), strict=False
        ):
            if change is not ZERO:
                row += change

    def _mapped(self, function: Callable[[str, np.ndarray], np.ndarray]) -> "PropagationState":
        result = object.__new__(PropagationState)
        vars(result).update({name: function(name, array) for name, array in vars(self).items()})
        return result

    def take(self, rows: np.ndarray) -> "PropagationState":
        return self._mapped(lambda _, array: array.take(rows, axis=-1))

    def put(self, rows: Any, other: "PropagationState") -> None:
        for name, array in vars(self).items():
            array[..., rows] = getattr(other, name)
