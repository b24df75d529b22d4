"""An ACTS detector from its geometry, and from its own material or that of a map."""

from gpuprop.detector.parts import UNKNOWN_KIND, Parts, SurfaceMaterial
from gpuprop.errors import InputError
from gpuprop.io.detectors import acts_csv, acts_json
from gpuprop.io.detectors.acts_material import Coater, holds_matter
from gpuprop.io.detectors.acts_surfaces import Entry, Listing, Sheet, parts_of_sheets
from gpuprop.io.detectors.document import Document, expecting, load_document, warn_of_unused
from gpuprop.io.files import FilePath, blaming

FORMAT = "a file of ACTS"


def _read_map(path: FilePath) -> Listing:
    document = load_document(path)
    if document is None or not acts_json.is_acts(document):
        raise InputError("it is no material map of ACTS, which the geometry needs")
    return acts_json.read_listing(document)


def _with_matter(listing: Listing, layered: bool) -> list[Entry]:
    entries = [entry for entry in listing.entries if holds_matter(entry.material)]
    return [entry for entry in entries if not (layered and entry.address.is_navigation_layer)]


def _misfit(entries: list[Entry], fault: str, advice: str) -> InputError:
    return InputError(f"{len(entries):,} of its surfaces {fault}, the first at {entries[0].address}; {advice}")


def _surfaces_to_add(geometry: Listing, coated: list[Entry]) -> list[Sheet]:
    """The passive surfaces that only the map has. Raises if the map is that of another detector."""
    known = {entry.address: entry.sheet for entry in geometry.entries}
    other = "give the map that was made for this geometry"
    if len(known) < len(geometry.entries):
        raise InputError("it cannot be matched to a geometry in which an identifier occurs twice")
    unlike = [
        entry
        for entry in coated
        if entry.sheet and (own := known.get(entry.address)) and own.kind not in (entry.sheet.kind, UNKNOWN_KIND)
    ]
    if unlike:
        raise _misfit(unlike, "are of another type in the geometry", other)
    missing = [entry for entry in coated if entry.address not in known]
    shares_a_layer = not {address[:3] for address in known}.isdisjoint(entry.address[:3] for entry in coated)
    if missing and (geometry.complete or not shares_a_layer or any(entry.address.sensitive for entry in missing)):
        raise _misfit(missing, "are not in the geometry", other)
    if shapeless := [entry for entry in missing if entry.sheet is None]:
        raise _misfit(
            shapeless,
            "are not in the geometry",
            "a detectors.csv lacks the approach surfaces and boundaries, and this map has no shapes for them. As the "
            "geometry, give the JSON material map that ACTS writes from the detector with all of its surfaces",
        )
    return [entry.sheet for entry in missing if entry.sheet]


def _coat(sheets: list[Sheet], coated: list[Entry], source: Listing) -> Parts:
    materials = {entry.address: entry.material for entry in coated}
    if len(materials) < len(coated):
        twice = next(entry.address for entry in coated if materials.pop(entry.address, None) is None)
        raise InputError(f"the surface at {twice} occurs twice")
    coater, layers = Coater(source.units, source.unused), list[SurfaceMaterial | None]()
    for sheet in sheets:
        material = materials.get(sheet.address)
        try:
            layers.append(coater.layer(material, sheet) if material else None)
        except InputError as error:
            raise InputError(f"the material at {sheet.address}: {error}") from error
    return parts_of_sheets(sheets, layers, coater.slabs.material_table())


def read_acts(document: Document | None, path: FilePath, material_file: FilePath | None) -> Parts:
    """`document` is the file's tree, or None for a table. A map replaces all of the geometry's own material."""
    with expecting(FORMAT):
        geometry = acts_csv.read_listing(path) if document is None else acts_json.read_listing(document)
        sheets = [entry.sheet for entry in geometry.entries if entry.sheet]
        if not geometry.entries:
            raise InputError("it has no surfaces")
        if len(sheets) < len(geometry.entries):
            raise InputError(
                "it has material, but not the surfaces' shapes; give the geometry as the detector, "
                "and this file as material_file (--detector-material)"
            )
        if material_file is None:
            parts = _coat(sheets, _with_matter(geometry, geometry.layered), geometry)
    if material_file is not None:
        with blaming(material_file), expecting(FORMAT):
            source = _read_map(material_file)
            if not (coated := _with_matter(source, geometry.layered)):
                raise InputError("it has no material on any surface; give the map that ACTS's material mapping wrote")
            parts = _coat(sheets + _surfaces_to_add(geometry, coated), coated, source)
        warn_of_unused(material_file, source.unused)
    warn_of_unused(path, geometry.unused)
    return parts
