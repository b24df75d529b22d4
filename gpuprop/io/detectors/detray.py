"""detray's JSON: a geometry, and a file of its material."""

from collections import Counter
from collections.abc import Sequence

from gpuprop.detector.bounds import BOUNDLESS, Shape
from gpuprop.detector.parts import UNKNOWN_KIND, Parts, SurfaceMaterial
from gpuprop.errors import InputError, warn
from gpuprop.io.detectors.detray_material import TYPES_BY_TAG, read_layers
from gpuprop.io.detectors.detray_portals import Walls, join_portals
from gpuprop.io.detectors.detray_surfaces import Sheet, Use, check_frames, read_sheet, shape_of
from gpuprop.io.detectors.document import Document, expecting, load_document, warn_of_unused
from gpuprop.io.detectors.listing import Entry, parts_from
from gpuprop.io.detectors.slabs import Slabs
from gpuprop.io.files import FilePath, blaming
from gpuprop.surfaces.frame import Kind


def is_detray(document: Document) -> bool:
    header = document.get("header")
    return isinstance(header, dict) and isinstance(header.get("common"), dict) and "tag" in header["common"]


def _sheets(document: Document) -> list[Sheet]:
    if (tag := document["header"]["common"]["tag"]) != "geometry":
        remedy = ", and this one as its material" if tag in TYPES_BY_TAG else ""
        raise InputError(f"it holds detray's {tag}, and no surfaces; give the geometry file as the detector{remedy}")
    volumes = document["data"]["volumes"] if document["data"] else []
    if len({volume["index"] for volume in volumes}) < len(volumes):
        raise InputError("two of its volumes have the same index")
    sheets = [
        read_sheet(volume["index"], place, surface)
        for volume in volumes
        for place, surface in enumerate(volume["surfaces"])
    ]
    if not sheets:
        raise InputError("it has no surfaces")
    check_frames(sheets)
    return sheets


def _layers(path: FilePath, name: str, sheets: Sequence[Sheet], slabs: Slabs) -> dict[int, SurfaceMaterial]:
    with blaming(path), expecting("detray's material"):
        document = load_document(path)
        if document is None or not is_detray(document) or document["header"]["common"]["tag"] not in TYPES_BY_TAG:
            raise InputError("a detray geometry takes its material from detray's homogeneous_material or material_maps")
        if (own := document["header"]["common"].get("detector")) != name:
            raise InputError(f"it is the material of the detector '{own}', but the geometry is that of '{name}'")
        unused: Counter[str] = Counter()
        layers = read_layers(document, sheets, slabs, unused)
    warn_of_unused(path, unused)
    known = set().union(*TYPES_BY_TAG.values())
    if missing := sum(sheet.material_type in known and row not in layers for row, sheet in enumerate(sheets)):
        warn(f"{path}: {missing:,} surfaces are left without material, since theirs is in detray's other kind of file")
    return {row: layer for row, layer in layers.items() if layer is not None}


def _warn_of_walls(path: FilePath, walls: Walls) -> None:
    if walls.disputed:
        warn(
            f"{path}: two volumes give different material to the portal between them ({walls.disputed:,} portals); "
            "that of the volume further from the origin is used"
        )
    if walls.unresolved:
        warn(
            f"{path}: {walls.unresolved:,} portals lie in the plane of another whose outline cannot be compared with "
            "theirs; where they overlap, the material of both counts"
        )


def _entry(row: int, sheet: Sheet, shape: Shape, layer: SurfaceMaterial | None) -> Entry:
    x, y, z = sheet.axes
    v = z if sheet.kind in (Kind.cylinder, Kind.line) else y
    ignored = not shape or (sheet.use == Use.portal and layer is None)
    frame = sheet.kind, sheet.center, x, v, sheet.radius
    return Entry(row, *frame, sheet.use == Use.sensitive, shape or BOUNDLESS, None if ignored else layer, ignored)


def read_detray(document: Document, path: FilePath, material_file: FilePath | None = None) -> Parts:
    with expecting("detray's geometry"):
        sheets = _sheets(document)
        shapes = [shape_of(sheet) for sheet in sheets]
    warn_of_unused(path, {"surfaces of other shapes": sum(sheet.kind == UNKNOWN_KIND for sheet in sheets)})
    slabs, name = Slabs(), document["header"]["common"].get("detector")
    layers = {} if material_file is None else _layers(material_file, name, sheets, slabs)
    material_table = slabs.material_table()
    walls = join_portals(sheets, layers, material_table.properties.radiation_length)
    _warn_of_walls(material_file or path, walls)
    # A portal that is cut away whole keeps its outline, but loses its material.
    entries = [
        _entry(row, sheet, walls.shapes.get(row) or shape, layers.get(row) if walls.shapes.get(row, shape) else None)
        for row, (sheet, shape) in enumerate(zip(sheets, shapes, strict=True))
    ]
    return parts_from(entries, material_table)
