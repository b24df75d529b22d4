"""Tracks with all their legs: what a backend is asked to run."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from gpuprop.backends.options import Integration
from gpuprop.backends.targets import Targets, once_for_each
from gpuprop.basics.arrays import FLOAT64, Array, is_aligned, on_device
from gpuprop.errors import InputError
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import check_nodes
from gpuprop.formulae.stages import Plan
from gpuprop.materials.coefficients import table_width

Owner = Literal["track", "surface", "material"]  # what a table has a row for
PLACEMENT = {"kind": 1, "center": 3, "u": 3, "v": 3, "size": 1}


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


def table_forms(size: int, radiation: bool = False) -> dict[str, TableForm]:
    by_track = {"parameters": size, "covariance": size * size, "mass": 1, "charge": 1}
    by_track |= {f"start_{name}": width for name, width in PLACEMENT.items()}
    by_surface = PLACEMENT | {"thickness": 1, "layer": 1, "volume": 1}
    return {
        **{name: TableForm("track", width) for name, width in by_track.items()},
        **{name: TableForm("surface", width) for name, width in by_surface.items()},
        "materials": TableForm("material", table_width(radiation)),
    }


FORMS = {size: table_forms(size) for size in (5, 6)}
RADIATING_FORMS = {size: table_forms(size, radiation=True) for size in FORMS}
BY_SURFACE = [name for name, form in FORMS[5].items() if form.owner == "surface"]


@functools.cache
def output_forms(plan: Plan) -> Mapping[str, tuple[tuple[int, ...], type]]:
    """The shape and type of one row of each result, in the order of Row."""
    square = (plan.size, plan.size)
    optional = {"jacobian": square, "covariance": square, "noise": square, "transport_jacobian": (7, 7)}
    return {
        "parameters": ((plan.size,), np.float64),
        **{name: (shape, np.float64) for name, shape in optional.items() if getattr(plan, name)},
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
        first_leg, self.forms = self.targets.first_leg, forms[self.plan.size]
        materials = self.targets.materials
        _check_table("materials", materials, len(materials), self.forms["materials"].width)
        if first_leg is not None:
            _check_indices("first_leg", first_leg, self.count + 1)
        self.legs = self.count if first_leg is None else int(first_leg[-1])
        surfaces = _check_targets(self.targets)
        if self.targets.surface_of is not None:
            _check_indices("surface_of", self.targets.surface_of, self.legs)
        elif surfaces not in (1, self.legs):
            raise InputError(f"the targets' columns must have {self.legs} rows or 1, not {surfaces}")

        if self.plan.covariance != (self.origins.covariance is not None):
            raise InputError("the plan and the tracks disagree on whether there is a covariance")
        self.track_tables: dict[str, Array] = {}
        for name, array in zip(Origins._fields, self.origins, strict=True):
            if array is not None or name != "covariance":
                _check_table(name, array, self.count, self.forms[name].width)
                self.track_tables[name] = array
        self.tables = self.track_tables | target_tables(self.targets)
        if isinstance(self.integration.field, FieldMap):
            check_nodes(self.integration.field)

    def first_leg_of(self, track: int) -> int:
        return track if self.targets.first_leg is None else int(self.targets.first_leg[track])

    def chunks(self, most: int) -> list[range]:
        """Runs of tracks with up to `most` tracks and legs. A track with more legs than that is a run by itself."""
        first_leg, runs, first = self.targets.first_leg, [], 0
        while first < self.count:
            stop = min(first + most, self.count)
            if first_leg is not None and first_leg[stop] - first_leg[first] > most:
                stop = max(int(np.searchsorted(first_leg, first_leg[first] + most, "right")) - 1, first + 1)
            runs.append(range(first, stop))
            first = stop
        return runs


@once_for_each
def target_tables(targets: Targets) -> dict[str, Array]:
    return {name: getattr(targets, name) for name, form in FORMS[5].items() if form.owner != "track"}


@once_for_each
def _check_targets(targets: Targets) -> int:
    """Check all that does not depend on the tracks. Returns the number of surfaces, or 1 if one serves all legs."""
    tables, first_leg, surface_of = target_tables(targets), targets.first_leg, targets.surface_of
    if first_leg is not None and (first_leg[0] != 0 or np.count_nonzero(first_leg[1:] < first_leg[:-1])):
        raise InputError("first_leg must ascend from 0")
    surfaces = max({len(tables[name]) for name in BY_SURFACE} - {1}, default=1)
    for name, array in tables.items():
        owner, width = FORMS[5][name]
        if owner == "surface":  # the width of the materials depends on the variant
            _check_table(name, array, surfaces, width)
    if surface_of is not None:
        _check_indices("surface_of", surface_of, len(surface_of))
        if len(surface_of) and surfaces != 1 and surface_of.view(np.uint64).max() >= surfaces:
            raise InputError("a leg points to a surface that is not in the table")
    for name, used in (("layer", targets.has_layers), ("volume", targets.has_volumes)):
        if used and len(tables[name]) and not 0 <= tables[name].min() <= tables[name].max() < len(targets.materials):
            raise InputError(f"a surface's {name} points to a material that is not in the table")
    return surfaces


def _check_indices(name: str, array: np.ndarray, count: int) -> None:
    plain = type(array) is np.ndarray and array.dtype == np.int64 and array.flags.c_contiguous and is_aligned(array)
    if not plain or array.shape != (count,):
        raise InputError(f"{name} must be a contiguous NumPy array of {count} int64")


def _check_table(name: str, array: Array, count: int, width: int) -> None:
    if type(array) is not np.ndarray and not on_device(array):
        raise InputError(f"{name} must be a NumPy or CuPy array, not {type(array).__name__}")
    if array.dtype != FLOAT64:
        raise InputError(f"{name} must be float64 in this machine's byte order, not {array.dtype}")
    if array.shape != (1, width) and array.shape != (count, width):
        raise InputError(f"{name} must have shape ({count}, {width}) or (1, {width}), not {array.shape}")
    if not (array.flags.c_contiguous and is_aligned(array)):
        raise InputError(f"{name} must be aligned and contiguous in memory; pass a copy of it")
