"""Legs and rows in a detector with volumes. A face is met on a plane of its own, so each leg gets a surface."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from gpuprop.backends.found import SearchResult
from gpuprop.backends.numpy.rows import rows_of_states
from gpuprop.backends.targets import Targets
from gpuprop.basics.arrays import Array, to_host
from gpuprop.detector.parts import Parts
from gpuprop.formulae.faces import FACE, LegVolume
from gpuprop.formulae.leg import read_surface
from gpuprop.formulae.stages import Plan
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.curvilinear import as_planes
from gpuprop.surfaces.frame import Placement
from gpuprop.volumes.tree import VolumeTree


class VolumeRows(NamedTuple):
    on_face: np.ndarray
    geometry_id: np.ndarray  # of those on a face, as is the next
    sensitive: np.ndarray
    volume: np.ndarray  # the names, of all rows


def legs_in_volumes(found: SearchResult, table: Targets) -> Targets:
    """`table` has the surfaces and the slabs of the geometry that was searched."""
    modules, own = found.legs.surface_of, LegVolume(*found.volumes)
    kind, size = np.full((len(modules), 1), float(Kind.plane)), np.zeros((len(modules), 1))
    columns: dict[str, Array] = dict(zip(Placement._fields, (kind, own.center, own.u, own.v, size), strict=True))
    others = np.flatnonzero(modules != FACE)
    for name, column in columns.items():
        column[others] = getattr(table, name)[modules[others]]
    legs = found.legs._replace(surface_of=np.arange(len(modules)))
    return dataclasses.replace(table, **columns, **legs._asdict(), volume=own.material, module_of=modules)


def rows_without_derivatives(plan: Plan, legs: Targets, found: SearchResult, parameters: Array) -> dict[str, Array]:
    """`parameters` are those that the tracks started with."""
    is_row = legs.row_of >= 0
    surface = read_surface(lambda name: list(getattr(legs, name)[is_row].T))
    return rows_of_states(plan, surface, found.states, to_host(parameters), found.rows.track)


@functools.lru_cache(maxsize=4)
def _names(tree: VolumeTree) -> np.ndarray:
    return np.array([volume.name for volume in tree.logicals], object)


def volume_rows(parts: Parts, found: SearchResult) -> VolumeRows:
    assert parts.volumes is not None
    legs, on_face = LegVolume(*found.volumes), found.rows.surface == FACE
    with_row = np.flatnonzero(found.legs.row_of >= 0)
    on_faces = with_row[on_face]
    number, entered = np.take(legs.number, on_faces), np.take(legs.entered, on_faces)
    ids = np.where(entered >= 0, entered, number).astype(np.uint64) + np.uint64(parts.volumes.first_id)
    return VolumeRows(
        on_face, ids, entered >= 0, _names(parts.volumes).take(np.take(legs.logical, with_row).astype(np.intp))
    )


def row_surfaces(legs: Targets, states: np.ndarray | None) -> Surface:
    """`states` are given if a row may be on a path length or a point."""
    kind, center, u, v, size = (getattr(legs, name)[legs.row_of >= 0] for name in Placement._fields)
    surface = Surface(kind[:, 0].astype(int), center, u, v, size[:, 0])
    return surface if states is None else as_planes(surface, states[:, :3], states[:, 3:])
