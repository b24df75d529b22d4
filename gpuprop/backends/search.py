"""Tracks and a detector: what a backend is asked to find the crossings of."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuprop.backends.batch import Origins, check_table, checked_origins
from gpuprop.backends.found import STATE_WIDTH, VOLUME_WIDTH, VOLUME_WIDTHS, SearchResult
from gpuprop.backends.magnets import check_maps
from gpuprop.backends.options import Integration
from gpuprop.basics.arrays import Array
from gpuprop.basics.records import blank, leaves, refilled
from gpuprop.detector.bounds import Bound
from gpuprop.detector.geometry import DEEPEST, EMPTY, NODE, Geometry, LayerMap, Module
from gpuprop.errors import InputError
from gpuprop.formulae.escape import Envelope
from gpuprop.formulae.intersection import TrackOptions
from gpuprop.formulae.required import Required
from gpuprop.formulae.stages import Plan
from gpuprop.materials.coefficients import table_width
from gpuprop.materials.hard_losses import NO_TABLE, hard_loss_table


class SearchOptions(NamedTuple):
    volume: float  # its row in the table of materials, or 0 if it leaves the tracks untouched
    volume_inverse_x0: float
    most_rows: float
    most_turn: float  # radians
    most_turn_to_hit: float  # the same, on the way to a track's next hit
    all_rows: float  # 1 if passive surfaces with material give rows too
    sensitive_rows: float  # 1 if sensitive surfaces give rows, and 0 if only the required ones do
    has_target: float  # 1 if each track's last required surface is a target, and no hit
    start_layer: float  # 1 if the surfaces that a track starts on are crossed
    has_margin: float
    keeps_states: float  # 1 if the search itself gives the rows, which then have no derivatives
    keeps_time: float
    space: float  # the logical volume around the detector's volumes, if it has any
    seed_low: float  # the halves of a simulation's seed
    seed_high: float
    envelope: Envelope


class Sampling(NamedTuple):
    """What makes a search a simulation."""

    seed: int
    numbers: np.ndarray  # uint64, for each track
    tails: bool


@dataclasses.dataclass
class Search:
    """Compiled code follows the indices in these tables unchecked, so they are checked here."""

    plan: Plan  # of which only the size, the angles and the covariance count
    integration: Integration
    count: int
    origins: Origins
    geometry: Geometry
    materials: np.ndarray  # the geometry's, and perhaps more
    rules: SearchOptions
    track_options: np.ndarray  # TrackOptions in a row for each track, or in one for all
    required: np.ndarray  # a Required in each row, and at least one; the search changes the last two columns
    bending_power: np.ndarray  # a column, with the rows that the envelope names
    effects: str = ""  # the random ones: "gaussian" or "tails"

    def __post_init__(self) -> None:
        geometry, width = self.geometry, table_width(self.integration.variant.radiation)
        self.track_tables = checked_origins(self.plan, self.origins, self.count)
        self.shared_tables = {"thickness": geometry.thickness, "layer": geometry.layer, "materials": self.materials}
        check_table("materials", self.materials, len(self.materials), width)
        if not (_check_geometry(geometry) <= len(self.materials) > self.rules.volume >= 0):
            raise InputError("the detector points to a material that is not in the table")
        check_table("bending_power", self.bending_power, int(self.rules.envelope.last_row) + 1, 1)
        check_table("track_options", self.track_options, self.count, len(TrackOptions._fields))
        check_table("required", self.required, len(self.required), len(Required._fields))
        each, required = TrackOptions(*self.track_options.T), Required(*self.required.T)
        known = (each.start_module < len(geometry.modules)).all() and _within(required.module, 1, geometry.modules)
        if not (known and _within(each.first_required, each.required_count, self.required)):
            raise InputError("a track points to a module that is not in the detector")
        if self.rules.keeps_states and not self.rules.sensitive_rows:
            raise InputError("the row of a given hit needs the second pass, since its leg may go back")
        check_maps(self.integration.field)

    @property
    def state_width(self) -> int:
        """Of what is kept at each row."""
        return STATE_WIDTH if self.rules.keeps_states else 0

    @property
    def hard_losses(self) -> np.ndarray:
        return hard_loss_table() if self.effects == "tails" and self.integration.variant.radiation else NO_TABLE

    @property
    def volume_width(self) -> int:
        """Of what is kept of each leg's volume."""
        return VOLUME_WIDTH if self.geometry.volumes else 0

    @property
    def volume_widths(self) -> list[int]:
        """Likewise, for each field of a LegVolume."""
        return [width * bool(self.geometry.volumes) for width in VOLUME_WIDTHS]

    def completed(
        self, found: SearchResult, volumes: list[Array], states: Array, rows: Callable[[], dict[str, Array]]
    ) -> SearchResult:
        """`rows` makes the rows from the states. On a face that needs a surface, which the geometry does not have."""
        if self.volume_width:
            return found._replace(volumes=volumes, states=states)
        return found._replace(arrays=rows(), states=states if self.effects else None) if self.state_width else found

    @property
    def has_required(self) -> bool:
        return bool(TrackOptions(*self.track_options.T).required_count.any())


def _within(first: np.ndarray, count: np.ndarray | float, table: np.ndarray) -> bool:
    return bool(((first >= 0) & (count >= 0) & (first + count <= len(table))).all())


@functools.lru_cache(maxsize=4)
def _check_geometry(geometry: Geometry) -> int:
    """Returns how many materials it needs."""
    for name, record in (("modules", Module), ("bounds", Bound), ("layer_maps", LayerMap)):
        check_table(name, getattr(geometry, name), len(getattr(geometry, name)), len(leaves(blank(record))))
    check_table("edges", geometry.edges, len(geometry.edges), 1)
    for name in ("thickness", "layer"):
        check_table(name, getattr(geometry, name), len(geometry.layer), 1)
    modules, maps = refilled(blank(Module), geometry.modules.T), refilled(blank(LayerMap), geometry.layer_maps.T)
    valid = [
        len(geometry.thickness) == len(geometry.layer) and geometry.layer.min() >= 0,
        _within(modules.first_bound, modules.bound_count, geometry.bounds),
        _within(modules.layer_map, 1, geometry.layer_maps),
        _within(maps.first_slab, maps.first.bins * maps.second.bins, geometry.layer),
        *((axis.bins >= 1).all() for axis in maps[:2]),
        _is_tree(geometry.nodes, len(geometry.modules)),
    ]
    for axis in maps[:2]:
        uneven = axis.first_edge >= 0
        valid.append(_within(axis.first_edge[uneven], axis.bins[uneven] + 1, geometry.edges))
    if not all(valid):
        raise InputError("the detector's tables point beyond each other")
    return int(geometry.layer.max()) + 1


def _is_tree(nodes: np.ndarray, modules: int) -> bool:
    if nodes.dtype != NODE or nodes.ndim != 1 or not len(nodes) or not nodes.flags.c_contiguous:
        return False
    level = np.zeros(1, np.intp)
    for _ in range(DEEPEST):
        used = ~(nodes["faces"][level, 0, 0] >= np.float32(EMPTY))
        children = nodes["child"][level][used]
        if ((children >= len(nodes)) | (~children >= modules)).any():
            return False
        if not len(level := np.unique(children[children >= 0])):
            return True
    return False
