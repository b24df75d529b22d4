"""ACTS's trees of JSON or CBOR: surfaces, Gen3 geometries, and material maps of both versions."""

import itertools
from collections import Counter

from gpuprop.detector.bounds import BOUNDLESS
from gpuprop.detector.parts import UNKNOWN_KIND
from gpuprop.errors import InputError
from gpuprop.io.detectors.acts_bounds import BOUNDS, shape_of_bounds, size_of
from gpuprop.io.detectors.acts_material import units_of
from gpuprop.io.detectors.acts_surfaces import MAX_SKEW, ActsEntry, ActsFile, ActsSurface, frames_of
from gpuprop.io.detectors.document import Document
from gpuprop.io.detectors.ids import GeometryId, encode, identifier_of
from gpuprop.io.detectors.surface_rows import are_rigid
from gpuprop.surfaces import Kind

HIERARCHY, GEN3 = "acts-geometry-hierarchy-map", "acts-geometry-volumes"
KINDS = {
    "PlaneSurface": Kind.plane,
    "DiscSurface": Kind.disc,
    "CylinderSurface": Kind.cylinder,
    "ConeSurface": Kind.cone,
    "StrawSurface": Kind.line,
}
INFINITE_BOUNDS = ("Boundless", "BoundlessBounds", "InfiniteBounds")
ORIGIN, IDENTITY = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


def _surface(node: Document, identifier: GeometryId, number: int, unused: Counter[str]) -> ActsSurface:
    kind, bounds = KINDS.get(node["type"], UNKNOWN_KIND), node["bounds"] or {"type": "Boundless"}
    name, shape, radius = bounds["type"], None, 0.0
    if kind == UNKNOWN_KIND:
        unused[f"surfaces of type {node['type']}"] += 1
    elif name in INFINITE_BOUNDS and kind in (Kind.plane, Kind.disc):
        shape = BOUNDLESS
    elif name not in BOUNDS:
        kind = UNKNOWN_KIND
        unused[f"surfaces with bounds of type {name}"] += 1
    elif BOUNDS[name].kind != kind:
        raise InputError(f"the {node['type']} at {identifier} cannot have {name}")
    else:
        shape, ignored = shape_of_bounds(name, tuple(bounds["values"]))
        radius = size_of(kind, bounds["values"])
        if ignored:
            unused[ignored] += 1
    transform = node["transform"] or {"translation": None, "rotation": None}
    center, rotation = transform["translation"] or ORIGIN, transform["rotation"] or IDENTITY
    sensitive = bool(node.get("sensitive", identifier.sensitive))
    return ActsSurface(number, identifier, kind, center, rotation, radius, shape, sensitive)


def _check_version(found: object, known: int) -> None:
    if found != known:
        raise InputError(f"its format has version {found!r}, and gpuprop reads version {known}")


def _hierarchy(tree: Document) -> ActsFile:
    _check_version(tree[HIERARCHY].get("format-version", 0), 0)
    unused, entries = Counter[str](), []
    for item in tree["entries"]:
        identifier, value, surface = identifier_of(item), item["value"], None
        if "type" in value or "bounds" in value:
            number = value.get("geo_id")
            if not any(identifier) and number:
                identifier = identifier_of(number)
            # A number may have the old layout, and is then the one in the user's tables of hits.
            is_number = isinstance(number, int) and 0 < number < 2**64
            surface = _surface(value, identifier, number if is_number else encode(identifier), unused)
        entries.append(ActsEntry(identifier, surface, value.get("material")))
    return ActsFile(entries, unused)


def _material_map(document: Document) -> ActsFile:
    content = _hierarchy(document["Surfaces"])
    materials = [
        (item["value"] or {}).get("material") or {} for item in (document.get("Volumes") or {}).get("entries", [])
    ]
    content.unused["maps of volume material"] += sum(
        bool(each) and each.get("type") != "proto" and bool(each.get("mapMaterial", True)) for each in materials
    )
    return content


def _material_map_1(document: Document) -> ActsFile:
    _check_version(document["header"]["version"], 1)
    entries, unused = [], Counter[str]()
    for item in document["surfaces"]:
        target = item["target"]
        by_key = target["kind"] == "stable-key"
        unused["stable keys, in whose place the recorded ids are matched"] += by_key
        identifier = identifier_of(target["recorded_geometry_id" if by_key else "geometry_id"])
        entries.append(ActsEntry(identifier, None, item["material"]))
    return ActsFile(entries, unused, units=units_of(document["header"]["units"]))


def _gen3(document: Document) -> ActsFile:
    _check_version(document[GEN3]["format-version"], 1)
    unused, entries = Counter[str](), []
    spare = (GeometryId(sensitive=number) for number in itertools.count(1))  # ACTS counts its volumes from 1
    for node in document["surfaces"]:
        given = node.get("geo_id")
        if given:
            identifier = identifier_of(given)
        elif node.get("sensitive") or node.get("material"):
            identifier, node = next(spare), {"sensitive": False} | node
        else:
            continue
        surface = _surface(node, identifier, encode(identifier), unused)
        entries.append(ActsEntry(identifier, surface, node.get("material")))
    unused["maps of volume material"] += sum(bool(volume.get("material")) for volume in document["volumes"])
    return ActsFile(entries, unused, complete=True, layered=False)


def _is_map_1(document: Document) -> bool:
    return isinstance(header := document.get("header"), dict) and header.get("format") == "acts-material-map"


def is_acts(document: Document) -> bool:
    return any(key in document for key in (HIERARCHY, GEN3, "Surfaces")) or _is_map_1(document)


def read_content(document: Document) -> ActsFile:
    if _is_map_1(document):
        return _material_map_1(document)
    content = (_gen3 if GEN3 in document else _material_map if "Surfaces" in document else _hierarchy)(document)
    surfaces = [entry.surface for entry in content.entries if entry.surface]
    if not (rigid := are_rigid(*frames_of(surfaces), MAX_SKEW)).all():
        first = surfaces[rigid.argmin()].identifier
        raise InputError(f"the transform of the surface at {first} is no rotation and shift")
    return content
