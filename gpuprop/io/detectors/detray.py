"""detray's JSON: a geometry, and a file of its material.

The files are those of detray 0.111 or 0.83. The material is either the ``homogeneous_material`` or the
``material_maps``, and a warning counts the surfaces whose material is in the other. The ``surface_grids`` are not
needed. A ``geometry_id`` is detray's own index, which counts through the file from 0. Rectangles, trapezoids, rings,
annuli, cylinders, straws and drift cells are read. A surface is the union of its masks, and a rod's thickness is its
radius. Other shapes and maps of volume material are left out, with a warning.

Two neighbouring volumes each list the portal between them, but its material counts once. The copy of the volume further
from the origin is taken, as detray does for an outgoing track, but here in both directions. Where only one copy has
material, that one counts. Overlapping portals other than cylinders, concentric rings, aligned rectangles and identical
shapes both count, with a warning.
"""

from collections import Counter
from collections.abc import Sequence

from gpuprop.detector.bounds import BOUNDLESS, Shape
from gpuprop.detector.parts import UNKNOWN_KIND, Parts, SurfaceMaterial
from gpuprop.errors import InputError, warn
from gpuprop.io.detectors.detray_material import TYPES_BY_TAG, read_layers
from gpuprop.io.detectors.detray_portals import join_portals
from gpuprop.io.detectors.detray_surfaces import DetraySurface, SurfaceType, check_frames, read_surface, shape_of
from gpuprop.io.detectors.document import Document, expecting, load_document, warn_of_unused
from gpuprop.io.detectors.slabs import Slabs
from gpuprop.io.detectors.surface_rows import SurfaceRow, parts_from
from gpuprop.io.files import FilePath, blaming
from gpuprop.surfaces.frame import Kind


def is_detray(document: Document) -> bool:
    header = document.get("header")
    return isinstance(header, dict) and isinstance(header.get("common"), dict) and "tag" in header["common"]


def _surfaces(document: Document) -> list[DetraySurface]:
    if (tag := document["header"]["common"]["tag"]) != "geometry":
        remedy = ", and this one as its material" if tag in TYPES_BY_TAG else ""
        raise InputError(f"it holds detray's {tag}, and no surfaces; give the geometry file as the detector{remedy}")
    volumes = document["data"]["volumes"] if document["data"] else []
    if len({volume["index"] for volume in volumes}) < len(volumes):
        raise InputError("two of its volumes have the same index")
    surfaces = [
        read_surface(volume["index"], index, node)
        for volume in volumes
        for index, node in enumerate(volume["surfaces"])
    ]
    if not surfaces:
        raise InputError("it has no surfaces")
    check_frames(surfaces)
    return surfaces


def _layers(path: FilePath, name: str, surfaces: Sequence[DetraySurface], slabs: Slabs) -> dict[int, SurfaceMaterial]:
    with blaming(path), expecting("detray's material"):
        document = load_document(path)
        if document is None or not is_detray(document) or document["header"]["common"]["tag"] not in TYPES_BY_TAG:
            raise InputError("a detray geometry takes its material from detray's homogeneous_material or material_maps")
        if (own := document["header"]["common"].get("detector")) != name:
            raise InputError(f"it is the material of the detector '{own}', but the geometry is that of '{name}'")
        unused: Counter[str] = Counter()
        layers = read_layers(document, surfaces, slabs, unused)
    warn_of_unused(path, unused)
    known = set().union(*TYPES_BY_TAG.values())
    if missing := sum(surface.material_type in known and row not in layers for row, surface in enumerate(surfaces)):
        warn(f"{path}: {missing:,} surfaces are left without material, since theirs is in detray's other kind of file")
    return {row: layer for row, layer in layers.items() if layer is not None}


def _surface_row(row: int, surface: DetraySurface, shape: Shape, layer: SurfaceMaterial | None) -> SurfaceRow:
    x, y, z = surface.axes
    frame = surface.kind, surface.center, x, z if surface.kind in (Kind.cylinder, Kind.line) else y, surface.radius
    sensitive = surface.type == SurfaceType.sensitive
    ignored = not shape or (surface.type == SurfaceType.portal and layer is None)
    return SurfaceRow(row, *frame, sensitive, shape or BOUNDLESS, None if ignored else layer, ignored)


def read_detray(document: Document, path: FilePath, material_file: FilePath | None = None) -> Parts:
    with expecting("detray's geometry"):
        surfaces = _surfaces(document)
        shapes = [shape_of(surface) for surface in surfaces]
    warn_of_unused(path, {"surfaces of other shapes": sum(surface.kind == UNKNOWN_KIND for surface in surfaces)})
    slabs, name = Slabs(), document["header"]["common"].get("detector")
    layers = {} if material_file is None else _layers(material_file, name, surfaces, slabs)
    material_table = slabs.material_table()
    portals = join_portals(surfaces, layers, material_table.properties.radiation_length, material_file or path)
    for row, remainder in portals.items():
        if remainder:
            shapes[row] = remainder
        else:  # a portal that is cut away whole keeps its bounds, but loses its material
            del layers[row]
    entries = [_surface_row(row, surface, shapes[row], layers.get(row)) for row, surface in enumerate(surfaces)]
    return parts_from(entries, material_table)
