"""The public Detector, and functions for the package to read its private tables."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xxhash
from numpy.typing import ArrayLike

from gpuprop.basics.arrays import Array, as_floats, to_host
from gpuprop.basics.records import leaves
from gpuprop.detector.checks import checked
from gpuprop.detector.from_surfaces import parts_by_hand
from gpuprop.detector.geometry import Geometry
from gpuprop.detector.moving import as_corrections, moved_parts
from gpuprop.detector.parts import UNKNOWN_KIND, Parts, SurfaceMaterial, all_materials, as_ids, joined_tables
from gpuprop.detector.tabulate import bound_table, layer_tables, tabulate, with_vacuum
from gpuprop.errors import InputError, check_assignable
from gpuprop.materials.catalogue import NO_CATALOGUE, as_catalogue
from gpuprop.materials.material import Material, find_material
from gpuprop.materials.table import MaterialTable, tabulate_materials
from gpuprop.surfaces import Kind, Surface
from gpuprop.surfaces.table import SurfaceTable, table_of
from gpuprop.volumes.simple import Volume, listed_volumes


class Detector:
    """Bounded surfaces with their material, and solid volumes, for ``navigate``. It never changes once it is made.

    surfaces: a list of surfaces, each of one row or of many, or one surface of many rows. Their ``layer`` and
        ``thickness`` are the material; on a ``Line`` that is a rod, and the thickness is its radius. The ``resolution``
        and ``stereo`` of the sensitive ones say what they measure.
    geometry_id: a whole number for each row, by default 0, 1, ...
    sensitive: whether a crossing is a hit, for all rows or for each. By default every one is.
    materials: the user's own materials by name, for layers and volumes that name them.
    volumes: a list of ``Box``, ``Tube`` and ``Cone``. Where two overlap, the later one counts. Their ids count up from
        2**62 + 1. With volumes, there need be no surfaces.

    The attribute ``geometry_id`` is in ascending order, and ``sensitive`` matches it. ``surfaces(geometry_id)`` gives
    the surfaces back.

    A range of angles in ``bounds`` may run across pi. Limits that look like degrees are refused, and a cylinder's that
    look like a full turn in radians get a warning. Other angles on a cylinder cannot be told from the arc in mm that it
    needs.

    >>> barrel = gp.Cylinder((0, 0, 0), (0, 0, 1), [30, 70], bounds=(-np.inf, np.inf, -400, 400))
    >>> detector = gp.Detector(barrel, geometry_id=[11, 12])
    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], charge=1)
    >>> gp.navigate(tracks, detector, field="2T", backend="numpy").geometry_id.tolist()
    [11, 12]
    """

    _materials: Mapping[str, Material] = NO_CATALOGUE
    _volumes: tuple[Volume, ...] = ()

    def __init__(
        self,
        surfaces: Surface | Iterable[Surface] = (),
        geometry_id: ArrayLike | None = None,
        sensitive: ArrayLike | None = None,
        *,
        materials: Mapping[str, Material] | None = None,
        volumes: Volume | Iterable[Volume] | None = None,
    ) -> None:
        self._volumes = listed_volumes(volumes)
        parts, bounds = parts_by_hand(surfaces, geometry_id, sensitive, materials, self._volumes)
        self._set_parts(checked(parts), bounds)
        self._materials = as_catalogue(materials)

    def __setattr__(self, name: str, value: Any) -> None:
        check_assignable(self, name, (), "a detector never changes, so build another")
        super().__setattr__(name, value)

    def _set_parts(self, parts: Parts, bounds: np.ndarray | None) -> None:
        self._parts, self._bounds, self._order = parts, bounds, np.argsort(parts.geometry_id)
        self._ids, self._sensitive = parts.geometry_id[self._order], parts.sensitive[self._order]
        self._ids.flags.writeable = self._sensitive.flags.writeable = False  # a change would not reach navigation

    @property
    def geometry_id(self) -> np.ndarray:
        """The surfaces' ids in ascending order, as read-only uint64 of shape (N,)."""
        return self._ids

    @property
    def sensitive(self) -> np.ndarray:
        """Whether each surface of ``geometry_id`` is sensitive, of shape (N,)."""
        return self._sensitive

    @property
    def materials(self) -> Mapping[str, Material]:
        """Those that the constructor was given."""
        return self._materials

    @property
    def volumes(self) -> tuple[Volume, ...]:
        """Those that the constructor was given. The volumes of a file are not listed."""
        return self._volumes

    def __getstate__(self) -> dict[str, Any]:
        given = {"materials": dict(self._materials), "volumes": self._volumes}
        return {"parts": self._parts._asdict(), "bounds": self._bounds, **given}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_parts(Parts(**state["parts"]), state["bounds"])
        self._materials = as_catalogue(state.get("materials"))
        self._volumes = state.get("volumes", ())

    def __len__(self) -> int:
        return len(self._order)

    def __repr__(self) -> str:
        codes, counts = np.unique(self._parts.kind, return_counts=True)
        names = ("other" if code == UNKNOWN_KIND else Kind(code).name for code in codes)
        kinds = ", ".join(f"{count} {name}{'s' * int(count > 1)}" for name, count in zip(names, counts, strict=True))
        layered = sum(each is not None for each in self._parts.layers)
        contents = [f"{kinds}: {self.sensitive.sum()} sensitive, {layered} with material"] if len(self) else []
        if (tree := self._parts.volumes) is not None:
            contents.append(f"{len(tree):,} volume{'s' * (len(tree) != 1)}")
        return f"<Detector of {'; '.join(contents)}>"

    def surfaces(self, geometry_id: ArrayLike, **material: Any) -> Surface:
        """The surface of one id, or the surfaces of an array of ids. Takes ``layer``, ``thickness`` and ``volume``.

        Without ``layer`` they have the layers that the detector was given by hand, but not those of a material map.
        They have their ``resolution`` and ``stereo``, if any surface of the detector has one.

        >>> barrel = gp.Cylinder((0, 0, 0), (0, 0, 1), [30, 70], bounds=(-np.inf, np.inf, -400, 400))
        >>> detector = gp.Detector(barrel, geometry_id=[11, 12])
        >>> detector.surfaces([12, 12, 11]).size.tolist()
        [70.0, 70.0, 30.0]
        """
        rows, parts = known_rows(self, geometry_id), self._parts
        if "layer" not in material and parts.named:
            layer, thickness = self._named_layers
            if thickness[rows].any():
                material = {"layer": layer[rows], "thickness": thickness[rows]} | material
        if self._bounds is not None:
            material.setdefault("bounds", self._bounds[rows])
        for name in ("resolution", "stereo"):
            if (column := getattr(parts, name)) is not None:
                material.setdefault(name, column[rows])
        columns = (parts.kind, parts.center, parts.u, parts.v, parts.size)
        return Surface(*(column[rows] for column in columns), **material)

    def moved(self, geometry_id: ArrayLike, corrections: ArrayLike) -> "Detector":
        """A new detector, in which the surfaces of these ids are shifted and turned with their bounds and material.

        corrections: (u, v, w, ru, rv, rw), of shape (K, 6) for K ids, or (6,) for all of them. The first three are
            shifts in mm along the surface's own u, v and w = u x v. The others are a rotation vector in radians about
            those axes, through its centre. All six refer to the axes before the move. On a cylinder or a line, v is
            the axis.

        >>> detector = gp.Detector(gp.Plane([(0, 0, 0), (0, 0, 50)], (1, 0, 0), (0, 1, 0)))
        >>> detector.moved(1, (0.5, 0, -2, 0, 0, 0.01)).surfaces(1).center.tolist()
        [0.5, 0.0, 48.0]
        """
        ids = np.atleast_1d(as_ids(to_host(geometry_id)))
        if ids.ndim != 1:
            raise InputError(f"geometry_id must be one id or a list of them, not of the shape {ids.shape}")
        parts = moved_parts(self._parts, known_rows(self, ids), as_corrections(ids, corrections))
        moved = object.__new__(Detector)
        moved._set_parts(checked(parts), self._bounds)
        moved._materials, moved._volumes = self._materials, self._volumes
        return moved

    @functools.cached_property
    def _named_layers(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's Material or None, and its thickness."""
        layer, thickness = np.full(len(self), None, object), np.zeros(len(self))
        named = dict(enumerate(self._parts.named))
        for row, slab in enumerate(self._parts.layers):
            if slab and not slab.axes and (material := named.get(int(slab.material))):
                layer[row], thickness[row] = material, slab.thickness
        return layer, thickness

    @functools.cached_property
    def _table(self) -> SurfaceTable:
        parts = self._parts
        return table_of(Surface(np.maximum(parts.kind, 0), parts.center, parts.u, parts.v, parts.size))

    @functools.cached_property
    def _geometry(self) -> Geometry:
        return tabulate(self._parts)

    @functools.cached_property
    def _material_table(self) -> MaterialTable:
        return with_vacuum(all_materials(self._parts))

    @functools.cached_property
    def _checksum(self) -> str:
        parts, digest = self._parts, xxhash.xxh3_128()
        columns = (parts.kind, parts.center, parts.u, parts.v, parts.size, parts.sensitive, parts.listed_only)
        volume_tables = (parts.volumes and self._geometry.volumes) or ()  # only volumes need the geometry built
        digest.update(parts.geometry_id.tobytes())
        for array in (
            *columns,
            *bound_table(parts.shapes),
            *layer_tables(parts.layers, parts.material_table),
            *leaves(all_materials(parts)),
            *volume_tables[:3],
        ):
            digest.update(f"{array.shape}".encode() + np.asarray(array, float).tobytes())
        digest.update(repr([each.name for each in parts.volumes.logicals]).encode() if parts.volumes else b"")
        return digest.hexdigest()


def detector_of(parts: Parts) -> Detector:
    detector = object.__new__(Detector)
    detector._set_parts(checked(parts), None)
    return detector


def parts_of(detector: Detector) -> Parts:
    """In the detector's order, which need not be that of its ids."""
    return detector._parts


def check_navigable(detector: Detector) -> None:
    """A detector that fails this still serves to name targets by their ids."""
    parts = detector._parts
    if not parts.volumes and ((parts.kind == UNKNOWN_KIND) | parts.listed_only).all():
        raise InputError(
            f"none of the detector's {len(detector)} surfaces can be crossed: each lacks usable bounds, is of an "
            "unknown type, or is neither sensitive nor has material; they serve only as targets for propagate"
        )


def rows_with_ids(detector: Detector, ids: np.ndarray) -> np.ndarray:
    """In the detector's order, with -1 for an id that it does not have."""
    known, order = detector._parts.geometry_id, detector._order
    if not len(order):
        return np.full(np.shape(ids), -1)
    rows = order[np.minimum(np.searchsorted(detector.geometry_id, ids), len(order) - 1)]
    return np.where(known[rows] == ids, rows, -1)


def known_rows(detector: Detector, geometry_id: ArrayLike) -> np.ndarray:
    """Likewise, but an id that names no usable surface is an error."""
    ids = as_ids(geometry_id)
    rows = rows_with_ids(detector, ids)
    if (absent := rows < 0).any():
        first, volumes = int(ids[absent].flat[0]), detector._parts.volumes
        fault = (
            "is that of a volume with no surface" if volumes and volumes.path_of(first) else "is not in the detector"
        )
        raise InputError(f"the geometry_id {first} {fault}")
    if (unusable := detector._parts.kind[rows] == UNKNOWN_KIND).any():
        raise InputError(f"the geometry_id {ids[unusable].flat[0]} is of a type that gpuprop does not have")
    return rows


def geometry_of(detector: Detector) -> Geometry:
    """The tables that navigation searches, built on first use."""
    return detector._geometry


def materials_of_geometry(detector: Detector) -> MaterialTable:
    """Row for row with Geometry.materials."""
    return detector._material_table


def surfaces_at(detector: Detector, rows: Array) -> Surface:
    """The surfaces of rows in the detector's order, without their bounds and their material."""
    return detector._table.surface(rows) if np.ndim(rows) else detector._table.whole()[int(rows)]


def checksum_of(detector: Detector) -> str:
    """A checksum of all that navigation depends on."""
    return detector._checksum


def measurement_checksum_of(detector: Detector) -> str:
    """A checksum of the resolutions and stereo angles, on which a fit depends and navigation does not."""
    parts, digest = detector._parts, xxhash.xxh3_128()
    for column in (parts.resolution, parts.stereo):
        digest.update(b"none" if column is None else np.nan_to_num(column).astype("<f8").tobytes())
    return digest.hexdigest()


def with_layer(parts: Parts, layer: str | Material | None, thickness: float | None) -> Parts:
    """One layer on every sensitive surface, in place of any that it had. With neither argument, nothing changes."""
    if (layer is None) != (thickness is None):
        raise InputError("a thin layer needs both layer and thickness")
    if layer is None:
        return parts
    material, depth = find_material(layer, {}), np.array(as_floats(thickness, "thickness"))
    if depth.ndim or not 0 <= depth < np.inf:
        raise InputError(f"thickness must be one finite number of mm that is not negative, not {thickness}")
    row = len(parts.material_table.properties.density)
    slab = SurfaceMaterial((), depth, np.array(row)) if material and depth else None
    return parts._replace(
        layers=[slab if sensitive else own for sensitive, own in zip(parts.sensitive, parts.layers, strict=True)],
        material_table=joined_tables(parts.material_table, tabulate_materials([material])),
        named=[*parts.named, *[None] * (row - len(parts.named)), material],
    )
