"""ACTS's geometry_id, its components and its columns. Files are joined by components, whose bits moved in ACTS 20.1."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.tables.table import find_column
from gpuprop.tracks import Tracks

GEOMETRY_ID = ("geometryid", "geoid", "surfaceid")
BITS = ((56, 8), (48, 8), (36, 12), (28, 8), (8, 20), (0, 8))  # each component's lowest bit and width


def needed_column(names: Sequence[str], aliases: Sequence[str], shown: str) -> str:
    found = find_column(names, aliases)
    if found is None:
        raise InputError(f"there is no column {shown}")
    return found


def geometry_ids(tracks: Tracks) -> np.ndarray:
    return tracks.extra[needed_column(list(tracks.extra), GEOMETRY_ID, "geometry_id, to name each track's surface")]


class GeometryId(NamedTuple):
    volume: int = 0
    boundary: int = 0
    layer: int = 0
    approach: int = 0
    sensitive: int = 0
    extra: int = 0

    def __str__(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self._asdict().items() if value) or "the id 0"

    @property
    def is_navigation_layer(self) -> bool:
        """ACTS fills the gaps of a layered geometry with these. Any material on them is ignored."""
        return self.layer % 2 == 1 and not (self.boundary or self.approach or self.sensitive)


def encode(identifier: GeometryId) -> int:
    number = 0
    for value, (shift, width) in zip(identifier, BITS, strict=True):
        if type(value) is not int or value >> width:
            raise InputError(f"'{identifier}' is no identifier of ACTS")
        number |= value << shift
    return number


def decode(number: int) -> GeometryId:
    if not 0 <= number < 2**64:
        raise InputError(f"{number} is no identifier of ACTS")
    return GeometryId(*(number >> shift & (1 << width) - 1 for shift, width in BITS))


def identifier_of(fields: int | Mapping[str, int]) -> GeometryId:
    """From a number, or from its components. Newer files say portal for boundary, and passive for approach."""
    if isinstance(fields, int):
        return decode(fields)
    get = fields.get
    boundary, approach = get("boundary") or get("portal", 0), get("approach") or get("passive", 0)
    return GeometryId(get("volume", 0), boundary, get("layer", 0), approach, get("sensitive", 0), get("extra", 0))
