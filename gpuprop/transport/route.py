"""From the targets that a call is given to the tables that a backend takes, and from its arrays to a result."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from gpuprop.backends.targets import VACUUM, Targets
from gpuprop.basics.arrays import Array, copy_if_small, module_of
from gpuprop.errors import InputError
from gpuprop.materials.catalogue import UNKNOWN, Catalogue, rows_of_names
from gpuprop.materials.coefficients import radiation_terms
from gpuprop.materials.material import Material, find_material
from gpuprop.materials.names import Palette
from gpuprop.materials.table import tabulate_materials
from gpuprop.result import Result, deferred_result
from gpuprop.sequences import Sequences, Target, check_count, check_list, check_sequences, extra_beside
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.curvilinear import as_planes
from gpuprop.surfaces.frame import follows_track
from gpuprop.surfaces.surface import FLOATS, RANKS, shared_state, snapshot
from gpuprop.surfaces.table import SurfaceTable, interleave, stack, table_of
from gpuprop.tracks import Tracks, passing_columns

FEW_LEGS = 1024  # up to this, the legs' indices are small enough to keep for the next call


class MaterialKey(NamedTuple):
    """All that decides a route's table of materials."""

    palette: Palette
    filling: Material | None
    own: Catalogue


@dataclasses.dataclass(frozen=True)
class PlannedRoute:
    """Where a batch of tracks goes. Its legs are numbered track by track, and each is a row of the result."""

    targets: Targets
    legs: int
    material_key: MaterialKey
    table: SurfaceTable  # the surfaces of ``targets``, as they were given
    has_paths: bool  # whether any target is a path length or a point
    make_surface: Callable[[], Surface]  # the target of each leg; later changes to the targets do not reach it
    extra: Mapping[str, Array]  # the targets' own columns

    @property
    def materials(self) -> list[Material | None]:
        """What each row of ``targets.materials`` stands for."""
        return rows_of_names(*self.material_key).materials

    def result(self, arrays: Mapping[str, Array], tracks: Tracks, settings: Mapping[str, Any]) -> Result:
        """`arrays` are the backend's, with one row a leg. `settings` is the record that the result carries."""
        result = result_of(arrays, tracks, self.track(), self.make_surface, self.has_paths, settings)
        result.extra.update(self.extra)
        return result

    def track(self) -> np.ndarray | None:
        """The track that each leg belongs to. None if the targets give each track just one."""
        first_leg = self.targets.first_leg
        return None if first_leg is None else np.arange(len(first_leg) - 1).repeat(first_leg[1:] - first_leg[:-1])


def result_of(
    arrays: Mapping[str, Array],
    tracks: Tracks,
    track: np.ndarray | None,
    make_surface: Callable[[], Surface],
    has_paths: bool,
    settings: Mapping[str, Any],
) -> Result:
    if track is not None:
        arrays = {**arrays, "track": module_of(arrays["status"]).asarray(track)}
    if has_paths:
        # A copy, because the result's own array may be changed in place before its surface is read.
        make_surface = functools.partial(_with_planes, make_surface, arrays["free_parameters"][:, :6].copy())
    return deferred_result(arrays, make_surface, passing_columns(tracks, track), settings)


class Tabulated(NamedTuple):
    """All of a route that does not depend on the tracks. It may serve many calls, so nothing may change it."""

    table: SurfaceTable
    targets: Targets  # with one leg for each track
    material_key: MaterialKey
    has_paths: bool


@dataclasses.dataclass(frozen=True)
class _SurfacesKey:
    """Surfaces that each serve all tracks, compared by what they hold."""

    states: tuple[Hashable, ...]
    surfaces: tuple[Surface, ...] = dataclasses.field(compare=False)


def plan_route(
    tracks: Tracks, target: Target, material: Material | None, own: Catalogue, radiation: bool = False
) -> PlannedRoute:
    """Check the targets, and tabulate them. `material` fills the legs whose target names no volume."""
    count, first_leg, extra = len(tracks), None, {}
    make_surface: Callable[[], Surface]
    if isinstance(target, list | tuple):
        shared, legs, tabulated = True, count * len(target), _cached_table(target, material, own, radiation)
        chain = _chained_small if tabulated and legs <= FEW_LEGS else _chained
        if tabulated is None:
            shared = check_list(target, count)
            tabulated = _tabulate(stack(target) if shared else interleave(target, count), material, own, radiation)
        targets = chain(tabulated.targets, len(target), legs, shared)
        make_surface = functools.partial(_listed_surface, tabulated.table, len(target) if shared else legs, legs)
    else:
        if isinstance(target, Sequences):
            check_sequences(target, count)
            surface, legs, tabulated = target.surfaces, len(target.track), None
            first_leg = np.zeros(count + 1, np.int64)
            np.cumsum(np.bincount(target.track, minlength=count), out=first_leg[1:])
            extra = {name: copy_if_small(column) for name, column in extra_beside(target, tracks).items()}
        else:
            surface, legs = cast(Surface, target), count
            if (tabulated := _cached_table([surface], material, own, radiation)) is None:
                check_count(surface, count)
        tabulated = tabulated or _tabulate(table_of(surface), material, own, radiation)
        targets = (
            tabulated.targets if first_leg is None else dataclasses.replace(tabulated.targets, first_leg=first_leg)
        )
        make_surface = functools.partial(snapshot, snapshot(surface))
    return PlannedRoute(
        targets, legs, tabulated.material_key, tabulated.table, tabulated.has_paths, make_surface, extra
    )


