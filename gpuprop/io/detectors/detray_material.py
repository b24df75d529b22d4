"""detray's two files of material: homogeneous slabs and rods, and maps."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from gpuprop.detector.parts import NO_MATERIAL, Axis, Coordinate, SurfaceMaterial
from gpuprop.errors import InputError
from gpuprop.io.detectors.detray_surfaces import SHAPES, DetraySurface
from gpuprop.io.detectors.document import Document
from gpuprop.io.detectors.slabs import Slabs
from gpuprop.surfaces.frame import Kind

POLAR, CARTESIAN, CONCENTRIC, CYLINDRICAL, SLAB, ROD = 0, 1, 3, 4, 6, 7
VOLUME_GRIDS = (2, 5)
# The kinds of surface that each type of grid can lie on, and its coordinates.
GRIDS = {
    POLAR: ((Kind.disc, Kind.plane), (Coordinate.r, Coordinate.phi)),
    CARTESIAN: ((Kind.plane,), (Coordinate.x, Coordinate.y)),
    CONCENTRIC: ((Kind.cylinder,), (Coordinate.phi, Coordinate.z)),
    CYLINDRICAL: ((Kind.cylinder,), (Coordinate.phi, Coordinate.z)),
}
TYPES_BY_TAG = {"homogeneous_material": {SLAB, ROD}, "material_maps": set(GRIDS)}
OVERFLOWS, CLAMPS, WRAPS = range(3)
MISMATCH = "it does not fit the geometry"


def _material(slab: Document, slabs: Slabs) -> int:
    x0, _, a, z, _, molar_density, _ = slab["material"]["params"]
    return slabs.material(x0, a, z, molar_density)


def _uniform(entry: Document, surface: DetraySurface, slabs: Slabs) -> SurfaceMaterial | None:
    name = {SLAB: "slab", ROD: "rod"}[entry["type"]]
    if (name == "rod") != (surface.kind == Kind.line):
        raise InputError(f"{MISMATCH}: it puts a {name} on {surface}, which is a {Kind(surface.kind).name}")
    return slabs.uniform(entry["thickness"], _material(entry, slabs))


def _axis(given: Document, coordinate: Coordinate, count: int, scale: float) -> Axis:
    """`count` is the number of bins that the grid lists along it, with those for overflow."""
    bounds, edges = given["bounds"], np.array(given["edges"], float) / scale
    inner = count - {OVERFLOWS: 2, CLAMPS: 0, WRAPS: 0}[bounds]
    if {0: True, 1: False}[given["binning"]]:
        low, high = edges
        edges = np.linspace(low, high, max(inner, 0) + 1)
    if given["bins"] not in (inner, count) or inner < 1 or edges.shape != (inner + 1,):
        raise InputError(f"an axis has {given['bins']} bins, which does not agree with its edges or its content")
    if not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise InputError("the edges of an axis must be finite, and ascend")
    if bounds == OVERFLOWS:
        edges = np.array([2 * edges[0] - edges[1], *edges, 2 * edges[-1] - edges[-2]])
    return Axis(coordinate, edges, bounds == WRAPS)


def _binned(grid: Document, surface: DetraySurface, slabs: Slabs) -> SurfaceMaterial | None:
    grid_type, bins = grid["grid_link"]["type"], grid["bins"]
    kinds, coordinates = GRIDS[grid_type]
    if surface.kind not in kinds:
        raise InputError(
            f"{MISMATCH}: it puts a {kinds[0].name}'s map on {surface}, which is a {Kind(surface.kind).name}"
        )
    indices = [tuple(each["loc_index"]) for each in bins]
    rows, columns = (np.max(indices, axis=0) + 1).tolist()
    if not len(set(indices)) == len(indices) == rows * columns or np.min(indices) < 0:
        raise InputError(f"the map of {surface} does not list each of its bins once")
    thickness, material = np.zeros((rows, columns)), np.full((rows, columns), NO_MATERIAL)
    for index, each in zip(indices, bins, strict=True):
        if each["content"]:
            (slab,) = each["content"]
            thickness[index], material[index] = slab["thickness"], _material(slab, slabs)
    if not (np.isfinite(thickness) & (thickness >= 0))[material != NO_MATERIAL].all():
        raise InputError(f"the map of {surface} has a thickness that is negative or not finite")
    thickness[material == NO_MATERIAL] = 0.0
    first, second = grid["axes"]
    scale = surface.radius if grid_type == CYLINDRICAL else 1.0  # that grid's first axis is the arc
    axes = _axis(first, coordinates[0], rows, scale), _axis(second, coordinates[1], columns, 1.0)
    return SurfaceMaterial(axes, thickness, material) if thickness.any() else None


def _entries(document: Document, unused: Counter[str]) -> Iterator[tuple[int, int, Document]]:
    """Each slab, rod or map, with the index of its volume, and of its surface in that volume."""
    data = document["data"]
    if document["header"]["common"]["tag"] == "homogeneous_material":
        for volume in data["volumes"] if data else ():
            for key in ("surface_material", "material_slabs", "material_rods"):
                yield from ((volume["volume_link"], entry["surface_idx"], entry) for entry in volume.get(key) or ())
        return
    for volume in data["grids"] if data else ():
        for grid in volume["grid_data"] or ():
            if grid["grid_link"]["type"] in VOLUME_GRIDS:
                unused["maps of a volume's material"] += 1
            else:
                yield volume["volume_link"], grid["owner_link"], grid


def read_layers(
    document: Document, surfaces: Sequence[DetraySurface], slabs: Slabs, unused: Counter[str]
) -> dict[int, SurfaceMaterial | None]:
    """The layers by their surface's row. What is left out is counted in `unused`."""
    tag = document["header"]["common"]["tag"]
    read = _uniform if tag == "homogeneous_material" else _binned
    rows = {(surface.volume, surface.local_index): row for row, surface in enumerate(surfaces)}
    layers: dict[int, SurfaceMaterial | None] = {}
    for volume, index, entry in _entries(document, unused):
        if (row := rows.get((volume, index))) is None:
            raise InputError(f"{MISMATCH}, which has no surface {index} in volume {volume}")
        if row in layers:
            raise InputError(f"it gives the material of {surfaces[row]} twice")
        layers[row] = read(entry, surfaces[row], slabs) if surfaces[row].shape_id in SHAPES else None
    expected = {row for row, surface in enumerate(surfaces) if surface.material_type in TYPES_BY_TAG[tag]}
    if expected and (odd := expected ^ layers.keys()):
        raise InputError(
            f"{MISMATCH}: the two disagree on whether {len(odd):,} surfaces have material, such as {surfaces[min(odd)]}"
        )
    return layers
