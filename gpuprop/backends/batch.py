"""Tracks with all their legs: what a backend is asked to run."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from gpuprop.backends.magnets import check_maps
from gpuprop.backends.options import Integration
from gpuprop.backends.targets import Targets, cached_per_targets
from gpuprop.basics.arrays import FLOAT64, Array, is_aligned, on_device
from gpuprop.errors import InputError
from gpuprop.formulae.fluctuations import NO_DEPTH
from gpuprop.formulae.stages import Plan
from gpuprop.materials.coefficients import table_width

Owner = Literal["track", "leg", "surface", "slab", "material"]  # what a table has a row for
PLACEMENT = {"kind": 1, "center": 3, "u": 3, "v": 3, "size": 1}
NO_EARLIER_MATERIAL = np.array([NO_DEPTH])


class TableForm(NamedTuple):
    owner: Owner
    width: int


class Origins(NamedTuple):
    """The tracks. Each column is C-ordered float64 with a row for each track, or a single row that serves all."""

    parameters: Array
    covariance: Array | None
    mass: Array
    charge: Array
    start_kind: Array
    start_center: Array
    start_u: Array
    start_v: Array
    start_size: Array
    facing: Array
    depth: Array = NO_EARLIER_MATERIAL  # a Depth, from which Highland's logarithm goes on


def table_forms(size: int, radiation: bool = False) -> dict[str, TableForm]:
    by_track = {"parameters": size, "covariance": size * size, "mass": 1, "charge": 1, "facing": 1}
    by_track |= {f"start_{name}": width for name, width in PLACEMENT.items()} | {"depth": len(NO_DEPTH)}
    by_surface = PLACEMENT | {"volume": 1}
    return {
        **{name: TableForm("track", width) for name, width in by_track.items()},
        **{name: TableForm("surface", width) for name, width in by_surface.items()},
        **dict.fromkeys(["thickness", "layer"], TableForm("slab", 1)),
        **dict.fromkeys(["length", "outcome"], TableForm("leg", 1)),
        "materials": TableForm("material", table_width(radiation)),
    }


FORMS = {size: table_forms(size) for size in (5, 6)}
RADIATING_FORMS = {size: table_forms(size, radiation=True) for size in FORMS}
LEG_INDICES = ["surface_of", "slab_of", "row_of"]


@functools.cache
def output_forms(plan: Plan) -> Mapping[str, tuple[tuple[int, ...], type]]:
    """The shape and type of one row of each result."""
    square = (plan.size, plan.size)
    optional: dict[str, tuple[int, ...]] = dict.fromkeys(("jacobian", "covariance", "noise"), square)
    optional |= {"transport_jacobian": (7, 7), "by_energy_loss": (plan.size,), "by_alignment": (plan.size, 6)}
    by_field = {"by_field": ((plan.size, plan.field_parts), np.float64)} if plan.field_parts else {}
    return {
        "parameters": ((plan.size,), np.float64),
        **{name: (shape, np.float64) for name, shape in optional.items() if getattr(plan, name)},
        **by_field,
        "free_parameters": ((7,), np.float64),
        "path_length": ((), np.float64),
        "steps": ((), np.int32),
        "status": ((), np.uint8),
    }


@dataclasses.dataclass
class Batch:
    """Compiled code reads the tables by their addresses alone, so none gets past here in another layout."""

    plan: Plan
    integration: Integration
    count: int
    origins: Origins
    targets: Targets

    def __post_init__(self) -> None:
        forms = RADIATING_FORMS if self.integration.variant.radiation else FORMS
        self.forms, materials = forms[self.plan.given_size], self.targets.materials
        check_table("materials", materials, len(materials), self.forms["materials"].width)
        if self.targets.searched:
            self._group, self._first_legs, self.rows = self.targets.searched[1]
            if len(self.targets.first_leg) != self.count + 1:
                raise InputError(f"the legs are not those of {self.count} tracks")
        else:
            self._group, self._first_legs = 1, self.targets.first_leg
            self._check_legs()
            self.rows = self.first_row_of(self.count)
        self.legs = self.first_leg_of(self.count)
        check_table("length", self.targets.length, self.legs, 1)
        check_table("outcome", self.targets.outcome, self.legs, 1)
        if self.plan.merges_legs != (self.targets.row_of is not None):
            raise InputError("the plan and the targets disagree on whether legs are merges_legs")
        self.track_tables = checked_origins(self.plan, self.origins, self.count)
        self.tables = self.track_tables | target_tables(self.targets)
        check_maps(self.integration.field)

    @property
    def detector_tables(self) -> list[str]:
        """The names of the tables that outlive the call unchanged."""
        fixed = [name for name, form in self.forms.items() if form.owner not in ("track", "leg")]
        return fixed if self.targets.searched else []

    def _check_legs(self) -> None:
        if self.targets.first_leg is not None:
            check_indices("first_leg", self.targets.first_leg, self.count + 1)
        legs, surfaces = self.first_leg_of(self.count), _check_targets(self.targets)
        for name in LEG_INDICES:
            if (indices := getattr(self.targets, name)) is not None:
                check_indices(name, indices, legs)
        if self.targets.surface_of is None and surfaces not in (1, legs):
            raise InputError(f"the targets' columns must have {legs} rows or 1, not {surfaces}")

    def first_leg_of(self, track: int) -> int:
        """For a track at which a chunk starts or stops."""
        return track if self._first_legs is None else int(self._first_legs[-(-track // self._group)])

    def first_row_of(self, track: int) -> int:
        leg = self.first_leg_of(track)
        return leg if self.targets.row_of is None or leg == 0 else int(self.targets.row_of[leg - 1]) + 1

    def chunks(self, most: int) -> list[range]:
        """Runs of tracks with up to `most` tracks and legs. A track with more legs than that is a run by itself.

        Legs on a GPU are counted by groups of tracks, and those are not split.
        """
        group, runs, first = self._group, [], 0
        while first < self.count:
            stop, last_leg = min(first + max(most // group, 1) * group, self.count), self.first_leg_of(first) + most
            if self._first_legs is not None and self.first_leg_of(stop) > last_leg:
                fitting = int(np.searchsorted(self._first_legs, last_leg, "right")) - 1
                stop = min(max(fitting * group, first + group), self.count)
            runs.append(range(first, stop))
            first = stop
        return runs


def checked_origins(plan: Plan, origins: Origins, count: int) -> dict[str, Array]:
    if plan.covariance != (origins.covariance is not None):
        raise InputError("the plan and the tracks disagree on whether there is a covariance")
    tables, forms = {}, FORMS[plan.given_size]
    for name, array in zip(Origins._fields, origins, strict=True):
        if array is not None or name != "covariance":
            check_table(name, array, count, forms[name].width)
            tables[name] = array
    return tables


def target_tables(targets: Targets) -> dict[str, Array]:
    return {name: getattr(targets, name) for name, form in FORMS[5].items() if form.owner != "track"}


def _check_columns(targets: Targets, owners: tuple[str, ...], index: str) -> int:
    """Returns the number of rows that the owners' tables have, or 1 if one serves all legs."""
    tables = {name: array for name, array in target_tables(targets).items() if FORMS[5][name].owner in owners}
    rows = max({len(array) for array in tables.values()} - {1}, default=1)
    for name, array in tables.items():
        check_table(name, array, rows, FORMS[5][name].width)
    if (indices := getattr(targets, index)) is not None:
        check_indices(index, indices, len(indices))
        if len(indices) and rows != 1 and indices.view(np.uint64).max() >= rows:
            raise InputError(f"a leg points to a {owners[0]} that is not in the table")
    return rows


