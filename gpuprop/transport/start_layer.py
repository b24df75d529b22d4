"""The layer that a propagation's tracks start on, as a leg of no length which is merged into the first."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gpuprop.backends.batch import Origins
from gpuprop.backends.numpy.intersector import modules_at, slab_at, taken
from gpuprop.backends.options import SENSE
from gpuprop.backends.targets import VACUUM, Targets
from gpuprop.basics.algebra import Vec
from gpuprop.basics.arrays import Array, to_host
from gpuprop.detector.detector import geometry_of, materials_of_geometry, rows_with_ids
from gpuprop.errors import warn
from gpuprop.formulae.aim import aim_at
from gpuprop.formulae.intersection import spot_on
from gpuprop.formulae.leg import read_surface
from gpuprop.formulae.stages import State
from gpuprop.materials.catalogue import Catalogue
from gpuprop.materials.coefficients import coefficient_table, radiation_terms
from gpuprop.materials.table import MaterialTable, tabulate_materials
from gpuprop.result import Result
from gpuprop.settings import Settings
from gpuprop.surfaces.angles import heading_of
from gpuprop.surfaces.frame import Placement
from gpuprop.surfaces.kinds import START_KINDS, by_kind
from gpuprop.tracks import Tracks
from gpuprop.transport.restart import StartRows
from gpuprop.transport.route import PlannedRoute, plan_route

NO_LENGTH = 1e-30  # mm: it moves no track, but has a sign, also in float32
NO_LAYER = (
    "start_layer adds nothing, since the tracks' surface has no layer, and a result's file keeps none; "
    "give that surface its layer, or use navigate with start_layer and a target"
)


class Layers(NamedTuple):
    """One for each track."""

    row: np.ndarray  # of the materials
    thickness: np.ndarray
    materials: MaterialTable


def _rows(column: Array, count: int) -> np.ndarray:
    return np.broadcast_to(to_host(column), (count, column.shape[1]))


def _own_layers(tracks: Tracks, own: Catalogue) -> Layers:
    start = plan_route(tracks, tracks.surface, None, own)
    row, thickness = (_rows(column, len(tracks))[:, 0] for column in (start.targets.layer, start.targets.thickness))
    return Layers(row, thickness, tabulate_materials(start.materials))


def _navigated_layers(rows: Result, state: State) -> Layers | None:
    """A navigated row's surface names no material, since that may be a bin of a map. Its detector has it."""
    if rows._detector is None or rows.geometry_id is None:
        return None
    geometry, modules = geometry_of(rows._detector), rows_with_ids(rows._detector, to_host(rows.geometry_id))
    crossed = (modules >= 0) & np.isfinite([*state.position, *state.direction]).all(axis=0)
    if StartRows.of(rows).has_margin:
        crossed &= to_host(rows.edge_distance) >= 0
    module = modules_at(geometry, modules[crossed])
    position, direction = (Vec(*np.array([*vector])[:, crossed]) for vector in state[:2])
    slab = np.zeros(len(rows), np.intp)
    slab[crossed] = slab_at(geometry, module, spot_on(np, module, position, direction))
    return Layers(geometry.layer[slab, 0], geometry.thickness[slab, 0], materials_of_geometry(rows._detector))


def _start_state(tracks: Tracks, origins: Origins) -> State:
    surface = read_surface(lambda name: list(_rows(getattr(origins, name), len(tracks)).T), "start_")
    l0, l1, first, second, qop = to_host(origins.parameters).T[:5]
    facing = None if tracks.angles == "polar" else to_host(origins.facing)[:, 0]
    direction = heading_of(np, first, second, surface, facing)[0]
    position = by_kind(np, surface, lambda frame: frame.depart(l0, l1, direction), START_KINDS).position
    return State(position, direction, qop)


def with_start_layers(
    tracks: Tracks, origins: Origins, route: PlannedRoute, own: Catalogue, settings: Settings
) -> Targets:
    """The route's legs, and ahead of them one more for each track that starts on a layer."""
    count, legs = len(tracks), route.targets
    with np.errstate(all="ignore"):
        state = _start_state(tracks, origins)
        navigated = _navigated_layers(tracks, state) if isinstance(tracks, Result) else None
    tables = [tabulate_materials(route.materials)]
    layer, thickness = np.zeros((2, count))
    for layers in filter(None, [navigated, _own_layers(tracks, own)]):
        has_layer = layers.row != VACUUM
        layer[has_layer] = layers.row[has_layer] + sum(len(table.properties.density) for table in tables)
        thickness[has_layer] = layers.thickness[has_layer]
        tables.append(layers.materials)
    if count and not layer.any():
        warn(NO_LAYER)
    first_leg = np.arange(count + 1) if legs.first_leg is None else legs.first_leg
    if not len(starts := np.flatnonzero((layer != VACUUM) & (np.diff(first_leg) > 0))):
        return legs

    names = (*Placement._fields, "thickness", "layer", "volume")
    surfaces = max(len(getattr(legs, name)) for name in names)
    surface_of = np.arange(route.legs) % surfaces if legs.surface_of is None else legs.surface_of
    given = {name: _rows(getattr(legs, name), surfaces) for name in names}
    added = {name: _rows(getattr(origins, f"start_{name}"), count) for name in Placement._fields}
    added |= {"thickness": thickness[:, None], "layer": layer[:, None], "volume": np.zeros((count, 1))}

    # The layer is crossed in the sense in which the track goes to its first target.
    places = first_leg[starts]
    target = read_surface(lambda name: list(given[name][surface_of[places]].T))
    with np.errstate(all="ignore"):
        sense = aim_at(np, target, taken(state, starts), SENSE[settings.direction]).sense
    materials = np.vstack([coefficient_table(table) for table in tables])
    if settings.radiation:
        materials = np.hstack([materials, np.vstack([radiation_terms(table) for table in tables])])
    columns: dict[str, Array] = {name: np.vstack([given[name], added[name][starts]]) for name in names}
    return dataclasses.replace(
        legs,
        **columns,
        materials=materials,
        has_layers=True,
        first_leg=(first_leg + np.searchsorted(starts, np.arange(count + 1))).astype(np.int64),
        surface_of=np.insert(surface_of, places, surfaces + np.arange(len(starts))).astype(np.int64),
        row_of=np.insert(np.arange(route.legs, dtype=np.int64), places, -1),
        length=np.insert(np.full(route.legs, np.nan), places, sense * NO_LENGTH)[:, None],
    )
