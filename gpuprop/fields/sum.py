"""Several fields at once, each translated and rotated."""

import abc
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import xxhash
from numpy.typing import ArrayLike

from gpuprop.basics.arrays import Array, as_floats, module_of, to_host
from gpuprop.errors import InputError, check_assignable, check_type, unknown

TOUCHING = 1e-6  # mm
UPWARD = np.array([0.53, 0.61, 0.59])  # oblique to any likely face; of two touching maps, the one this way loses
SKEW = 2e-4  # a rotation that was typed with four digits passes
MOST_PARTS = 24  # the kernels note which of them a track is in as the bits of a float32
OUTSIDE = ("stop", "zero")


def as_points(given: ArrayLike) -> Array:
    points = as_floats(given, "points")
    if points.shape[-1:] != (3,):
        raise InputError(f"points must have shape (N, 3), not {points.shape}")
    return points


def check_outside(value: object) -> None:
    if not isinstance(value, str) or value not in OUTSIDE:
        raise unknown("value of outside", value, OUTSIDE)


class PlacedMap(NamedTuple):
    """B(r) = rotation B0(rotation^T (r - offset)), within the map."""

    map: Any  # a FieldMap, whose module imports this one
    offset: np.ndarray
    rotation: np.ndarray


class FieldBase(abc.ABC):
    """The base of all fields: placing and adding them."""

    name: str
    _assignable: tuple[str, ...] = ("name", "outside")

    def __setattr__(self, name: str, value: Any) -> None:
        check_assignable(self, name, self._assignable, "build another field")
        if name == "outside":
            check_outside(value)
        elif name == "name":
            check_type("a field's name", value, str, "text")
        super().__setattr__(name, value)

    @abc.abstractmethod
    def _as_sum(self) -> "FieldSum": ...

    def placed(self, offset: ArrayLike = (0, 0, 0), rotation: ArrayLike | None = None) -> "Self | FieldSum":
        """The field turned about the origin by the 3 x 3 matrix ``rotation``, and then moved by ``offset`` in mm.

        That is B(r) = R B0(R^T (r - offset)). The rotation may be SciPy's, but no reflection. Up to 24 maps and any
        constant fields can be added with ``+``. With ``outside="stop"``, a track ends once it is in none of a sum's
        maps, unless the sum has a constant part. Derivatives by the field list a sum's maps in order, and then its
        constant part, if that is not zero.

        >>> field = gp.FieldMap([(0, 500), (-1000, 1000)], [[(0, 1), (0, 3)], [(0, 1), (0, 3)]])
        >>> field.placed(offset=(0, 0, 5000)).at([0, 0, 5000]).tolist()
        [0.0, 0.0, 2.0]
        """
        shift, turn, own = as_offset(offset), as_rotation(rotation), self._as_sum()
        parts = [PlacedMap(part.map, turn @ part.offset + shift, turn @ part.rotation) for part in own.parts]
        return self._from_sum(FieldSum(parts, turn @ own.background, outside=own.outside))

    def __add__(self, other: "FieldBase") -> "Self | FieldSum":
        if not isinstance(other, FieldBase):
            raise InputError(f"only a field can be added to a field, not {type(other).__name__}; use load_field on it")
        a, b = self._as_sum(), other._as_sum()
        return self._from_sum(FieldSum(a.parts + b.parts, np.add(a.background, b.background)))

    def __radd__(self, other: Any) -> Any:
        return self if isinstance(other, int) and other == 0 else self + other  # sum() starts from 0

    def _from_sum(self, total: "FieldSum") -> "Self | FieldSum":
        return total


