"""The parts of a detector, from the user's own surfaces and volumes."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpuprop.basics.arrays import to_host
from gpuprop.detector.bounds import Patch, Shape, ring, sector, strip
from gpuprop.detector.parts import Parts, SurfaceMaterial, as_ids, no_surfaces
from gpuprop.detector.shapes import cone
from gpuprop.errors import InputError, check_type, warn
from gpuprop.materials.catalogue import UNKNOWN, as_catalogue, rows_of_names
from gpuprop.materials.material import Material, find_material
from gpuprop.materials.table import tabulate_materials
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.frame import follows_track
from gpuprop.surfaces.surface import as_bounds, material_codes
from gpuprop.surfaces.table import join
from gpuprop.volumes.simple import Volume, tree_of
from gpuprop.volumes.tree import VolumeTree

NO_BOUNDS = (-math.inf, math.inf, -math.inf, math.inf)
WIDEST = 8.0  # rad: a full turn that was rounded up, as in (-4, 4)
TURNS_AS_ANGLES = ((-math.pi, math.pi), (0, math.tau), (-180, 180), (0, 360))


def parts_by_hand(
    surfaces: Any, geometry_id: Any, sensitive: Any, materials: Any, volumes: Iterable[Volume]
) -> tuple[Parts, np.ndarray | None]:
    """From the arguments of Detector. Also gives the surfaces' bounds, if there are any surfaces."""
    surfaces, tree = _listed(surfaces), tree_of(volumes, as_catalogue(materials))
    if tree is None or any(surface.count != 0 for surface in surfaces):
        parts, bounds = parts_from_surfaces(surfaces, geometry_id, sensitive, materials)
        return with_volumes(parts, tree), bounds
    if any(given is not None and np.size(given) for given in (geometry_id, sensitive)):
        raise InputError("geometry_id and sensitive are for surfaces, and this detector has only volumes")
    return no_surfaces(tree), None


def with_volumes(parts: Parts, tree: VolumeTree | None) -> Parts:
    if tree is not None:
        ids = parts.geometry_id
        if len(taken := ids[(ids >= tree.first_id) & (ids <= tree.first_id + len(tree))]):
            raise InputError(f"the geometry_id {taken[0]} is kept for the volumes; give the surface another")
    return parts._replace(volumes=tree)


def parts_from_surfaces(surfaces: Any, geometry_id: Any, sensitive: Any, materials: Any) -> tuple[Parts, np.ndarray]:
    """Also gives each row's bounds, as Surface has them."""
    whole, bounds, resolution, stereo = _joined(_listed(surfaces))
    count = len(bounds)
    if follows_track(whole.kind).any():
        raise InputError(
            "a detector holds planes, discs, cylinders, cones and lines; a path length has no place in space"
        )
    if (whole.volume != "").any():
        raise InputError(
            "a detector's surfaces take no volume, since their order is not known; "
            "give navigate the material= that fills the detector, or give them a layer and a thickness"
        )
    ids = np.arange(count, dtype=np.uint64) if geometry_id is None else np.atleast_1d(as_ids(to_host(geometry_id)))
    if ids.shape != (count,):
        raise InputError(f"geometry_id must have one id for each of the {count} surfaces, not the shape {ids.shape}")
    center, u, v, size = (to_host(column) for column in (whole.center, whole.u, whole.v, whole.size))
    shapes = _shapes(whole.kind, size, bounds)
    layers, named = _layers(whole, materials)
    flags, material_table = _flags(sensitive, count), tabulate_materials(named)
    parts = Parts(
        ids, whole.kind, center, u, v, size, flags, shapes, layers, material_table, np.zeros(count, bool), named
    )
    return parts._replace(resolution=resolution, stereo=stereo), bounds


def _listed(given: Surface | Iterable[Surface]) -> list[Surface]:
    if isinstance(given, str) or not isinstance(given, Surface | Volume | Iterable):
        raise InputError(f"a detector is made of a list of surfaces, not {given!r:.60}; read_detector reads a file")
    surfaces = [given] if isinstance(given, Surface | Volume) else list(given)
    for surface in surfaces:
        if isinstance(surface, Volume):
            raise InputError(f"a {type(surface).__name__} is no surface; give it as Detector(surfaces, volumes=[...])")
        check_type(
            "each surface of a detector", surface, Surface, "a Plane, Disc, Cylinder, ConeSurface, Line or Surface"
        )
    return surfaces


def _joined(surfaces: list[Surface]) -> tuple[Surface, np.ndarray, np.ndarray, np.ndarray]:
    """All rows as one surface, and their bounds, resolutions and stereo angles."""
    counts = [1 if surface.count is None else surface.count for surface in surfaces]
    if not sum(counts):
        raise InputError("a detector needs at least one surface or volume")
    whole = join(surfaces, counts)

    def column(name: str, default: tuple[float, ...]) -> np.ndarray:
        values = np.tile(default, (sum(counts), 1))
        for surface, count, end in zip(surfaces, counts, np.cumsum(counts), strict=True):
            if (own := getattr(surface, name)) is not None:
                values[end - count : end] = own
        return values

    bounds = as_bounds(column("bounds", NO_BOUNDS))
    return whole, bounds, column("resolution", (math.nan, math.nan)), column("stereo", (0.0, 0.0))


