"""The equation of motion dn/ds = (q/p) n x B, and the steps that solve it, each with its own derivative."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.backends.numpy.cells import Sample
from gpuprop.basics.algebra import NULL, ZERO, Value, Vec
from gpuprop.basics.constants import LEVER
from gpuprop.formulae.energy_loss import Loss, extrapolated_loss
from gpuprop.formulae.stages import State


def stiffness_of(field: Sample, qop: Value, coupling: Value) -> Value:
    """w^4, where a neighbouring track swings about this one at up to w radians a mm, by turning or by focusing."""
    bend = qop * coupling
    turn = bend * bend * field.value.dot(field.value)
    return turn * turn + bend * bend * field.gradient_squared()


def jacobian_error(h: Value, stiffness: Value) -> Value:
    """The Jacobian's relative error for each radian that neighbouring tracks swing, (w h)^4 / 120, as a length."""
    return LEVER / 120 * (h * h * stiffness) * (h * h)


class Force:
    """The curvature k = dn/ds at one state (the paper's equation 1), and its linearisation (B.12, B.14, B.16)."""

    def __init__(self, field: Sample, direction: Vec, qop: Value, coupling: Value) -> None:
        self.field = field.value * coupling
        self.rotation, self.by_qop = self.field * qop, direction.cross(self.field)
        self.curvature = self.by_qop * qop
        self.stiffness = stiffness_of(field, qop, coupling)
        self._parts, self._direction, self._qop, self._coupling = field.parts, direction, qop, coupling
        self.focus(field, direction, qop, coupling)

    def focus(self, field: Sample, direction: Vec, qop: Value, coupling: Value) -> None:
        """Take the field-gradient terms at this direction and q/p."""
        bent = direction * (qop * coupling)
        self.by_position = [bent.cross(gradient) for gradient in field.gradient]

    def by_scale(self, part: int) -> Vec:
        """The curvature that one part of the field gives."""
        if not self._parts:
            return self.curvature
        return self._direction.cross(self._parts[part]) * (self._qop * self._coupling)

    def vary(self, position: Vec, direction: Vec, qop: Value) -> Vec:
        change = direction.cross(self.rotation)
        for slope, amount in zip((*self.by_position, self.by_qop), (*position, qop), strict=True):
            for sum_, term in zip(change, slope * amount, strict=True):
                if term is not ZERO:
                    sum_ += term
        return change


LossAt = Callable[[Value], Loss]


class Physics(NamedTuple):
    field_at: Callable[[Vec], Sample]
    loss_at: LossAt | None
    coupling: Value  # curvature per unit of q/p and of field
    exact_stages: bool


def expanded_losses(qop: Value, first: Loss, h: Value, loss_at: LossAt) -> list[LossAt]:
    """The loss near stages 2 to 4 and the end, from two evaluations at predicted values, to the step's order."""
    travel = h * first.rate * (1 + h / 2 * first.slope)
    guesses = qop + h / 2 * first.rate, qop + travel
    known = [loss_at(guess) for guess in guesses]
    bend = np.where(travel == 0, 0, (known[1].slope - first.slope) / travel)

    def about(guess: Value, loss: Loss, stage_qop: Value) -> Loss:
        return extrapolated_loss(np, loss, bend, stage_qop - guess)

    return [functools.partial(about, guesses[i], known[i]) for i in (0, 0, 1, 1)]


