"""A leg: the path from one surface to the next. Named targets and the search both give this record."""

from collections.abc import Callable
from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value, Vec, all_finite
from gpuprop.basics.records import branch
from gpuprop.formulae.aim import Aim, Target, aim_at
from gpuprop.formulae.kinematics import Species, is_massless
from gpuprop.formulae.stages import State
from gpuprop.status import Status
from gpuprop.surfaces.frame import Kind, Placement

TAYLOR_REACH = 0.5  # mm: the longest path to its surface that a track's last Taylor step may cover
OK = float(Status.ok)
NOWHERE = Vec(0.0, 0.0, 0.0)
Reader = Callable[[str], list[Value]]  # gives each track's row of one of the batch's tables, by the table's name


class Leg(NamedTuple):
    surface: Placement  # where it ends
    length: Value  # signed; NaN if it is not known, and the leg then ends at its first crossing of the surface
    volume: Value  # the material along it, as a row of the table of materials; 0 is the vacuum
    layer: Value  # the material on the surface, likewise
    thickness: Value  # of that layer
    outcome: Value  # ok, or the status of a search that ended short of the surface; the leg then ends with that


def read_surface(read: Reader, prefix: str = "") -> Placement:
    (kind,), center, u, v, (size,) = (read(prefix + name) for name in Placement._fields)
    return Placement(kind, Vec(*center), Vec(*u), Vec(*v), size)


def read_leg(read: Reader) -> Leg:
    return Leg(read_surface(read), *(read(name)[0] for name in Leg._fields[1:]))


def has_length(xp: Functions, leg: Leg) -> Flag:
    return leg.length == leg.length


def first_aim(xp: Functions, leg: Leg, state: State, species: Species, forced_sense: Value) -> Aim:
    """A leg of known length goes that far, and so passes any earlier crossing of its surface outside the bounds."""
    sense = xp.where(leg.length == 0.0, forced_sense, xp.where(leg.length < 0.0, -1.0, 1.0))
    by_length = Aim(Target(float(Kind.path), NOWHERE, NOWHERE, leg.length), sense, True)
    aim = branch(xp, ~has_length(xp, leg), lambda: aim_at(xp, leg.surface, state, forced_sense), by_length)
    lacks_mass = ((leg.layer > 0.0) | (leg.volume > 0.0)) & is_massless(species)
    return aim._replace(valid=~lacks_mass & ((leg.layer == 0.0) | all_finite([leg.thickness])) & aim.valid)


def turns_to_surface(xp: Functions, leg: Leg) -> Flag:
    """Whether the leg is put on its surface once it has gone its known length."""
    return has_length(xp, leg) & (leg.surface.kind != float(Kind.path)) & (leg.outcome == OK)


def status_at_end(xp: Functions, leg: Leg, status: Value, path_length: Value) -> Value:
    """A track that went on to find its surface may have missed the crossing that was meant."""
    missed = abs(path_length - leg.length) > 50.0 + 0.1 * abs(leg.length)
    return xp.where(status == OK, xp.where(missed, float(Status.not_reached), leg.outcome), status)


def is_off_surface(xp: Functions, height: Value, slope: Value, error: Value) -> Flag:
    """Whether a track that has gone its leg's known length is too far from the surface for the last Taylor step.

    It has then drifted from the search that measured the length, as after grazing a layer in float32. A track that is
    within its own `error` of the surface has arrived, however small the slope.
    """
    return (abs(height) > TAYLOR_REACH * abs(slope)) & (abs(height) > error)
