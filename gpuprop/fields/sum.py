"""Several fields at once, each shifted and turned."""

import abc
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xxhash

from gpuprop.basics.arrays import Array, as_floats, module_of, to_host
from gpuprop.basics.attributes import check_assignable
from gpuprop.errors import InputError, check_type, unknown
from gpuprop.fields.placement import as_offset, as_rotation
from gpuprop.fields.seams import seam_faces

MOST_PARTS = 24  # the kernels note which of them a track is in as the bits of a float32
OUTSIDE = ("stop", "zero")


def as_points(given: Any) -> Array:
    points = as_floats(given, "points")
    if points.shape[-1:] != (3,):
        raise InputError(f"points must have shape (N, 3), not {points.shape}")
    return points


def check_outside(value: object) -> None:
    if not isinstance(value, str) or value not in OUTSIDE:
        raise unknown("value of outside", value, OUTSIDE)


class Part(NamedTuple):
    """B(r) = rotation B0(rotation^T (r - offset)), within the map."""

    map: Any  # a FieldMap
    offset: np.ndarray
    rotation: np.ndarray


class Summand(abc.ABC):
    """What every field can do."""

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

    def placed(self, offset: Any = (0, 0, 0), rotation: Any = None) -> Any:
        """The field turned about the origin by the 3 x 3 matrix ``rotation``, and then moved by ``offset``."""
        shift, turn, own = as_offset(offset), as_rotation(rotation), self._as_sum()
        parts = [Part(part.map, turn @ part.offset + shift, turn @ part.rotation) for part in own.parts]
        return self._from_sum(FieldSum(parts, turn @ own.background, outside=own.outside))

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Summand):
            raise InputError(f"only a field can be added to a field, not {type(other).__name__}; use load_field on it")
        a, b = self._as_sum(), other._as_sum()
        return self._from_sum(FieldSum(a.parts + b.parts, np.add(a.background, b.background)))

    def __radd__(self, other: Any) -> Any:
        return self if isinstance(other, int) and other == 0 else self + other  # sum() starts from 0

    def _from_sum(self, total: "FieldSum") -> Any:
        return total


class FieldSum(Summand):
    """Maps that are each zero outside their own box, and a constant ``background``. Made by ``placed`` and ``+``.

    With ``outside="stop"`` and no background, a track ends as ``left_field`` where it is in none of the boxes.
    """

    def __init__(self, parts: Iterable[Part], background: Any = (0, 0, 0), *, outside: str = "zero") -> None:
        self._parts = tuple(Part(part.map, as_offset(part.offset), as_rotation(part.rotation)) for part in parts)
        if len(self._parts) > MOST_PARTS:
            raise InputError(f"a field can have {MOST_PARTS} maps, not {len(self._parts)}; join some into one map")
        for part in self._parts:
            part.offset.flags.writeable = part.rotation.flags.writeable = False
        self._background, self.outside = tuple(as_offset(background).tolist()), outside
        names = [part.map.name + " (placed)" * is_moved(part) for part in self._parts]
        self.name = " + ".join(names + [",".join(f"{x:.15g}" for x in self._background)] * any(self._background))

    @property
    def parts(self) -> tuple[Part, ...]:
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

    def at(self, points: Any) -> Array:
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


def is_moved(part: Part) -> bool:
    return bool(part.offset.any() or (part.rotation != np.eye(3)).any())


def as_sum(field: Summand) -> FieldSum:
    return field._as_sum()
