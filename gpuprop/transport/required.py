"""The surfaces that navigated tracks must cross in turn: those of their hits, and then a target."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from gpuprop.backends.targets import Targets
from gpuprop.basics.algebra import Vec
from gpuprop.basics.arrays import Array, to_host
from gpuprop.basics.records import leaves
from gpuprop.detector.bounds import ENDLESS
from gpuprop.detector.geometry import Geometry, Role
from gpuprop.formulae.leg import read_surface
from gpuprop.formulae.required import Required
from gpuprop.surfaces.kinds import by_kind

ANY_CROSSING = 1e30  # the window of a target, whose bounds do not count


class HitModules(NamedTuple):
    """Each track's hits in order, track by track."""

    module: np.ndarray  # a row of the detector's tables
    counts: np.ndarray  # of each track
    window: float = 0.0  # mm beyond the bounds, within which the first crossing is taken at once
    most_turns: float = np.inf  # from one hit to the next


class RequiredSurfaces(NamedTuple):
    table: np.ndarray  # a Required in each row
    first: np.ndarray  # for each track, or once for all
    counts: np.ndarray


def required_surfaces(
    hits: HitModules | None, target: np.ndarray | None, start: np.ndarray | None = None
) -> RequiredSurfaces:
    """`target` holds each track's module, or one for all.

    `start` holds the module that each track starts on outside its bounds, or -1. That crossing counts however far out
    it is, if it is the track's first hit, or if no hits are given.
    """
    if hits is None and start is not None:
        hits = HitModules(start[start >= 0], (start >= 0).astype(np.int64))
    if hits is None:
        module: np.ndarray = np.zeros(1) if target is None else target
        window, counts = np.full(len(module), ANY_CROSSING), np.full(len(module), int(target is not None))
    else:
        module, window, counts = hits.module, np.full(len(hits.module), hits.window), hits.counts
        if start is not None:
            first = (np.cumsum(counts) - counts)[counts > 0]
            window[first[module[first] == start[counts > 0]]] = ANY_CROSSING
        if target is not None:
            ends = np.cumsum(counts)
            module, window, counts = np.insert(module, ends, target), np.insert(window, ends, ANY_CROSSING), counts + 1
    table = np.zeros((max(len(module), 1), len(Required._fields)))
    table[: len(module)] = np.column_stack(Required(module, window, np.full(len(module), ENDLESS)))
    return RequiredSurfaces(table, np.cumsum(counts) - counts, counts)


@functools.lru_cache(maxsize=1)  # a fit sends chunk after chunk to one target
def with_targets(geometry: Geometry, table: Targets, added: Targets) -> tuple[Geometry, Targets]:
    """A detector's tables with more surfaces after its own, which only a track that is sent there crosses.

    `table` holds the detector for the transport, and `added` the new surfaces with their own table of materials.
    """
    names = ("kind", "center", "u", "v", "size")
    (count,) = np.broadcast_shapes(*(len(getattr(added, name)) for name in (*names, "layer", "thickness")))

    def rows(name: str) -> np.ndarray:
        return np.broadcast_to(to_host(getattr(added, name)), (count, getattr(added, name).shape[1]))

    placement = read_surface(lambda name: list(rows(name).T))
    axis: Vec = by_kind(np, placement, lambda frame: frame.axis())
    layer_map, materials = np.zeros(count, int), table.materials
    if added.has_layers:
        layer_map, maps = len(geometry.layer_maps) + np.arange(count), geometry.layer_maps[[0] * count]
        maps[:, -1] = len(geometry.layer) + np.arange(count)  # each has one bin, which is its own slab
        geometry = dataclasses.replace(
            geometry,
            layer_maps=np.vstack([geometry.layer_maps, maps]),
            thickness=np.vstack([geometry.thickness, rows("thickness")]),
            layer=np.vstack([geometry.layer, np.where(rows("layer") > 0, rows("layer") + len(materials), 0.0)]),
        )
        materials = np.vstack([materials, added.materials])
    modules = np.column_stack(np.broadcast_arrays(*leaves([placement, axis]), Role.target, 0.0, 0.0, layer_map))
    columns: dict[str, Array] = {name: np.vstack([getattr(table, name), rows(name)]) for name in names}
    return (
        dataclasses.replace(geometry, modules=np.vstack([geometry.modules, modules])),
        dataclasses.replace(table, **columns, materials=materials),
    )
