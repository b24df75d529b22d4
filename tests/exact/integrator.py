"""Muons between planes and lines, good to about 1e-10 mm, with Jacobians by the complex step.

The steps are short ones of Dormand and Prince's eighth-order method. Each uses one cell's field and ends on the
cell's face, so that what it integrates is smooth. A state has the shape (7, 5, N): position, direction and q/p,
for an imaginary shift of each of the five parameters, for each track.
"""

import dataclasses

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.integrate import DOP853

from tests.exact.cells import cells_at
from tests.exact.helix import Rows, across, dot
from tests.helpers import MUON, TESLA, bethe

SHIFT = 1e-30
BEYOND = 1e-11  # mm; a step ends this far past a face, which rounding cannot undo
SLIVER = 1e-4  # mm; the longest Euler step
# From the value, slope and curvature at 0 and at 1 to the coefficients of the quintic that has them.
HERMITE = np.linalg.inv([polyval(t, polyder(np.eye(6), order)) for t in (0, 1) for order in range(3)])
LINE = 1  # in a surface's kind


@dataclasses.dataclass
class Answer:
    """Named as in a Result. A track that has not arrived is NaN."""

    parameters: np.ndarray
    jacobian: np.ndarray
    path_length: np.ndarray
    free_parameters: np.ndarray

    def __getitem__(self, rows):
        return Answer(*(values[rows] for values in vars(self).values()))


def cross(a, b):
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def angle(y, x):
    """arctan2, to first order in the imaginary parts."""
    return np.arctan2(y.real, x.real) + 1j * (x.real * y.imag - y.real * x.imag) / (x.real**2 + y.real**2)


@dataclasses.dataclass
class Frames(Rows):
    is_line: np.ndarray
    center: np.ndarray
    u: np.ndarray
    v: np.ndarray

    @classmethod
    def of(cls, surface, count):
        assert np.all(surface.kind <= LINE), "only planes and lines are known here"
        vectors = (np.broadcast_to(vector, (count, 3)).T[:, None] for vector in (surface.center, surface.u, surface.v))
        return cls(np.broadcast_to(surface.kind == LINE, count), *vectors)

    def _first_axis(self, direction):
        axis = np.where(self.is_line, cross(self.v, direction), self.u)
        return axis / np.sqrt(dot(axis, axis))

    def to_state(self, l0, l1, phi, theta, qop):
        direction = np.array([np.cos(phi) * np.sin(theta), np.sin(phi) * np.sin(theta), np.cos(theta)])
        return np.array([*(self.center + l0 * self._first_axis(direction) + l1 * self.v), *direction, qop])

    def to_local(self, state):
        offset, (nx, ny, nz) = state[:3] - self.center, state[3:6]
        l0, l1 = dot(offset, self._first_axis(state[3:6])), dot(offset, self.v)
        return np.array([l0, l1, angle(ny, nx), angle(np.sqrt(nx**2 + ny**2), nz), state[6]])

    def constraint(self, state):
        offset = state[:3] - self.center
        return np.where(self.is_line, dot(across(offset, self.v), state[3:6]), dot(offset, cross(self.u, self.v)))


