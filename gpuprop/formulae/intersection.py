"""What navigation needs to know of a step, and of a point where the step meets a surface."""

import math
from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value, Vec
from gpuprop.basics.constants import FLOAT32_SPACING, ON_SURFACE
from gpuprop.basics.records import branch, chosen
from gpuprop.detector.bounds import Spot
from gpuprop.detector.geometry import Binning, Module
from gpuprop.detector.parts import Coordinate
from gpuprop.formulae.aim import Target
from gpuprop.formulae.kinematics import Species, time_rate_of
from gpuprop.formulae.stages import State
from gpuprop.surfaces.cone import tangent
from gpuprop.surfaces.frame import Kind, allows_cones

TOO_SHORT = 1e-5  # mm: the rounding of a step's ends would swamp its bending


class StepEnd(NamedTuple):
    """One end of a step."""

    state: State
    by_path: State
    turn_rate: Value  # |q/p| |B|


class StepEnds(NamedTuple):
    start: StepEnd
    end: StepEnd
    sense: Value
    length: Value  # positive, as are all distances along it


class Arc(NamedTuple):
    """The cubic in the distance along a step that matches both its ends."""

    origin: Vec
    first: Vec
    second: Vec
    third: Vec


class TrackOptions(NamedTuple):
    """What a search is told of one track."""

    start_module: Value  # the module of the row that it goes on from, or -1
    first_required: Value  # in the list of the surfaces that tracks must cross in turn: its hits, and then its target
    required_count: Value
    margin: Value  # in mm, within which a miss of a sensitive surface gets a row
    margin_by_path: Value  # the margin grows along the track as a polynomial
    margin_by_path_squared: Value
    number_low: Value  # the halves of the number that its random numbers follow from
    number_high: Value


class FoundLeg(NamedTuple):
    """The leg to a crossing that gives a row, or that changes the track."""

    surface: Value
    slab: Value
    length: Value  # signed
    row: Value  # its number among the track's rows, or -1 if it gives none
    edge_distance: Value
    x_over_x0: Value  # since the last row
    outcome: Value  # as in Leg


class TrackEnd(NamedTuple):
    state: State
    path_length: Value
    x_over_x0: Value
    status: Value
    overlaps: Value  # of volumes, that it has met
    legs: Value  # up to the last row
    rows: Value


def _hermite(xp: Functions, start: Vec, start_slope: Vec, end: Vec, end_slope: Vec, length: Value) -> Arc:
    inverse = xp.where(length > TOO_SHORT, 1.0 / length, 0.0)
    chord = (end - start) * inverse
    lead, lag = start_slope - chord, end_slope - chord
    return Arc(start, start_slope, (lead * 2.0 + lag) * -inverse, (lead + lag) * (inverse * inverse))


def _value_at(arc: Arc, distance: Value) -> Vec:
    return arc.origin + (arc.first + (arc.second + arc.third * distance) * distance) * distance


def arc_of(xp: Functions, ends: StepEnds) -> Arc:
    (start, n0, _), (end, n1, _) = ends.start.state, ends.end.state
    return _hermite(xp, start, n0 * ends.sense, end, n1 * ends.sense, ends.length)


def heading_of(xp: Functions, arc: Arc, length: Value, start_curvature: Vec, end_curvature: Vec) -> Arc:
    """The direction of travel as a cubic of its own, which is far closer than the slope of the arc.

    The closest approach to a line must be found with it too. A track that goes on from there with another direction
    would pass the line again.
    """
    end = arc.first + (arc.second * 2.0 + arc.third * (3.0 * length)) * length
    return _hermite(xp, arc.first, start_curvature, end, end_curvature, length)


def _qop_along(xp: Functions, ends: StepEnds, distance: Value) -> Value:
    start, end, length = ends.start, ends.end, ends.length
    t, rise = distance / xp.maximum(length, TOO_SHORT), end.state.qop - start.state.qop
    lead, lag = (node.by_path.qop * (ends.sense * length) - rise for node in (start, end))
    return start.state.qop + (rise + (lead * (1.0 - t) - lag * t) * (1.0 - t)) * t


def state_along(xp: Functions, ends: StepEnds, arc: Arc, distance: Value) -> State:
    curvatures = ends.start.by_path.direction, ends.end.by_path.direction
    heading = _value_at(heading_of(xp, arc, ends.length, *curvatures), distance)
    direction = heading * (ends.sense / xp.sqrt(heading.dot(heading)))
    return State(_value_at(arc, distance), direction, _qop_along(xp, ends, distance))


def time_along(xp: Functions, ends: StepEnds, distance: Value, species: Species) -> Value:
    """By Simpson's rule, as the stepper has it."""
    first, middle, last = (
        time_rate_of(xp, _qop_along(xp, ends, share * distance), species).value for share in (0.0, 0.5, 1.0)
    )
    return ends.sense * distance * (first + (4.0 * (middle - first) + (last - first)) * (1.0 / 6.0))


def turn_along(xp: Functions, ends: StepEnds, distance: Value) -> Value:
    first, last = ends.start.turn_rate, ends.end.turn_rate
    return distance * (first + 0.5 * (last - first) * distance / ends.length)


def distance_for_turn(xp: Functions, ends: StepEnds, turn: Value) -> Value:
    first, last = ends.start.turn_rate, ends.end.turn_rate
    root = xp.sqrt(xp.maximum(first * first + 2.0 * (last - first) * turn / ends.length, 0.0))
    return 2.0 * turn / xp.maximum(first + root, 1e-300)


def constraint_of(xp: Functions, module: Module) -> Target:
    kind, center, _, _, size = module.placement
    kind = xp.where(kind == float(Kind.point), float(Kind.line), kind)  # whose axis is zero
    if allows_cones(xp):
        size = branch(xp, kind == float(Kind.cone), lambda: tangent(xp, module.placement.size), size)
    return Target(xp.where(kind == float(Kind.disc), float(Kind.plane), kind), center, module.axis, size)


def start_tolerance(xp: Functions, position: Vec) -> Value:
    """A track that starts this near a surface starts on it."""
    return xp.maximum(FLOAT32_SPACING * xp.sqrt(position.dot(position)), ON_SURFACE)


def is_near_start(xp: Functions, kind: Value, path_length: Value, slope: Value, tolerance: Value) -> Flag:
    """Whether a root of F with this slope is the track's start. On a line the slope is the square of a sine."""
    steepness = xp.where(kind == float(Kind.line), xp.sqrt(abs(slope)), abs(slope))
    return abs(path_length) * steepness < tolerance


def margin_at(xp: Functions, options: TrackOptions, path: Value) -> Value:
    return options.margin + path * (options.margin_by_path + path * options.margin_by_path_squared)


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
