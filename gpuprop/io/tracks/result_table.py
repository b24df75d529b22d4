"""Tables that gpuprop wrote. Only their own columns are searched, so that no extra is taken for one."""

import json
from collections.abc import Mapping
from typing import Self

import numpy as np

from gpuprop.errors import InputError, is_finite_number, log, warn
from gpuprop.flat_table import CARTESIAN, SURFACE, parameter_names
from gpuprop.io.tables.table import Block, RenamedTable, Table
from gpuprop.io.tracks.columns import quantity_of
from gpuprop.io.units import plain
from gpuprop.surfaces import Plane, Surface
from gpuprop.tracks import Tracks

ROUNDING = 1e-5  # a table may have been saved again as float32, or with six digits


class ResultTable:
    """The tracks are read from the local parameters where their surfaces are known, and else from x to pz."""

    def __init__(self, table: Table, start: Surface | None) -> None:
        self.table, self._names, self._start = table, set(table.names), start
        own = _before_extras(table.names)
        self._slopes = self._names >= {"tx", "ty", "facing"} and not {"phi", "theta"} <= own
        self._parameters = parameter_names("slopes" if self._slopes else "polar")
        self._has_time, self._has_errors = "t" in own, "err_l0" in own
        self._has_local = self._names >= set(self._parameters[:5])
        self._has_cartesian = self._names >= set(CARTESIAN)
        self._has_surfaces = self._names >= set(SURFACE)
        self._form, self._warned = "local", False

    @classmethod
    def find(cls, table: Table, start: Surface | None, columns: Mapping[str, str]) -> Self | None:
        """None leaves the table to the general reader, as does a user who names a position or a momentum."""
        found = cls(_with_original_names(table), start)
        if set(map(quantity_of, columns)) & set(CARTESIAN):
            return None
        if {"status_name", "surface_kind"} & found._names:
            return found if found._has_local or (found._has_cartesian and "charge" in found._names) else None
        return found if found._slopes and found._has_local and found._has_cartesian else None

    def choose_columns(self, columns: Mapping[str, str], time: bool) -> list[str]:
        """The columns that hold the tracks, with those that the user named."""
        path = self.table.path
        with_covariance = self._has_errors or ("cov_l0_l0" in self._names and "err_l0" not in self._names)
        placed = self._has_surfaces or self._start is not None
        frame_is_known = True
        if not self._has_local:
            self._form, frame_is_known = "cartesian", False
        elif self._slopes and self._has_cartesian and not placed:
            across_z, same_axes = (False, False) if "charge" in self._names else self._compare_with_global_axes()
            self._form, frame_is_known = "across z" if across_z else "cartesian", same_axes
        local = [*self._parameters[:5], *["facing"] * self._slopes]
        names = [*CARTESIAN, "charge"] if self._form == "cartesian" else local  # `prepare` makes a charge
        if with_covariance and frame_is_known:
            names += self._covariance_columns()
        elif with_covariance:
            advice = "; give `from` to keep it" if self._has_local else ""
            warn(f"{path}: the table does not hold the frames of its covariance, which is left out{advice}")
        elif "err_l0" in self._names:
            warn(f"{path}: 'err_l0' stands among the extra columns, so it is not read as this result's covariance")
        if time and "t" in self._names and not self._has_time and "t" not in map(quantity_of, columns):
            warn(f"{path}: 't' is an extra column, not this result's time; to read it all the same, give `columns` t=t")
        if self._has_time and not time:
            log.info(f"{path}: its time is kept as an extra column; give `time` to go on from it")
        names += [name for name in ("id", "mass", "charge") if name in self._names] + ["t"] * self._has_time
        named = {str(column).casefold() for column in columns.values()}
        return list(dict.fromkeys([*names, *(name for name in self.table.names if name.casefold() in named)]))

    def _covariance_columns(self) -> list[str]:
        names = self._parameters[: 5 + self._has_time]
        errors = [f"err_{name}" for name in names] * self._has_errors
        elements = [f"cov_{a}_{b}" for i, a in enumerate(names) for b in names[i:]]
        if not self._names & set(elements):
            warn(f"{self.table.path}: the table has errors but no correlations; taken as 0, or export it with those")
        return [name for name in (*elements, *errors) if name in self._names]

    def _compare_with_global_axes(self) -> tuple[bool, bool]:
        """Whether all slopes are dx/dz and dy/dz, and whether l0 and l1 are also known to run along x and y."""
        across_z = same_axes = True
        for block in self.table.blocks(["l0", "l1", "tx", "ty", "facing", *CARTESIAN]):
            row = {name: column[np.isfinite(block["x"])] for name, column in block.items()}
            with np.errstate(all="ignore"):
                same_slopes = _close(row["tx"], row["px"] / row["pz"]) & _close(row["ty"], row["py"] / row["pz"])
            same_place = _close(row["l0"], row["x"]) & _close(row["l1"], row["y"])
            straight = np.isinf(row["pz"])  # q/p is 0, so the momentum gives no slopes
            agrees = np.where(straight, same_place, same_slopes) & (row["facing"] == np.sign(row["pz"]))
            on_z_axis = _close(np.hypot(row["x"], row["y"]), 0.0) & _close(np.hypot(row["tx"], row["ty"]), 0.0)
            across_z &= bool(agrees.all())
            same_axes &= bool((same_place & ~on_z_axis).all())  # there, a plane could be turned about z unseen
        return across_z, across_z and same_axes

    def is_extra(self, name: str) -> bool:
        """The covariance's columns are not, or a later result's table would seem to hold them as its own."""
        kind, *parts = name.split("_")
        return not (kind in ("cov", "err") and parts and set(parts) <= set(self._parameters))

    @property
    def also_needed(self) -> list[str]:
        """The numeric columns that `prepare` and `check` use."""
        return [*SURFACE * self._has_surfaces, *CARTESIAN * self._has_cartesian, *{"qop"} & self._names]

    @property
    def has_start(self) -> bool:
        return self._form == "across z" or (self._form == "local" and self._has_surfaces)

    @property
    def angles(self) -> str:
        """For tracks that are read from x to pz."""
        return "slopes" if self._slopes and "charge" not in self._names else "polar"

    def particle(self) -> dict[str, float]:
        """Early tables have no column for the run's mass, but Parquet and ROOT files name it in their settings."""
        if "mass" in self._names:
            return {}
        try:
            mass = json.loads(self.table.settings or "{}").get("mass")
        except (ValueError, AttributeError):
            mass = None
        if is_finite_number(mass):
            return {"mass": float(mass)}
        log.info(f"{self.table.path}: the table has no mass, so its tracks take that of the run's particle")
        return {}

    def prepare(self, block: Block) -> Surface | None:
        """Bring the block to the form that was chosen. Returns the tracks' surfaces, if they start on any."""
        stored = [block.pop(name) for name in SURFACE] if self._has_surfaces else []
        if self._form == "cartesian":
            if np.isinf([block["px"], block["py"], block["pz"]]).any() and self._has_local:
                raise InputError("its tracks with q/p = 0 have directions only in their planes' frames; give `from`")
            if "qop" in block:  # a column of charges may hold only their sizes
                block["charge"] = np.abs(block.get("charge", 1.0)) * np.sign(block["qop"])
            return self._start
        if self._form == "across z":
            block["l0"], block["l1"] = block["x"], block["y"]
            return Plane(np.outer(np.nan_to_num(block["z"]), [0, 0, 1]), [1, 0, 0], [0, 1, 0])
        if self._start is not None or not stored:
            return self._start
        center, u, v = (np.column_stack(stored[first : first + 3]) for first in (1, 4, 7))
        center[np.isnan(stored[0])] = np.nan  # an empty cell spoils only its own track
        return Surface(np.nan_to_num(stored[0]), center, u, v, stored[10])

    def check(self, tracks: Tracks, block: Block) -> None:
        """Warn if the tracks are not where the table says."""
        if self._form != "local" or not self._has_cartesian or self._warned:
            return
        bare = tracks[:]
        bare.covariance = None
        found, stated = bare.cartesian()[0], np.column_stack([block[name] for name in CARTESIAN])
        with np.errstate(all="ignore"):
            moved = np.linalg.norm(found[:, :3] - stated[:, :3], axis=1) / np.linalg.norm(stated[:, :3], axis=1).clip(1)
            turned = np.linalg.norm(_direction(found) - _direction(stated), axis=1)
        if ((moved > 10 * ROUNDING) | (turned > 10 * ROUNDING)).any():
            self._warned = True
            surface = "their surfaces" if self._start is None else "the surface given by `from`"
            warn(f"{self.table.path}: the tracks are read from their parameters on {surface}, but x to pz disagree")