class RknStep:
    """Runge-Kutta-Nystrom of fourth order (the paper's equations B.2 to B.7); q/p goes by classical RK4."""

    def __init__(self, start: State, first: Force, loss: Loss, h: Value, physics: Physics) -> None:
        field_at, loss_at, coupling, exact_stages = physics
        r, n, qop = start
        self.h, half, sixth = h, h / 2, h / 6
        self.qops, self.qop_gains, self.gain = [qop] * 4, [1.0] * 4, np.ones_like(h)
        end_qop, qop_error = qop, 0.0
        if loss_at:
            rates, slopes = loss.rate, loss.slope
            stage_loss = [loss_at] * 4 if exact_stages else expanded_losses(qop, loss, h, loss_at)
            for i, (reach, weight) in enumerate([(half, 2), (half, 2), (h, 1)], start=1):
                self.qops[i] = qop + reach * loss.rate
                self.qop_gains[i] = 1 + reach * loss.slope * self.qop_gains[i - 1]
                loss = stage_loss[i - 1](self.qops[i])
                rates, slopes = rates + weight * loss.rate, slopes + weight * loss.slope * self.qop_gains[i]
            end_qop, self.gain = qop + sixth * rates, 1 + sixth * slopes
            self.end_loss = stage_loss[3](end_qop)
            qop_error = LEVER * sixth * loss.slope * (self.qops[3] - end_qop) / np.fmax(abs(qop), 1e-30)

        k1 = first.curvature
        middle = field_at(r + (n + k1 * (half / 2)) * half)
        second = Force(middle, n + k1 * half, self.qops[1], coupling)
        third = Force(middle, n + second.curvature * half, self.qops[2], coupling)
        k2, k3 = second.curvature, third.curvature
        # The two middle stages share the gradient terms. With their mean state, the errors cancel to the step's order.
        second.focus(middle, n + (k1 + k2) * (half / 2), (self.qops[1] + self.qops[2]) / 2, coupling)
        third.by_position = second.by_position
        fourth = Force(field_at(r + (n + k3 * half) * h), n + k3 * h, self.qops[3], coupling)
        self.forces, self.end_curvature = (first, second, third, fourth), fourth.curvature

        inner, outer = k2 + k3, k1 + fourth.curvature
        direction = n + (outer + inner * 2) * sixth
        direction = direction * (1 / np.sqrt(direction.dot(direction)))
        self.end = State(r + (n + (k1 + inner) * sixth) * h, direction, end_qop)
        self.end_jerk = fourth.vary(direction, self.end_curvature, self.end_loss.rate if loss_at else ZERO)
        error = (outer - inner) * (h * sixth)
        swing = jacobian_error(h, np.maximum(np.maximum(first.stiffness, second.stiffness), fourth.stiffness))
        self.error_squared = np.maximum(swing * swing, error.dot(error) + qop_error * qop_error)

    def by_field_scale(self, part: int) -> State:
        """What this step alone adds to that column of derivatives."""
        return self(self._no_change(), [force.by_scale(part) for force in self.forces])

    def by_loss_scale(self, path_length: Value, rate: Value) -> State:
        """Likewise. A larger loss has the effect on q/p of a path that is longer in proportion."""
        stages = zip(self.forces, self.qop_gains, (0.0, 0.5, 0.5, 1.0), strict=True)
        return self(self._no_change(), [f.by_qop * (gain * rate * (path_length + x * self.h)) for f, gain, x in stages])

    def _no_change(self) -> State:
        zero = np.zeros_like(self.h)
        return State(Vec(zero, zero, zero), Vec(zero, zero, zero), zero)

    def __call__(self, variation: State, added: Sequence[Vec] = (NULL,) * 4) -> State:
        """The step's Jacobian (equations B.9 and B.11 to B.18), times a variation. `added` are further curvatures."""
        dr, dn, dq = variation
        h, half, sixth = self.h, self.h / 2, self.h / 6
        dqs = [dq if isinstance(gain, float) else gain * dq for gain in self.qop_gains]
        k1 = self.forces[0].vary(dr, dn, dqs[0]) + added[0]
        middle = dr + (dn + k1 * (half / 2)) * half
        k2 = self.forces[1].vary(middle, dn + k1 * half, dqs[1]) + added[1]
        k3 = self.forces[2].vary(middle, dn + k2 * half, dqs[2]) + added[2]
        k4 = self.forces[3].vary(dr + (dn + k3 * half) * h, dn + k3 * h, dqs[3]) + added[3]
        inner = k2 + k3
        early = k1 + inner
        return State(dr + (dn + early * sixth) * h, dn + (early + inner + k4) * sixth, self.gain * dq)


class HelixStep:
    """The closed form (the paper's equations A.1 and A.2), with its quotients as series: they cancel near 0."""

    def __init__(self, start: State, first: Force, loss: Loss, h: Value, physics: Physics) -> None:
        self.h, self.gain, self.error_squared = h, np.ones_like(h), np.zeros_like(h)
        self.qops, self.qop_gains, self.forces = [start.qop] * 4, [1.0] * 4, (first,) * 4
        self._rotation = first.rotation
        angle2 = h * h * first.rotation.dot(first.rotation)
        versine = rest = 1.0
        for n in range(8, 0, -1):
            versine = 1 - angle2 * versine / ((2 * n + 1) * (2 * n + 2))
            rest = 1 - angle2 * rest / ((2 * n + 2) * (2 * n + 3))
        # (1 - cos a) / a^2, (a - sin a) / a^3 and sin(a) / a
        self._versine, self._rest, self._sine = versine / 2, rest / 6, 1 - angle2 * rest / 6

        self._by_qop = NULL, NULL
        self.end = self(start)
        self.end_curvature = self.end.direction.cross(first.rotation)
        self.end_jerk = self.end_curvature.cross(first.rotation)
        twist = first.curvature.cross(first.field) * (h * h * (self._versine - self._rest))
        self._by_qop = first.by_qop * (h * (self._sine - self._versine)) + twist, self.end.direction.cross(first.field)

    def by_field_scale(self, part: int) -> State:
        """A constant field bends as q/p does."""
        position, direction = (each * (self.h * self.qops[0]) for each in self._by_qop)
        return State(position, direction, ZERO)

    def __call__(self, variation: State) -> State:
        """The step's Jacobian (equations A.3 and A.8 to A.12), times a variation."""
        dr, dn, dq = variation
        once = dn.cross(self._rotation) * self.h
        twice = once.cross(self._rotation) * self.h
        chord = dn + once * self._versine + twice * self._rest + self._by_qop[0] * dq
        return State(
            dr + chord * self.h, dn + once * self._sine + twice * self._versine + self._by_qop[1] * (self.h * dq), dq
        )


Step = RknStep | HelixStep