def _check_rows(row_of: np.ndarray, first_leg: np.ndarray | None) -> None:
    if first_leg is None:
        raise InputError("row_of needs first_leg")
    check_indices("row_of", row_of, first_leg[-1])
    rows, last_legs = row_of[row_of != -1], first_leg[first_leg > 0] - 1
    if (rows != np.arange(len(rows))).any() or (row_of[last_legs] < 0).any():
        raise InputError("row_of must count up from 0, and give each track's last leg a row")


@cached_per_targets
def _check_targets(targets: Targets) -> int:
    """Check all that does not depend on the tracks. Returns the number of surfaces, or 1 if one serves all legs."""
    tables, first_leg = target_tables(targets), targets.first_leg
    if first_leg is not None and (first_leg[0] != 0 or np.count_nonzero(first_leg[1:] < first_leg[:-1])):
        raise InputError("first_leg must ascend from 0")
    if targets.row_of is not None:
        _check_rows(targets.row_of, first_leg)
    if targets.slab_of is not None:
        _check_columns(targets, ("slab",), "slab_of")
    surfaces = _check_columns(targets, ("surface", "slab") if targets.slab_of is None else ("surface",), "surface_of")
    for name, used in (("layer", targets.has_layers), ("volume", targets.has_volumes)):
        if used and len(tables[name]) and not 0 <= tables[name].min() <= tables[name].max() < len(targets.materials):
            raise InputError(f"a surface's {name} points to a material that is not in the table")
    return surfaces


def check_indices(name: str, array: np.ndarray, count: int) -> None:
    plain = type(array) is np.ndarray and array.dtype == np.int64 and array.flags.c_contiguous and is_aligned(array)
    if not plain or array.shape != (count,):
        raise InputError(f"{name} must be a contiguous NumPy array of {count} int64")


def check_table(name: str, array: Array, count: int, width: int) -> None:
    if type(array) is not np.ndarray and not on_device(array):
        raise InputError(f"{name} must be a NumPy or CuPy array, not {type(array).__name__}")
    if array.dtype != FLOAT64:
        raise InputError(f"{name} must be float64 in this machine's byte order, not {array.dtype}")
    if array.shape != (1, width) and array.shape != (count, width):
        raise InputError(f"{name} must have shape ({count}, {width}) or (1, {width}), not {array.shape}")
    if not (array.flags.c_contiguous and is_aligned(array)):
        raise InputError(f"{name} must be aligned and contiguous in memory; pass a copy of it")
