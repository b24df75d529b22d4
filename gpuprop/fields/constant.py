"""A uniform field."""

import numpy as np
import xxhash
from numpy.typing import ArrayLike

from gpuprop.basics.arrays import Array, as_floats, module_of, to_host
from gpuprop.errors import InputError
from gpuprop.fields.sum import FieldBase, FieldSum, as_points


class ConstantField(FieldBase):
    """The same (Bx, By, Bz), in tesla, everywhere."""

    _assignable = (*FieldBase._assignable, "b")

    def __init__(self, b: ArrayLike) -> None:
        self.b = b

    @property
    def b(self) -> tuple[float, ...]:
        return self._b

    @b.setter
    def b(self, b: ArrayLike) -> None:
        vector = to_host(as_floats(b, "a constant field"))
        if vector.shape != (3,) or not np.isfinite(vector).all():
            raise InputError(f"a constant field needs three finite components in tesla, not {b!s}")
        self._b: tuple[float, ...] = tuple(vector.tolist())
        self.name = ",".join(f"{component:.15g}" for component in self.b)

    @property
    def checksum(self) -> str:
        return xxhash.xxh3_128_hexdigest(np.array(self.b, "<f8").tobytes())

    def at(self, points: ArrayLike) -> Array:
        """The field in tesla at points (N, 3) in mm."""
        points = as_points(points)
        xp = module_of(points)
        return xp.zeros_like(points) + xp.asarray(self.b)

    def _as_sum(self) -> FieldSum:
        return FieldSum([], self.b)

    def _from_sum(self, total: FieldSum) -> "ConstantField | FieldSum":
        return total if total.parts else ConstantField(total.background)

    def __repr__(self) -> str:
        return f"constant field ({self.name.replace(',', ', ')}) T"