def _flags(sensitive: Any, count: int) -> np.ndarray:
    flags = np.asarray(True if sensitive is None else to_host(sensitive))
    if flags.dtype.kind not in "biu" or flags.shape not in ((), (count,)) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"sensitive must be True or False, for all surfaces or for each of the {count}")
    return np.broadcast_to(flags, count).astype(bool)


def _layers(whole: Surface, materials: Any) -> tuple[list[SurfaceMaterial | None], list[Material | None]]:
    coded, catalogue = material_codes(whole)[0], as_catalogue(materials)
    table = rows_of_names(coded.palette, None, catalogue)
    rows, thickness = table.as_layer[coded.codes].astype(int), to_host(whole.thickness)
    if (rows == UNKNOWN).any():
        find_material(str(whole.layer[rows == UNKNOWN][0]), catalogue)  # which says what is wrong with the name
    if not np.isfinite(thickness).all():
        raise InputError(f"a layer's thickness must be finite (row {np.argmin(np.isfinite(thickness))})")
    slabs = list(zip(thickness.tolist(), rows.tolist(), strict=True))
    distinct = {slab: SurfaceMaterial((), np.array(slab[0]), np.array(slab[1])) for slab in set(slabs) if all(slab)}
    return [distinct.get(slab) for slab in slabs], table.materials


def _shapes(kinds: np.ndarray, sizes: np.ndarray, bounds: np.ndarray) -> list[Shape]:
    known: dict[tuple[Any, ...], Shape] = {}
    shapes = []
    for row, key in enumerate(zip(kinds.tolist(), sizes.tolist(), *bounds.T.tolist(), strict=True)):
        if key not in known:
            try:
                known[key] = (_patch(key[0], key[1], key[2:4], key[4:]),)
            except InputError as error:
                raise InputError(f"{error} (row {row})") from None
        shapes.append(known[key])
    return shapes


def _patch(kind: int, size: float, l0: tuple[float, ...], l1: tuple[float, ...]) -> Patch:
    if kind == Kind.plane:
        return *_between(*l0, x=1), *_between(*l1, y=1)
    if kind == Kind.line:
        return *_between(*l0, l0=1), *_between(*l1, z=1)
    if kind == Kind.cylinder:
        return *_between(*l1, z=1), *_arc(l0[0], l0[1], size)
    if kind == Kind.cone:
        return *cone(size, *l1), *_wedge("cone", *l0)
    if l0[1] <= 0:
        raise InputError("a disc's bounds are (r from, r to, phi from, phi to), and these hold no positive r")
    return *((ring(l0[0], l0[1]),) if l0[0] > 0 or l0[1] < math.inf else ()), *_wedge("disc", *l1)


def _between(low: float, high: float, **along: float) -> Patch:
    return () if low == -math.inf and high == math.inf else (strip(low, high, **along),)


def _wedge(owner: str, low: float, high: float) -> Patch:
    if _are_degrees(low, high, 1.0):
        raise InputError(f"a {owner}'s bounds on phi are in radians, but {low:g} to {high:g} looks like degrees")
    return _angles(low, high, 0.0)


def _arc(low: float, high: float, radius: float) -> Patch:
    meaning = "a cylinder's first two bounds are arcs in mm, the radius times phi in radians"
    if _are_degrees(low, high, radius):
        raise InputError(f"{meaning}, but {low:g} to {high:g} on a radius of {radius:g} looks like degrees")
    patch = _angles(low / radius, high / radius, radius)
    if patch and any(math.dist((low, high), turn) < 0.01 for turn in TURNS_AS_ANGLES):
        warn(f"{meaning}, so {low:g} to {high:g} is no full turn; for that, give -inf and inf")
    return patch


def _are_degrees(low: float, high: float, per_radian: float) -> bool:
    """Whether limits would suit degrees, and go well beyond a turn as they are. A full turn in either unit passes."""
    low, high = (limit if math.isfinite(limit) else 0.0 for limit in (low, high))
    if high - low >= 360 or max(-low, high) > 360:
        return False
    low, high = low / per_radian, high / per_radian
    if all(abs(math.remainder(limit, math.pi)) < 1e-6 for limit in (low, high)):  # such as -2 pi to 2 pi
        return False
    return high - low > WIDEST or max(-low, high) > 2 * math.tau


def _angles(low: float, high: float, radius: float) -> Patch:
    """A range may run across the seam at pi. An infinite limit stands for that seam."""
    low, high = -math.pi if low == -math.inf else low, math.pi if high == math.inf else high
    if low >= high:
        raise InputError("the bounds hold no angle between -pi and pi")
    return sector((low + high) / 2, (high - low) / 2, radius)
