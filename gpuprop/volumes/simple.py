"""The volumes that a user writes by hand: Box, Tube and Cone."""

import abc
import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpuprop.basics.arrays import as_floats, to_host
from gpuprop.errors import InputError, check_type
from gpuprop.fields.sum import as_rotation
from gpuprop.materials.material import Material, find_material
from gpuprop.volumes import shapes
from gpuprop.volumes.solid import Solid
from gpuprop.volumes.tree import LogicalVolume, Placed, VolumeTree

FIRST_ID = 2**62  # far from the ids that a user gives to surfaces
LARGEST = 1e9  # mm
ROUNDED_TURN = 0.01  # rad by which a range of phi may exceed a full turn, as (-3.1416, 3.1416) does
Pair = tuple[float, float]
Vector = tuple[float, float, float]


class Volume(abc.ABC):
    """What the three share. Their numbers are kept as tuples, so that nothing can change them."""

    center: Vector
    material: str | Material | None
    rotation: Any
    name: str | None

    @abc.abstractmethod
    def _solid(self) -> Solid:
        """About the origin, and not turned."""

    def __post_init__(self) -> None:
        self._keep("center", (3,), "three numbers in mm")
        check_type("a volume's material", self.material, str | Material | None, "a name or a Material")
        if self.rotation is not None:
            matrix = as_rotation(self.rotation, "a volume can only be turned")
            object.__setattr__(self, "rotation", _as_tuples(matrix))
        check_type("a volume's name", self.name, str | None, "text")
        if self.name == "":
            raise InputError("a volume's name cannot be empty, which stands for the space around the volumes")

    def _keep(self, name: str, shape: tuple[int, ...], expected: str) -> np.ndarray:
        given = getattr(self, name)
        values = to_host(as_floats(given, name))
        if values.shape != shape or not (abs(values) < LARGEST).all():
            limit = f", finite and below {LARGEST:g}" if values.shape == shape else ""
            raise InputError(f"a {_kind(self)}'s {name} must be {expected}{limit}, not {given!r:.80}")
        object.__setattr__(self, name, _as_tuples(values))
        return values

    def _keep_length(self, name: str, shape: tuple[int, ...], expected: str) -> None:
        if not (self._keep(name, shape, expected) > 0).all():
            raise InputError(f"a {_kind(self)}'s {name} must be positive, not {getattr(self, name)}")

    def _keep_radii(self, shape: tuple[int, ...], expected: str) -> None:
        inner, outer = self._keep("radii", shape, expected).T
        if np.any(inner < 0) or np.any(inner > outer) or np.all(inner == outer):
            raise InputError(f"a {_kind(self)}'s radii must be {expected}, with 0 <= inner < outer")

    def _keep_phi(self) -> None:
        low, high = self._keep("phi", (2,), "(from, to) in radians")
        if not 0 < high - low <= math.tau + ROUNDED_TURN:
            raise InputError(
                f"a {_kind(self)}'s phi is (from, to) in radians, rising by up to a turn, not {low:g} to {high:g}"
            )


@dataclasses.dataclass(frozen=True)
class Box(Volume):
    """A solid box, for ``Detector(volumes=...)``.

    center: its middle, in mm.
    half_lengths: along its own x, y and z, in mm.
    material: a Material or a name, which may be "vacuum" or one of the detector's ``materials``.
    rotation: a 3 x 3 matrix or a SciPy ``Rotation`` that turns it about its centre. The columns are its own axes.
    name: what the column ``volume`` of a result calls it. By default it is like "box 0", by its place in the list.

    >>> target = gp.Box(center=(0, 0, 50), half_lengths=(20, 20, 2), material="W")
    >>> gp.Detector(volumes=[target])
    <Detector of 1 volume>
    """

    center: Vector
    half_lengths: Vector
    material: str | Material | None
    rotation: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_length("half_lengths", (3,), "three numbers in mm")

    def _solid(self) -> Solid:
        return shapes.box(*self.half_lengths)


@dataclasses.dataclass(frozen=True)
class Tube(Volume):
    """A solid tube about its own z, for ``Detector(volumes=...)``. The other arguments are those of ``Box``.

    radii: (inner, outer) in mm. An inner radius of 0 makes a full cylinder.
    half_length: along its axis, in mm.
    phi: (from, to) in radians from its own x, for a sector. By default it is a full turn.

    >>> yoke = gp.Tube(center=(0, 0, 0), radii=(3500, 4100), half_length=4000, material="iron")
    >>> chamber = gp.Cylinder((0, 0, 0), (0, 0, 1), 4200, bounds=(-np.inf, np.inf, -4000, 4000))
    >>> gp.Detector(chamber, volumes=[yoke])
    <Detector of 1 cylinder: 1 sensitive, 0 with material; 1 volume>
    """

    center: Vector
    radii: Pair
    half_length: float
    material: str | Material | None
    rotation: Any = None
    phi: Pair | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_radii((2,), "(inner, outer) in mm")
        self._keep_length("half_length", (), "one number in mm")
        if self.phi is not None:
            self._keep_phi()

    def _solid(self) -> Solid:
        return shapes.tube(*self.radii, self.half_length, *_start_and_width(self.phi))


@dataclasses.dataclass(frozen=True)
class Cone(Volume):
    """A solid cone about its own z, for ``Detector(volumes=...)``. The other arguments are those of ``Tube``.

    radii: ((inner, outer) at -half_length, (inner, outer) at +half_length), in mm. At one end they may be equal.

    >>> absorber = gp.Cone((0, 0, 3000), radii=((30, 160), (170, 880)), half_length=2000, material="graphite")
    >>> absorber.radii
    ((30.0, 160.0), (170.0, 880.0))
    """

    center: Vector
    radii: tuple[Pair, Pair]
    half_length: float
    material: str | Material | None
    rotation: Any = None
    phi: Pair | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep_radii((2, 2), "((inner, outer) at -z, (inner, outer) at +z) in mm")
        self._keep_length("half_length", (), "one number in mm")
        if self.phi is not None:
            self._keep_phi()

    def _solid(self) -> Solid:
        return shapes.cone(*self.radii[0], *self.radii[1], self.half_length, *_start_and_width(self.phi))


def _kind(volume: Volume) -> str:
    return type(volume).__name__.lower()


def _as_tuples(values: np.ndarray) -> Any:
    return tuple(map(_as_tuples, values)) if values.ndim else float(values)


def _start_and_width(phi: Pair | None) -> Pair:
    return (0.0, math.tau) if phi is None else (phi[0], min(phi[1] - phi[0], math.tau))


def listed_volumes(given: Volume | Iterable[Volume] | None) -> tuple[Volume, ...]:
    if isinstance(given, str) or not isinstance(given, Volume | Iterable | None):
        raise InputError(f"volumes must be a list of Box, Tube and Cone, not {given!r:.60}; read_detector reads a file")
    if given is None:
        return ()
    return (given,) if isinstance(given, Volume) else tuple(given)


def tree_of(volumes: Iterable[Volume], materials: Mapping[str, Material]) -> VolumeTree | None:
    """The volumes side by side, in their order, or None if there are none."""
    tops = []
    for number, volume in enumerate(volumes):
        check_type("each volume of a detector", volume, Volume, "a Box, Tube or Cone")
        name = volume.name or f"{_kind(volume)} {number}"
        logical = LogicalVolume(name, volume._solid(), find_material(volume.material, materials))
        matrix = np.eye(3) if volume.rotation is None else np.array(volume.rotation)
        tops.append(Placed(logical, matrix, np.array(volume.center), name))
    return VolumeTree(tuple(tops), FIRST_ID) if tops else None
