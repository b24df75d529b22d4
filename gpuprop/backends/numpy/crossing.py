"""How far a track can go before some function of its state reaches zero."""

from typing import Any, NamedTuple

import numpy as np

from gpuprop.basics.algebra import Value

FAR = 1e15  # mm; stands for "never"


class Taylor(NamedTuple):
    """A number or a vector, and its first three derivatives by the distance travelled."""

    value: Any
    first: Any
    second: Any
    third: Any


class Crossing(NamedTuple):
    """A root of a quadratic, with what the cubic term needs to correct it."""

    distance: Value
    slope: Value = 1.0
    third: Value = 0.0

    def nearer(self, other: "Crossing") -> "Crossing":
        first = self.distance < other.distance
        return Crossing(*(np.where(first, a, b) for a, b in zip(self, other, strict=True)))

    def refined(self) -> Value:
        shift = self.third * self.distance * self.distance / (6 * np.fmax(self.slope, 1e-20))
        return self.distance * (1 + np.fmin(np.fmax(shift, -0.1), 0.1))


def negated(mask: Value, value: Value) -> Value:
    return np.where(mask, -value, value)


def descent(p: Taylor) -> Crossing:
    """Where the quadratic part next falls through zero. Each form of the root avoids cancellation."""
    root = np.sqrt(p.first * p.first - 2 * p.value * p.second)
    distance = np.where(p.first < 0, 2 * p.value / (root - p.first), -(p.first + root) / p.second)
    return Crossing(np.where(distance > 0, np.fmin(distance, FAR), FAR), root, p.third)


def may_dip(start: Taylor, end: Taylor, h: Value, depth: Value) -> Value:
    """Whether a function may pass through zero by more than `depth` and turn back, within a step of length h.

    The quintic that matches both ends lies within the hull of its Bernstein coefficients, and turns no more often.
    """
    lead, lag, bow = h / 5 * start.first, h / 5 * end.first, h * h / 20
    inner = start.value + 2 * lead + bow * start.second, end.value - 2 * lag + bow * end.second
    b = np.copysign(np.ones_like(h), start.value) * np.array([start.value + lead, *inner, end.value - lag, end.value])
    return (b[:-1] < np.fmin(b[1:], -depth)).any(axis=0)


def exit_from(x: Taylor, low: Value, high: Value, slack: Value) -> Crossing:
    """Where a coordinate leaves [low, high]: by the face ahead, or by the other if it turns back first."""
    falling = x.first < 0
    above, below = high - x.value, x.value - low
    gap = np.where(falling, below, above)
    ahead = np.where(gap < slack, gap + 2 * slack, gap)
    behind = np.fmax(np.where(falling, above, below), slack)
    speed, push = abs(x.first), negated(falling, x.second)
    turns = speed * speed + 2 * push * ahead < 0
    root = np.sqrt(speed * speed + 2 * push * np.where(turns, -behind, ahead))
    distance = np.where(turns, -(speed + root) / push, 2 * ahead / (speed + root))
    return Crossing(np.fmin(distance, FAR), root, negated(turns == falling, x.third))
