"""What the dialects share: a named collection of tracks among a table's columns."""

import abc
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gpuprop.errors import log
from gpuprop.io.files import FilePath
from gpuprop.io.tables.table import Block
from gpuprop.surfaces import Surface

ConvertedTracks = tuple[np.ndarray, Surface, np.ndarray | None]  # parameters, their surface, and any covariance


class UnitFactors(NamedTuple):
    """The factors to mm, e/GeV and ns. That of time is None unless the user gave it."""

    length: float
    qop: float
    time: float | None

    def of_parameters(self) -> np.ndarray:
        return np.array([self.length, self.length, 1.0, 1.0, self.qop])


class TrackCollection(abc.ABC):
    """`columns` maps the plain name of each of the collection's members to its column."""

    description: ClassVar[str]
    length_unit: ClassVar[str] = "mm"
    momentum_unit: ClassVar[str] = "GeV"
    default_name: ClassVar[str | None] = None  # the collection that is read unless another is named
    takes_surface: ClassVar[bool] = True

    def __init__(self, name: str, prefix: str, columns: Mapping[str, str]) -> None:
        self.name, self.prefix, self.columns = name, prefix, dict(columns)
        self.path: FilePath = ""
        self.start: Surface | None = None

    @classmethod
    @abc.abstractmethod
    def find(cls, names: Sequence[str]) -> list[Self]:
        """The collections of this dialect among the columns."""

    @abc.abstractmethod
    def members(self) -> list[str]:
        """The plain names that `convert` uses if they are there, apart from the time."""

    @abc.abstractmethod
    def convert(self, values: Block, units: UnitFactors) -> ConvertedTracks:
        """`values` goes by plain name, and has "time" only where it is wanted."""

    def note_missing_covariance(self, absent: Sequence[str]) -> None:
        log.info(f"{self.path}: {self.name} has no {', '.join(absent)}, so its tracks have no covariance")
