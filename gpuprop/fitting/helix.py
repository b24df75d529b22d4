"""A helix between two points, which is all that a seed knows. Every value is an array over tracks or hits."""

from typing import NamedTuple

import numpy as np

from gpuprop.basics.algebra import Vec
from gpuprop.basics.constants import TESLA
from gpuprop.basics.records import chosen
from gpuprop.fields import ConstantField, Field

SAMPLES = 12  # of a map, along each of two chords
LEAST_TURN = 1e-7  # radians, which keeps the formulae finite
LEAST_BENDING = 3e-3  # radians at 1 GeV: a weaker field says nothing of the momentum


def length_of(vector: Vec) -> np.ndarray:
    return np.asarray(np.sqrt(vector.dot(vector)))


def unit(vector: Vec) -> Vec:
    """Along z for a vector of no length."""
    length = length_of(vector)
    return chosen(np, length > 0, vector * (1 / length), Vec(0.0, 0.0, 1.0))


def field_at(field: Field, points: Vec) -> Vec:
    """Zero beyond a map."""
    if isinstance(field, ConstantField):
        return Vec(*(np.full(len(points.x), each) for each in field.b))
    return Vec(*np.nan_to_num(field.at(np.nan_to_num(np.column_stack(list(points))))).T)


def _field_towards(field: Field, near: Vec, far: Vec) -> Vec:
    """The mean along a chord, weighted as it turns the track away from that chord at the near end."""
    if isinstance(field, ConstantField):
        return field_at(field, near)
    shares = (np.arange(SAMPLES) + 0.5) / SAMPLES
    terms = [field_at(field, near + (far - near) * share) * (2 * (1 - share) / SAMPLES) for share in shares]
    return sum(terms[1:], terms[0])


def bending_field(field: Field, first: Vec, middle: Vec, last: Vec) -> Vec:
    """The uniform field that would bend a track through these points as much."""
    before, after = length_of(middle - first) + 1e-9, length_of(last - middle) + 1e-9
    whole = _field_towards(field, middle, first) * before + _field_towards(field, middle, last) * after
    return whole * (1 / (before + after))


class Helix(NamedTuple):
    """Its parameter u runs from 0 at the first point to 1 at the last, in proportion to the path."""

    first: Vec
    last: Vec
    axis: Vec
    half_turn: np.ndarray  # right-handed about the axis

    @classmethod
    def through(cls, first: Vec, middle: Vec, last: Vec, b: Vec) -> "Helix":
        axis = unit(b)
        before, after = (middle - first).across(axis), (last - middle).across(axis)
        turn = np.arctan2(before.cross(after).dot(axis), before.dot(after))
        return cls(first, last, axis, np.where((b.dot(b) > 0) & (abs(turn) < 2.5), turn, 0.0))

    def at(self, u: np.ndarray | float) -> tuple[Vec, Vec]:
        """The position, and its derivative by u."""
        turn, chord = np.where(abs(self.half_turn) < LEAST_TURN, LEAST_TURN, self.half_turn), self.last - self.first
        across, angle, inverse = chord.across(self.axis), turn * (2 * u - 1), 1 / np.sin(turn)
        along, inward, sin, cos = chord - across, self.axis.cross(chord), np.sin(angle), np.cos(angle)
        position = self.first + along * u + across * (0.5 + 0.5 * sin * inverse)
        position = position + inward * (0.5 * (np.cos(turn) - cos) * inverse)
        return position, along + (across * cos + inward * sin) * (turn * inverse)

    def start(self, field: Field, first: np.ndarray, middle: np.ndarray) -> tuple[Vec, np.ndarray]:
        """The direction at u = `first`, and q/p. The helix meets the track at u = `middle`, where B counts most."""
        centre, velocity = self.at(middle)
        b = bending_field(field, self.first, centre, self.last).dot(self.axis)
        bending = TESLA * b * length_of(velocity)
        qop = -2 * self.half_turn * bending / (bending**2 + LEAST_BENDING**2)
        # The track leaves along the first chord, but for what the field near its start does.
        share = np.clip(np.nan_to_num(_field_towards(field, self.first, centre).dot(self.axis) / b, nan=1.0), -1, 3)
        return unit(self.at(first + 0.5 * middle * (1 - share))[1]), qop
