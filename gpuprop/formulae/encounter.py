"""What navigation needs to know of a step, and of a point where the step meets a surface."""

import math
from typing import NamedTuple

from gpuprop.basics.algebra import Functions, Value, Vec
from gpuprop.basics.records import branch, chosen
from gpuprop.detector.bounds import Spot
from gpuprop.detector.geometry import Binning, Module
from gpuprop.detector.parts import Coordinate
from gpuprop.formulae.aim import Target
from gpuprop.formulae.stages import State
from gpuprop.surfaces import Kind

TOO_SHORT = 1e-5  # mm: the rounding of a step's ends would swamp its bending


class Node(NamedTuple):
    """One end of a step."""

    state: State
    by_path: State
    turn_rate: Value  # |q/p| |B|


class Stride(NamedTuple):
    start: Node
    end: Node
    sense: Value
    length: Value  # positive, as are all distances along it


class Arc(NamedTuple):
    """The cubic in the distance along a stride that matches both its ends."""

    origin: Vec
    first: Vec
    second: Vec
    third: Vec


class FoundLeg(NamedTuple):
    """The way to a crossing that gives a row, or that changes the track."""

    surface: Value
    slab: Value
    length: Value  # signed
    is_row: Value
    edge_distance: Value
    x_over_x0: Value  # since the last row


class TrackEnd(NamedTuple):
    state: State
    path_length: Value
    x_over_x0: Value
    status: Value
    legs: Value  # up to the last row
    rows: Value


def arc_of(xp: Functions, stride: Stride) -> Arc:
    start, end = stride.start.state, stride.end.state
    inverse = xp.where(stride.length > TOO_SHORT, 1.0 / stride.length, 0.0)
    first, chord = start.direction * stride.sense, (end.position - start.position) * inverse
    lead, lag = first - chord, end.direction * stride.sense - chord
    return Arc(start.position, first, (lead * 2.0 + lag) * -inverse, (lead + lag) * (inverse * inverse))


def state_along(xp: Functions, stride: Stride, arc: Arc, distance: Value) -> State:
    """The direction and q/p have cubics of their own, which are far closer than the slope of the arc."""
    t, h = distance / xp.maximum(stride.length, TOO_SHORT), stride.sense * stride.length

    def cubic(part: int) -> Value:
        rise = stride.end.state[part] - stride.start.state[part]
        lead, lag = (node.by_path[part] * h - rise for node in (stride.start, stride.end))
        return stride.start.state[part] + (rise + (lead * (1.0 - t) - lag * t) * (1.0 - t)) * t

    position = arc.origin + (arc.first + (arc.second + arc.third * distance) * distance) * distance
    direction = cubic(1)
    return State(position, direction * (1.0 / xp.sqrt(direction.dot(direction))), cubic(2))


def turn_along(xp: Functions, stride: Stride, distance: Value) -> Value:
    first, last = stride.start.turn_rate, stride.end.turn_rate
    return distance * (first + 0.5 * (last - first) * distance / stride.length)


def distance_for_turn(xp: Functions, stride: Stride, turn: Value) -> Value:
    first, last = stride.start.turn_rate, stride.end.turn_rate
    root = xp.sqrt(xp.maximum(first * first + 2.0 * (last - first) * turn / stride.length, 0.0))
    return 2.0 * turn / xp.maximum(first + root, 1e-300)


def constraint_of(xp: Functions, module: Module) -> Target:
    kind, center, _, _, size = module.placement
    return Target(xp.where(kind == float(Kind.disc), float(Kind.plane), kind), center, module.axis, size)


def spot_on(xp: Functions, module: Module, position: Vec, direction: Vec) -> Spot:
    offset, x, z = position - module.placement.center, module.placement.u, module.axis

    def signed_distance() -> Value:
        across = z.cross(direction)
        return offset.dot(across) / xp.sqrt(across.dot(across))

    l0 = branch(xp, module.placement.kind == float(Kind.line), signed_distance, 0.0)
    return Spot(Vec(offset.dot(x), offset.dot(z.cross(x)), offset.dot(z)), l0)


def binned_value(xp: Functions, binning: Binning, spot: Spot) -> Value:
    """The coordinate that an axis bins, brought within its range. An angle is taken on the turn nearest to that."""
    (x, y, z), code, low, high = spot.point, binning.coordinate, binning.low, binning.high

    def angle() -> Value:
        phi = xp.arctan2(y, x)
        return phi - math.tau * xp.floor((phi - 0.5 * (low + high)) * (1.0 / math.tau) + 0.5)

    value = chosen(xp, code == float(Coordinate.x), x, chosen(xp, code == float(Coordinate.y), y, z))
    value = branch(xp, code == float(Coordinate.r), lambda: xp.sqrt(x * x + y * y), value)
    value = branch(xp, code == float(Coordinate.phi), angle, value)
    outside = (binning.wraps > 0.0) & ((value < low) | (value > high))
    value = branch(xp, outside, lambda: value - (high - low) * xp.floor((value - low) / (high - low)), value)
    return xp.minimum(xp.maximum(value, low), high)


def even_bin(xp: Functions, binning: Binning, value: Value) -> Value:
    index = xp.floor((value - binning.low) * binning.bins / (binning.high - binning.low))
    return xp.minimum(xp.maximum(index, 0.0), binning.bins - 1.0)