@dataclasses.dataclass
class Stretch:
    """The way of each track through its present cell."""

    cells: object
    material: tuple | None
    target: Frames
    side: np.ndarray  # the sign of the target's constraint beyond it

    def rates(self, state):
        qop = state[6]
        loss = 0 * qop
        if self.material:
            momentum = np.sign(qop.real) / qop
            loss = qop**3 * np.sqrt(momentum**2 + MUON**2) * bethe(momentum, self.material)
        return np.array([*state[3:6], *(TESLA * qop * cross(state[3:6], self.cells.field(state[:3]))), loss])

    def step(self, state, h):
        stages = np.zeros((DOP853.n_stages, state.size), state.dtype)
        for i, weights in enumerate(DOP853.A):
            stages[i] = self.rates(state + h * (weights[:i] @ stages[:i]).reshape(state.shape)).ravel()
        return state + h * (DOP853.B @ stages).reshape(state.shape)

    def longest_step(self, state):
        """One that turns by 0.1 rad, or advances the phase of focusing as much, or changes q/p by 2%."""
        qop = np.abs(state[6, 0])
        bending, focusing = TESLA * qop * self.cells.strength, np.sqrt(TESLA * qop * self.cells.gradient)
        slowing = np.abs(self.rates(state)[6, 0]) / qop if self.material else 0
        h = 0.1 / (np.maximum(np.maximum(bending, focusing), 5 * slowing) + 2e-4)
        return np.minimum(h, self.cells.longest_step(state[:3, 0], state[3:6, 0]))

    def events(self, state):
        """Each is positive once the stretch has ended: first by the target, then by the faces."""
        faces = [beyond - BEYOND for beyond in self.cells.faces(state[:3])]
        return np.array([self.side * self.target.constraint(state), *faces])

    def first_event(self, start, h):
        """The step's length up to its first event, and which that is, or -1. It scans ever finer along a quintic."""
        end = self.step(start, h)
        shape = [(y[:3] - start[:3], h * y[3:6], h**2 * self.rates(y)[3:6]) for y in (start, end)]
        quintic = np.tensordot(HERMITE, np.reshape(shape, (6, 3, 1, -1)), 1)
        slope = polyder(quintic) / h
        low, width, tracks = np.zeros_like(h), 1.0, np.arange(len(h))
        for scan in range(5):
            width /= 32
            t = low + width * np.arange(1, 33)[:, None]
            events = self.events(np.concatenate([start[:3] + polyval(t, quintic, False), polyval(t, slope, False)]))
            ended = (events > 0).any(axis=0)
            if scan == 0:
                happens = ended.any(axis=0)
                if not happens.any():
                    return h, np.full(len(h), -1)
            ended[-1] = True
            first = ended.argmax(axis=0)
            low = low + width * first
        return h * (low + width), np.where(happens, events[:, first, tracks].argmax(axis=0), -1)

    def settle(self, state, event):
        """Put the track on its event by an Euler step, and give that step's length.

        A second, imaginary step puts the shifted tracks there too. It gives the Jacobian its path correction at the
        target, and the effect of the field's jump at the edge of a map. Where there is no jump it only adds rounding.
        """
        rates, h = self._to_event(state, event)
        near = np.abs(h[0].real) < SLIVER
        assert near[event == 0].all(), "a track meets its target too nearly at a tangent"
        sliver = np.where(near, h[0].real, 0)
        state = state + sliver * rates
        rates, h = self._to_event(state, event)
        return state + 1j * np.where(near & ((event == 0) | self.cells.can_jump), h.imag, 0) * rates, sliver

    def _to_event(self, state, event):
        # Along a tangent an event is a quadratic, so that the central difference is exact.
        rates = self.rates(state)
        behind, value, ahead = (
            np.take_along_axis(self.events(state + way * rates), event[None, None], axis=0)[0] for way in (-1, 0, 1)
        )
        return rates, np.where(event < 0, 0, -2 * value) / np.where(event < 0, 1, ahead - behind)


def integrate(tracks, target, field, material=None, direction="forward", path_limit=10_000.0, fineness=1.0):
    """Carry tracks to their first crossing. `material` is as in tests.helpers."""
    count, sense = len(tracks), {"forward": 1, "backward": -1}[direction]
    shifted = tracks.parameters.T[:, None] + 1j * SHIFT * np.eye(5)[:, :, None]
    state, target = Frames.of(tracks.surface, count).to_state(*shifted), Frames.of(target, count)
    side = -np.sign(target.constraint(state)[0].real)
    assert (side == sense)[target.is_line].all(), "a track must start by approaching its line"

    path, arrived, rows = np.zeros(count), np.zeros(count, bool), np.arange(count)
    while len(rows):
        real = state[:, :1, rows].real
        stretch = Stretch(cells_at(field, real[:3, 0]), material, target[rows], side[rows])
        h, event = stretch.first_event(real, sense * stretch.longest_step(real) / fineness)
        state[..., rows], sliver = stretch.settle(stretch.step(state[..., rows], h), event)
        path[rows] += h + sliver
        arrived[rows] = event == 0
        rows = rows[(event != 0) & (np.abs(path[rows]) < path_limit)]

    local = target.to_local(state)
    answer = Answer(local[:, 0].real.T, np.moveaxis(local.imag, -1, 0) / SHIFT, path, state[:, 0].real.T)
    for values in vars(answer).values():
        values[~arrived] = np.nan
    return answer