def _chained(targets: Targets, period: int, legs: int, shared: bool) -> Targets:
    """The targets with `period` legs for each track."""
    first_leg = np.arange(0, legs + 1, period, dtype=np.int64)
    return dataclasses.replace(targets, first_leg=first_leg, surface_of=_in_turn(period, legs) if shared else None)


_chained_small = functools.lru_cache(maxsize=64)(_chained)


def _cached_table(
    surfaces: Sequence[Surface], material: Material | None, own: Catalogue, radiation: bool
) -> Tabulated | None:
    """The table of surfaces that are on the host and serve all tracks, cached by their values. Others give None."""
    states = []
    for surface in surfaces:
        if not isinstance(surface, Surface) or (state := shared_state(surface)) is None:
            return None
        states.append(state)
    return _tabulate_by_key(_SurfacesKey(tuple(states), tuple(surfaces)), material, own, radiation)


@functools.lru_cache(maxsize=32)
def _tabulate_by_key(shared: _SurfacesKey, material: Material | None, own: Catalogue, radiation: bool) -> Tabulated:
    check_list(shared.surfaces, 1)
    return _tabulate(stack(shared.surfaces), material, own, radiation)  # a copy, safe from later edits


def _tabulate(table: SurfaceTable, material: Material | None, own: Catalogue, radiation: bool) -> Tabulated:
    key = MaterialKey(table.palette, material, own)
    known = rows_of_names(*key)
    kind = _one_if_alike(table.columns["kind"])
    layer, has_layers = _material_rows(table, "layer", known.as_layer, own)
    volume, has_volumes = _material_rows(table, "volume", known.as_volume, own)
    if has_layers and ((kind == int(Kind.line)) & (layer != VACUUM)).any():
        raise InputError("a line has no angle of incidence, so it cannot carry a layer; use a cylinder")
    targets = Targets(
        kind=kind.astype(np.float64),
        **{name: as_rows(table.columns[name], RANKS[name]) for name in FLOATS},
        layer=layer,
        volume=volume,
        materials=_with_radiation(key) if radiation and (has_layers or has_volumes) else known.coefficients,
        has_layers=has_layers,
        has_volumes=has_volumes,
    )
    return Tabulated(table, targets, key, bool(np.count_nonzero(follows_track(kind))))


@functools.lru_cache(maxsize=16)
def _with_radiation(key: MaterialKey) -> np.ndarray:
    known = rows_of_names(*key)
    return np.hstack([known.coefficients, radiation_terms(tabulate_materials(known.materials))])


def _material_rows(table: SurfaceTable, role: str, row_of_code: np.ndarray, own: Catalogue) -> tuple[np.ndarray, bool]:
    """The column of rows of the table of materials, and whether any of them is not vacuum."""
    codes = _one_if_alike(table.columns[role])
    rows = row_of_code[codes]
    if not np.count_nonzero(rows):
        return rows, False
    if rows.flat[first := rows.argmin()] == UNKNOWN:
        # This raises the error, with the nearest known name.
        find_material(table.palette.names[codes.flat[first]], {**own, **table.palette.own})
    return rows, True


def _one_if_alike(column: np.ndarray) -> np.ndarray:
    column = column.reshape(-1, 1)
    return column[:1] if len(column) > 1 and not np.count_nonzero(column != column.item(0)) else column


def as_rows(column: Array, rank: int) -> Array:
    """A quantity whose single value has `rank` axes, as a backend takes it: many rows, or one that serves all."""
    if not column.flags.c_contiguous:
        column = column[:1] if column.ndim > rank and column.strides[0] == 0 else column
        column = module_of(column).ascontiguousarray(column)
    return column.reshape(len(column) if column.ndim > rank else 1, column.shape[-1] ** rank if rank else 1)


def _in_turn(period: int, legs: int) -> np.ndarray:
    """0, 1, ..., period - 1, over and over."""
    return np.arange(period, dtype=np.int64)[None].repeat(legs // max(period, 1), axis=0).reshape(legs)


def _listed_surface(table: SurfaceTable, period: int, legs: int) -> Surface:
    return table.surface(_in_turn(period, legs))


def surfaces_in_turn(makers: Sequence[Callable[[], Surface]], legs: int) -> Surface:
    """The target of each leg, for a list of surfaces that each serve all tracks."""
    return _listed_surface(stack([make() for make in makers]), len(makers), legs)


def _with_planes(make_surface: Callable[[], Surface], ends: Array) -> Surface:
    return as_planes(make_surface(), ends[:, :3], ends[:, 3:])
