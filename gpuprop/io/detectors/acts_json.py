"""ACTS's trees of JSON or CBOR: surfaces, Gen3 geometries, and material maps of both versions."""

import functools
import itertools
from collections import Counter
from typing import Any

from gpuprop.detector.bounds import BOUNDLESS
from gpuprop.detector.parts import UNKNOWN_KIND
from gpuprop.errors import InputError
from gpuprop.io.detectors.acts_bounds import BOUNDS, outline_of
from gpuprop.io.detectors.acts_ids import Address, address_of, packed, unpacked
from gpuprop.io.detectors.acts_material import units_of
from gpuprop.io.detectors.acts_surfaces import Entry, Listing, Sheet, are_rigid, frames_of
from gpuprop.io.detectors.document import Document
from gpuprop.surfaces import Kind

HIERARCHY, GEN3 = "acts-geometry-hierarchy-map", "acts-geometry-volumes"
KINDS = {
    "PlaneSurface": Kind.plane,
    "DiscSurface": Kind.disc,
    "CylinderSurface": Kind.cylinder,
    "StrawSurface": Kind.line,
}
ENDLESS_BOUNDS = ("Boundless", "BoundlessBounds", "InfiniteBounds")
ORIGIN, IDENTITY = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


class _Sheets:
    """Builds each distinct shape once, and counts what is not used."""

    def __init__(self) -> None:
        self.unused = Counter[str]()
        self._outline_of = functools.cache(outline_of)

    def of(self, surface: Document, address: Address, number: int) -> Sheet:
        kind, bounds = KINDS.get(surface["type"], UNKNOWN_KIND), surface["bounds"] or {"type": "Boundless"}
        name, shape, radius = bounds["type"], None, 0.0
        if kind == UNKNOWN_KIND:
            self.unused["cones" if surface["type"] == "ConeSurface" else f"surfaces of type {surface['type']}"] += 1
        elif name in ENDLESS_BOUNDS and kind in (Kind.plane, Kind.disc):
            shape = BOUNDLESS
        elif name not in BOUNDS:
            kind = UNKNOWN_KIND
            self.unused[f"surfaces with bounds of type {name}"] += 1
        elif BOUNDS[name].kind != kind:
            raise InputError(f"the {surface['type']} at {address} cannot have {name}")
        else:
            shape, unused = self._outline_of(name, tuple(bounds["values"]))
            radius = bounds["values"][0] if kind == Kind.cylinder else 0.0
            if unused:
                self.unused[unused] += 1
        transform = surface["transform"] or {"translation": None, "rotation": None}
        center, rotation = transform["translation"] or ORIGIN, transform["rotation"] or IDENTITY
        sensitive = bool(surface.get("sensitive", address.sensitive))
        return Sheet(number, address, kind, center, rotation, radius, shape, sensitive)


def _check_version(found: Any, known: int) -> None:
    if found != known:
        raise InputError(f"its format has version {found!r}, and gpuprop reads version {known}")


def _hierarchy(tree: Document) -> Listing:
    _check_version(tree[HIERARCHY].get("format-version", 0), 0)
    sheets, entries = _Sheets(), []
    for item in tree["entries"]:
        address, value, sheet = address_of(item), item["value"], None
        if "type" in value or "bounds" in value:
            number = value.get("geo_id")
            if not any(address) and number:
                address = unpacked(number) if isinstance(number, int) else address_of(number)
            # A number may have the old layout, and is then the one in the user's tables of hits.
            is_number = isinstance(number, int) and 0 < number < 2**64
            sheet = sheets.of(value, address, number if is_number else packed(address))
        entries.append(Entry(address, sheet, value.get("material")))
    return Listing(entries, sheets.unused)


def _material_map(document: Document) -> Listing:
    listing = _hierarchy(document["Surfaces"])
    materials = [
        (item["value"] or {}).get("material") or {} for item in (document.get("Volumes") or {}).get("entries", [])
    ]
    listing.unused["maps of volume material"] += sum(
        bool(each) and each.get("type") != "proto" and bool(each.get("mapMaterial", True)) for each in materials
    )
    return listing


def _material_map_1(document: Document) -> Listing:
    _check_version(document["header"]["version"], 1)
    entries, unused = [], Counter[str]()
    for item in document["surfaces"]:
        target = item["target"]
        by_key = target["kind"] == "stable-key"
        unused["stable keys, in whose place the recorded ids are matched"] += by_key
        address = address_of(target["recorded_geometry_id" if by_key else "geometry_id"])
        entries.append(Entry(address, None, item["material"]))
    return Listing(entries, unused, units=units_of(document["header"]["units"]))


def _gen3(document: Document) -> Listing:
    _check_version(document[GEN3]["format-version"], 1)
    sheets, entries = _Sheets(), []
    spare = (Address(sensitive=number) for number in itertools.count(1))  # ACTS counts its volumes from 1
    for surface in document["surfaces"]:
        given = surface.get("geo_id")
        if given:
            address = unpacked(given) if isinstance(given, int) else address_of(given)
        elif surface.get("sensitive") or surface.get("material"):
            address, surface = next(spare), {"sensitive": False} | surface
        else:
            continue
        entries.append(Entry(address, sheets.of(surface, address, packed(address)), surface.get("material")))
    sheets.unused["maps of volume material"] += sum(bool(volume.get("material")) for volume in document["volumes"])
    return Listing(entries, sheets.unused, complete=True, layered=False)


def _is_map_1(document: Document) -> bool:
    return isinstance(header := document.get("header"), dict) and header.get("format") == "acts-material-map"


def is_acts(document: Document) -> bool:
    return any(key in document for key in (HIERARCHY, GEN3, "Surfaces")) or _is_map_1(document)


def read_listing(document: Document) -> Listing:
    if _is_map_1(document):
        return _material_map_1(document)
    listing = (_gen3 if GEN3 in document else _material_map if "Surfaces" in document else _hierarchy)(document)
    sheets = [entry.sheet for entry in listing.entries if entry.sheet]
    if not (sound := are_rigid(*frames_of(sheets))).all():
        raise InputError(f"the transform of the surface at {sheets[sound.argmin()].address} is no rotation and shift")
    return listing
