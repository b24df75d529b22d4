"""The target, as the function F of the state that is zero on it."""

import functools

import numpy as np

from gpuprop.backends.numpy.crossing import FAR, Crossing, Taylor, descent
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import Value, Vec
from gpuprop.basics.constants import APEX
from gpuprop.basics.records import branch
from gpuprop.formulae.aim import Target
from gpuprop.surfaces import Kind


class Constraint:
    def __init__(self, run: Integration, target: Target) -> None:
        self._run = run
        self._kind, self._center, self._axis, self._size = target

    def profile(self, path: Taylor, path_length: Value) -> Taylor:
        """F and its derivatives by path length. On a plane it is the paper's equation 20, and on a line its 25."""
        first, last = int(self._kind.min()), int(self._kind.max())
        f = self._profile(first, path, path_length)
        for kind in range(first + 1, last + 1):
            f = branch(np, self._kind == kind, functools.partial(self._profile, kind, path, path_length), f)
        return f

    def _profile(self, kind: int, path: Taylor, path_length: Value) -> Taylor:
        r, n, k, jerk = path
        offset, w = r - self._center, self._axis
        if kind == Kind.plane:
            return Taylor(w.dot(offset), w.dot(n), w.dot(k), w.dot(jerk))
        if kind == Kind.path:
            zero = np.zeros_like(path_length)
            return Taylor(path_length - self._size, zero + 1, zero, zero)
        if kind == Kind.cone:
            return self._cone_profile(Taylor(offset, n, k, jerk))
        # Derivatives of half the squared distance from the axis. A line is met where the first is zero.
        d, n = offset.across(w), n.across(w)
        first, second, third = d.dot(n), n.dot(n) + d.dot(k), 3 * n.dot(k) + d.dot(jerk)
        if kind == Kind.line:
            return Taylor(first, second, third, 3 * (k.dot(k) - w.dot(k) * w.dot(k)) + 4 * n.dot(jerk))
        radius = self._size
        return Taylor(0.5 * (d.dot(d) / radius - radius), first / radius, second / radius, third / radius)

    def _cone_profile(self, path: Taylor) -> Taylor:
        """(r^2 - t^2 z^2) / 2 for the slope t, over the size of its gradient here."""
        d, n, k, jerk = (each.across(self._axis) for each in path)
        r = Taylor(*(self._size * each.dot(self._axis) for each in path))
        scale = 1 / np.fmax(np.sqrt(d.dot(d) + np.square(self._size * r.value)), APEX)
        return Taylor(
            scale * 0.5 * (d.dot(d) - r.value * r.value),
            scale * (d.dot(n) - r.value * r.first),
            scale * (n.dot(n) + d.dot(k) - r.first * r.first - r.value * r.second),
            scale * (3 * (n.dot(k) - r.first * r.second) + d.dot(jerk) - r.value * r.third),
        )

    def rounding(self, position: Vec) -> Value:
        """What rounding leaves of F on the target."""
        length = self._size * (self._kind != Kind.cone)
        return 2 * self._run.variant.epsilon * sum(abs(x) for x in (*position, *self._center, length))

    def limit_scale(self) -> Value:
        """The factor on path_limit and max_steps, where its target is a path length that lies beyond them."""
        options = self._run.options
        limit_scale = np.minimum(np.maximum(1.001 * abs(self._size) / options.path_limit, 1), options.most_limit_scale)
        return np.where(self._kind == Kind.path, limit_scale, 1)

    def holds(self, position: Vec, direction: Vec, f: Taylor, distance: Value) -> Value:
        """Whether F is zero to within `distance` or rounding. On a line only a minimum of the distance counts."""
        margin = np.fmax(distance, self.rounding(position))
        near, line = abs(f.value) <= margin, self._kind == Kind.line
        if not (near & line).any():
            return near
        across = direction.across(self._axis)
        return near & (~line | ((f.value * f.value <= margin * margin * across.dot(across)) & (f.first >= 0)))

    def approach(self, height: Taylor) -> Crossing:
        """The distance to aim for, given the height above the target as a function of the distance ahead."""
        if self._run.variant.stepper == "paper":
            ray = -height.value / height.first
            return Crossing(np.where((ray > 0) & (height.first < 0), np.fmin(ray, FAR), FAR))
        crossing = descent(height)
        # A track that seems to graze past stops at its lowest point, and one still leaving a line at its highest.
        turn = -height.first / height.second
        grazes = (crossing.distance == FAR) & (height.first < 0) & (height.second > 0)
        grazes |= (height.value < 0) & (height.first > 0) & (height.second < 0)
        deep = grazes & (abs(height.first) * turn > 0.01 * self._run.options.final_step)
        return Crossing(np.where(deep, turn, FAR)).nearer(crossing)
