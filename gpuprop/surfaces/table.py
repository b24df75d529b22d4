"""The columns of several surfaces as one table, with their materials as codes and no text."""

import dataclasses
import operator
from collections.abc import Callable, Sequence

import numpy as np

from gpuprop.basics.arrays import Array, module_of, repeated, rows_of
from gpuprop.materials.names import Coded, Palette, merge
from gpuprop.surfaces.surface import FLOATS, RANKS, Surface, assemble, check_surface, material_codes


@dataclasses.dataclass(frozen=True)
class SurfaceTable:
    """A column has a row for each surface, or is one value for all. ``layer`` and ``volume`` hold codes."""

    columns: dict[str, Array]  # by the names of a surface's quantities
    palette: Palette

    @classmethod
    def of(cls, surfaces: Sequence[Surface], combine: Callable[[list[Array], int], Array]) -> "SurfaceTable":
        """`combine` makes a column from each checked surface's values, given the number of axes of one value."""
        coded = [column for surface in surfaces for column in material_codes(surface)]
        palette, recodings = merge(tuple(column.palette for column in coded))
        codes = [recoding[column.codes[()]] for recoding, column in zip(recodings, coded, strict=True)]
        columns = {
            name: combine(list(map(operator.attrgetter(name), surfaces)), RANKS[name]) for name in ("kind", *FLOATS)
        }
        return cls(columns | {"layer": combine(codes[::2], 0), "volume": combine(codes[1::2], 0)}, palette)

    def surface(self, rows: np.ndarray) -> Surface:
        """A surface with a row in every column for each of these rows."""
        columns = {}
        for name, column in self.columns.items():
            rank = RANKS[name]
            columns[name] = repeated(column, len(rows)).copy() if column.ndim == rank else rows_of(column, rows, rank)
        return self._assembled(columns)

    def whole(self) -> Surface:
        return self._assembled(dict(self.columns))

    def _assembled(self, columns: dict[str, Array]) -> Surface:
        layer, volume = (Coded(self.palette, columns.pop(role)) for role in ("layer", "volume"))
        return assemble(columns, layer, volume)


def table_of(surface: Surface) -> SurfaceTable:
    """The columns of one surface, which are not copied."""
    return SurfaceTable.of([surface], lambda values, rank: values[0])


def stack(surfaces: Sequence[Surface]) -> SurfaceTable:
    """A row for each surface, where each serves all tracks."""
    return SurfaceTable.of(surfaces, _stacked)


def interleave(surfaces: Sequence[Surface], count: int) -> SurfaceTable:
    """For each of `count` tracks in turn, a row for each surface."""

    def combine(values: list[Array], rank: int) -> Array:
        xp, first = module_of(*values), values[0]
        if xp is np and all(value.ndim == rank and value.tobytes() == first.tobytes() for value in values):
            return np.array(first)
        tail = (3,) * rank
        column = xp.empty((count, len(values), *tail), first.dtype)
        for place, value in enumerate(values):
            column[:, place] = xp.asarray(value)
        return column.reshape(count * len(values), *tail)

    return SurfaceTable.of(surfaces, combine)


def join(surfaces: Sequence[Surface], counts: Sequence[int]) -> Surface:
    """The surfaces one after another, each broadcast to its count of rows."""

    def combine(values: list[Array], rank: int) -> Array:
        xp, pairs = module_of(*values), zip(values, counts, strict=True)
        return xp.concatenate([xp.broadcast_to(xp.asarray(value), (count, *(3,) * rank)) for value, count in pairs])

    for surface in surfaces:
        check_surface(surface)
    return SurfaceTable.of(surfaces, combine).whole()


def _stacked(values: list[Array], rank: int) -> Array:
    xp = module_of(*values)
    return np.array(values) if xp is np else xp.stack([xp.asarray(value) for value in values])
