"""The interface of a surface type: local to global, global to local, and the path through its material."""

import abc
import enum
from typing import NamedTuple

from gpuprop.basics.algebra import NULL, ZERO, Flag, Functions, Value, Vec

GRAZING = 1e-12  # the least cosine of incidence, which keeps the path through a layer finite


class Kind(enum.IntEnum):
    """The codes of ``/surface/kind``. A path length and a point are targets only."""

    plane = 0
    line = 1
    cylinder = 2
    disc = 3
    path = 4
    point = 5
    cone = 6


AXIAL_KINDS = (Kind.line, Kind.cylinder, Kind.cone)  # whose v is an axis


def follows_track(kind: Value) -> Flag:
    """Whether a result on such a target lies on its own curvilinear plane."""
    return (kind == float(Kind.path)) | (kind == float(Kind.point))


def allows_cones(xp: Functions) -> bool:
    """A kernel has the formulae of cones only if its batch has a cone."""
    return getattr(xp, "cones", True)


class Placement(NamedTuple):
    """A row of a table of surfaces."""

    kind: Value
    center: Vec
    u: Vec
    v: Vec
    size: Value


class Departure(NamedTuple):
    """A position from local coordinates, with its derivatives."""

    position: Vec
    by_l0: Vec
    by_l1: Vec
    valid: Flag = True


class Arrival(NamedTuple):
    """Local coordinates from a free state on the surface, and the gradient of the constraint F = 0."""

    l0: Value
    l1: Value
    along_l0: Vec  # the perpendicular unit vectors in which they grow
    along_l1: Vec
    constraint_by_position: Vec
    constraint_by_direction: Vec = NULL
    mm_per_l1: Value = 1.0  # 0 where l1 has no meaning
    shear: Value = ZERO  # what l0 gains in each mm along `along_l1`


class LayerPath(NamedTuple):
    """The length of a straight ray's path through a layer, and the gradients of its logarithm."""

    length: Value
    log_by_position: Vec
    log_by_direction: Vec


class Frame(abc.ABC):
    """The formulae of one surface type, free of branches so that they run on any kind of Value."""

    stops_at: Kind  # the constraint that a backend integrates to

    def __init__(self, xp: Functions, surface: Placement) -> None:
        self.xp = xp
        _, self.center, self.u, self.v, self.size = surface

    @abc.abstractmethod
    def depart(self, l0: Value, l1: Value, direction: Vec) -> Departure: ...

    @abc.abstractmethod
    def arrive(self, position: Vec, direction: Vec) -> Arrival: ...

    @abc.abstractmethod
    def lies_behind(self, position: Vec, direction: Vec) -> Flag:
        """Whether direction="auto" goes backward."""

    def axis(self) -> Vec:
        """The vector that a backend needs for the constraint."""
        return self.v

    def constraint_size(self) -> Value:
        """The number that it needs."""
        return self.size

    def position_by_turn(self, l0: Value, direction: Vec, turn: Vec) -> Vec:
        """How the position moves when the direction turns at fixed local coordinates."""
        return NULL

    def layer_path(self, position: Vec, direction: Vec, thickness: Value) -> LayerPath:
        """The path through a layer that is centred on the surface. A curved surface overrides this flat one."""
        normal = self.arrive(position, direction).constraint_by_position
        cosine = normal.dot(direction)
        return LayerPath(thickness / self.xp.maximum(abs(cosine), GRAZING), NULL, normal * (-1.0 / cosine))
