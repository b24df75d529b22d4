"""The user's own materials, and the table of coefficients for a surface's material names."""

import functools
import operator
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprop.errors import InputError, check_type
from gpuprop.materials.coefficients import coefficient_table
from gpuprop.materials.material import VACUUM, Material, find_material, standard_material
from gpuprop.materials.names import UNNAMED, Palette
from gpuprop.materials.table import tabulate_materials

UNKNOWN = -1  # stands for the row of a name that no material has


class Catalogue(Mapping[str, Material]):
    """The materials of the keyword ``materials``. It never changes, and is hashed and compared by its identity."""

    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def __init__(self, materials: dict[str, Material]) -> None:
        for name, material in materials.items():
            check_type("a name in materials", name, str, "text")
            check_type(f"materials['{name}']", material, Material, "a gpuprop.Material")
        self._materials = materials
        self._spelling = {material.name.lower(): name for name, material in reversed(materials.items())}

    def __getitem__(self, name: str) -> Material:
        return self._materials[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._materials)

    def __len__(self) -> int:
        return len(self._materials)

    def __repr__(self) -> str:
        # A file job compares this text when it resumes, so it must show the contents and no address.
        return repr(self._materials)

    def key_of(self, name: str) -> str | None:
        """The key that a name stands for: itself, or that of the first material so named in any letter case."""
        return name if name in self._materials else self._spelling.get(name.lower())

    def find(self, wanted: Any) -> Material | None:
        """As ``find_material``, without a search through all the materials."""
        if isinstance(wanted, str):
            if (key := self.key_of(wanted)) is not None:
                return self[key]
            if wanted.lower() in VACUUM:
                return None
            if found := standard_material(wanted):
                return found
        return find_material(wanted, self)

    def holds(self, materials: dict[str, Material]) -> bool:
        """Whether these are the very same objects, under the same names and in the same order."""
        own = self._materials
        return (
            len(own) == len(materials)
            and all(map(operator.is_, own.values(), materials.values()))
            and list(own) == list(materials)
        )


NO_CATALOGUE = Catalogue({})
_recent: list[Catalogue] = []


def as_catalogue(given: Any) -> Catalogue:
    """A dict that was seen lately gives the same catalogue again, so its tables are not built anew."""
    if given is None or isinstance(given, Catalogue):
        return given or NO_CATALOGUE
    try:
        materials = dict(given)
    except (TypeError, ValueError):
        raise InputError(f"materials must be a dict of Material by name, not {type(given).__name__}") from None
    for catalogue in _recent:
        if catalogue.holds(materials):
            return catalogue
    catalogue = Catalogue(materials)
    _recent[:] = [catalogue, *_recent[:7]]
    return catalogue


class RowsOfNames(NamedTuple):
    """Row 0 is vacuum. The arrays are shared between calls, and must not be changed."""

    materials: list[Material | None]
    coefficients: np.ndarray  # (M, table_width), without the radiative series
    as_layer: np.ndarray  # the row of each code of the palette, as float64, or UNKNOWN
    as_volume: np.ndarray  # the same, but the empty name leads to the run's material


@functools.lru_cache(maxsize=16)
def rows_of_names(palette: Palette, filling: Material | None, catalogue: Catalogue) -> RowsOfNames:
    """Materials that the surfaces hold come before the catalogue's of the same name, and built-in ones last."""
    held = Catalogue(dict(palette.own))
    rows: dict[Material | None, int] = {None: 0}

    def row_of(name: str) -> int:
        key = name if name in palette.own else catalogue.key_of(name)
        if (key := held.key_of(name) if key is None else key) is not None:
            return rows.setdefault(palette.own.get(key) or catalogue[key], len(rows))
        if name.lower() in VACUUM:
            return 0
        found = standard_material(name)
        return rows.setdefault(found, len(rows)) if found else UNKNOWN

    as_layer = np.array([row_of(name) if name else 0 for name in palette.names], float)
    as_volume = as_layer.copy()
    as_volume[UNNAMED] = rows.setdefault(filling, len(rows))
    return RowsOfNames(list(rows), coefficient_table(tabulate_materials(list(rows))), as_layer, as_volume)