def _with_original_names(table: Table) -> Table:
    """Gives the columns their own names again, if the header was changed as from "err_l0" to "Err L0"."""
    if "status_name" in table.names or "statusname" not in map(plain, table.names):
        return table
    parameters = {*parameter_names("polar"), *parameter_names("slopes")}
    own = {*parameters, *CARTESIAN, *SURFACE, "status_name", "facing", "id", "mass", "charge"}
    own |= {f"err_{a}" for a in parameters} | {f"cov_{a}_{b}" for a in parameters for b in parameters}
    first = {plain(name): name for name in reversed(table.names)}  # a later one is an extra
    return RenamedTable(table, {first[plain(name)]: name for name in own - set(table.names) if plain(name) in first})


def _before_extras(names: list[str]) -> set[str]:
    """Extras follow the status, and may have a name that the result had no use for, such as "t".

    All names count if the columns were put in another order.
    """
    end = names.index("status_name") if "status_name" in names else len(names)
    return set(names if {"l0", "x", "px"} & set(names[end:]) else names[:end])


def _close(a: np.ndarray, b: np.ndarray | float) -> np.ndarray:
    return np.isclose(a, b, rtol=ROUNDING, atol=1e-12)


def _direction(states: np.ndarray) -> np.ndarray:
    return np.asarray(states[:, 3:] / np.linalg.norm(states[:, 3:], axis=1, keepdims=True))
