"""The hierarchy of volumes. A logical volume is stored once, however often it is placed, as in Geant4."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from gpuprop.errors import InputError
from gpuprop.materials.material import Material
from gpuprop.volumes.solid import Solid

DEEPEST_NESTING = 31
MOST_VOLUMES = 2**53  # which a double still counts


class Placed(NamedTuple):
    """A point x of the volume is at matrix . x + offset in its mother. The matrix is orthogonal, and may mirror."""

    volume: "LogicalVolume"
    matrix: np.ndarray
    offset: np.ndarray
    name: str = ""
    copy: int = 0


@dataclasses.dataclass(frozen=True, eq=False)
class LogicalVolume:
    """It clips its daughters, and where two of them overlap, the later one counts."""

    name: str
    solid: Solid
    material: Material | None  # None is the vacuum
    daughters: tuple[Placed, ...] = ()
    gives_row: bool = False  # where a track enters it. A sensitive volume that has a surface instead does not.


@dataclasses.dataclass(frozen=True, eq=False)
class VolumeTree:
    """The placements are numbered from 1, each before its daughters and in their order. 0 is the space around them.

    A placement's geometry_id is its number plus `first_id`.
    """

    tops: tuple[Placed, ...]
    first_id: int = 0

    @functools.cached_property
    def logicals(self) -> list[LogicalVolume]:
        """Each once, after all that it holds. The last stands for the space around them, and has no name."""
        space, depths = LogicalVolume("", Solid(), None, self.tops), dict[LogicalVolume, int]()

        def visit(volume: LogicalVolume, level: int) -> int:
            if level + depths.get(volume, 0) > DEEPEST_NESTING:
                raise InputError(f"the volume {volume.name} is nested over {DEEPEST_NESTING} deep")
            if volume not in depths:
                inner = dict.fromkeys(placed.volume for placed in volume.daughters)
                depths[volume] = max((1 + visit(each, level + 1) for each in inner), default=0)
            return depths[volume]

        visit(space, 0)
        return list(depths)

    @functools.cached_property
    def steps(self) -> dict[LogicalVolume, np.ndarray]:
        """What each daughter's number is above its mother's, and then how many numbers the mother takes in all."""
        steps: dict[LogicalVolume, np.ndarray] = {}
        for volume in self.logicals:
            sizes = [1, *(int(steps[placed.volume][-1]) for placed in volume.daughters)]
            if sum(sizes) > MOST_VOLUMES:
                raise InputError(f"the volume {volume.name} holds over {MOST_VOLUMES:.0e} placements")
            steps[volume] = np.cumsum(sizes)
        return steps

    @functools.cached_property
    def materials(self) -> list[Material]:
        return list(dict.fromkeys(each.material for each in self.logicals if each.material))

    def __len__(self) -> int:
        return int(self.steps[self.logicals[-1]][-1]) - 1

    def path_of(self, geometry_id: int) -> list[Placed] | None:
        """The placements from the top down to this one, or None if it is no volume's id."""
        left, volume, path = geometry_id - self.first_id, self.logicals[-1], []
        if not 0 <= left <= len(self):
            return None
        while left:
            place = int(np.searchsorted(self.steps[volume], left, "right")) - 1
            path.append(volume.daughters[place])
            left, volume = left - int(self.steps[volume][place]), path[-1].volume
        return path