class FieldSum(FieldBase):
    """Maps that are each zero outside their own box, and a constant ``background``. Made by ``placed`` and ``+``.

    With ``outside="stop"`` and no background, a track ends as ``left_field`` where it is in none of the boxes.
    """

    def __init__(self, parts: Iterable[PlacedMap], background: ArrayLike = (0, 0, 0), *, outside: str = "zero") -> None:
        self._parts = tuple(PlacedMap(part.map, as_offset(part.offset), as_rotation(part.rotation)) for part in parts)
        if len(self._parts) > MOST_PARTS:
            raise InputError(f"a field can have {MOST_PARTS} maps, not {len(self._parts)}; join some into one map")
        for part in self._parts:
            part.offset.flags.writeable = part.rotation.flags.writeable = False
        self._background, self.outside = tuple(as_offset(background).tolist()), outside
        names = [part.map.name + " (placed)" * is_moved(part) for part in self._parts]
        self.name = " + ".join(names + [",".join(f"{x:.15g}" for x in self._background)] * any(self._background))

    @property
    def parts(self) -> tuple[PlacedMap, ...]:
        return self._parts

    @property
    def background(self) -> tuple[float, ...]:
        return self._background

    def _as_sum(self) -> "FieldSum":
        return self

    @property
    def checksum(self) -> str:
        digest = xxhash.xxh3_128(np.array(self.background, "<f8").tobytes())
        for part in self.parts:
            digest.update(part.map.checksum.encode() + np.vstack(part[1:]).astype("<f8").tobytes())
        return digest.hexdigest()

    def at(self, points: ArrayLike) -> Array:
        """The field in tesla at points (N, 3) in mm. It is NaN where a track would end as ``left_field``."""
        given = as_points(points)
        place = to_host(given)
        b, covered = np.zeros_like(place) + self.background, np.array(self.outside == "zero" or any(self.background))
        for part, seam in zip(self.parts, seam_faces(self.parts), strict=True):
            own, inside = part.map._sampled((place - part.offset) @ part.rotation, 1e-9 * seam)
            b, covered = b + np.where(inside[..., None], own @ part.rotation.T, 0.0), covered | inside
        return module_of(given).asarray(np.where(covered[..., None], b, np.nan))

    def __repr__(self) -> str:
        return f"<field of {len(self.parts)} map{'s' * (len(self.parts) != 1)}: {self.name}>"


def is_moved(part: PlacedMap) -> bool:
    return bool(part.offset.any() or (part.rotation != np.eye(3)).any())


def as_sum(field: FieldBase) -> FieldSum:
    return field._as_sum()


def count_parts(field: FieldBase) -> int:
    """Its maps, and its constant if it has one or has nothing else."""
    total = as_sum(field)
    return max(len(total.parts) + any(total.background), 1)


def as_offset(given: ArrayLike) -> np.ndarray:
    offset = to_host(as_floats(given, "offset"))
    if offset.shape != (3,) or not np.isfinite(offset).all():
        raise InputError(f"offset must be three finite numbers in mm, not {given!r}")
    return offset.copy()


def as_rotation(given: Any, advice: str = "to reverse a magnet, load it with scale=-1") -> np.ndarray:
    if given is None:
        return np.eye(3)
    matrix = to_host(as_floats(given.as_matrix() if hasattr(given, "as_matrix") else given, "rotation"))
    if matrix.shape != (3, 3) or not (skew := abs(matrix @ matrix.T - np.eye(3)).max()) <= SKEW:
        raise InputError("rotation must be a 3 x 3 matrix whose columns are perpendicular unit vectors")
    if np.linalg.det(matrix) < 0:
        raise InputError(f"rotation is a reflection; {advice}")
    if skew < 1e-14:
        return matrix.copy()
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _faces(part: PlacedMap) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each flat face's inward normal in the part's own frame and in space, and its height along the second."""
    axes = {2: part.map.axes[-1]} if part.map.geometry == "rz" else dict(enumerate(part.map.axes))
    own = np.array([sign * np.eye(3)[i] for i in axes for sign in (1, -1)])
    heights = np.array([end for axis in axes.values() for end in (axis[0], -axis[-1])])
    inward = own @ part.rotation.T
    return own, inward, heights + inward @ part.offset


def seam_faces(parts: Sequence[PlacedMap]) -> np.ndarray:
    """For each part, the sum of the inward normals, in its own frame, of the faces that it leaves to a neighbour.

    Where two maps touch, a point on the common face must count in only one of them.
    """
    yielded = np.zeros((len(parts), 3))
    if len(parts) > 1:
        own, inward, heights = (np.concatenate(each) for each in zip(*map(_faces, parts), strict=True))
        owner = np.repeat(np.arange(len(parts)), [2 if part.map.geometry == "rz" else 6 for part in parts])
        meets = (inward @ inward.T < -1 + 1e-12) & (abs(heights[:, None] + heights) < TOUCHING)
        yields = meets.any(axis=1) & (inward @ UPWARD > 0)
        np.add.at(yielded, owner[yields], own[yields])
    return yielded
