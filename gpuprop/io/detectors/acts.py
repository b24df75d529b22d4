"""An ACTS detector from its geometry, and from its own material or that of a map.

The geometry is a detectors.csv (also TrackML's), a file of JSON surfaces, a Gen3 geometry in JSON, or a material map
that was written from a geometry. A detectors.csv has no material and no approach surfaces. Its ``module_t`` is not
used, and its rows are sensitive if their ``module_id`` is not 0. TrackML's ids are made from ``volume_id``,
``layer_id`` and ``module_id``.

Planes may have rectangle, trapezoid, diamond, ellipse, triangle or convex polygon bounds, and discs radial, annulus or
disc trapezoid bounds. Cylinders and cones may be sectors, and a straw is a line. A Gen3 surface without an id gets one
in volume 0, if it is sensitive or has material.

Navigation ignores passive surfaces without material, but they can be targets. The same holds for ACTS's navigation
layers, which have odd numbers, and any material on those is dropped. Navigation also leaves out the modules of a
detectors.csv whose bounds are not usable, and only the log counts them.

A material map is JSON, or CBOR with the io extra. It is uniform or binned, and replaces all of the geometry's own
material. Surfaces are matched by the components of their ids, so files from before and after ACTS 20.1 can be combined.
Material for a surface that the geometry lacks is an error. But a detectors.csv or a file of JSON surfaces takes its
passive surfaces from the map, which must then list surfaces. If yours does not, use as the geometry the map that ACTS
writes with all of the detector's surfaces.

A slab becomes a material of one effective element. Only a map of version 1 gives the excitation energy, which is
otherwise estimated, so two versions of a map can differ slightly in energy loss. Bins may be even or uneven, in x, y,
r, phi, R phi or z, and lie in the surface's own frame.

A warning counts what is left out:

- perigee surfaces, the bevels of cylinders, and the stereo angles of disc trapezoids;
- maps of volume material, grid material, the markers of merged material, and slabs on straws;
- material in subdivided bins, or in bins of another coordinate;
- the frame of a binning that differs from its surface's, which suggests a map for another geometry;
- the stable keys of version 1, in whose place the recorded ids are matched.
"""

from gpuprop.detector.parts import UNKNOWN_KIND, Parts, SurfaceMaterial
from gpuprop.errors import InputError
from gpuprop.io.detectors import acts_csv, acts_json
from gpuprop.io.detectors.acts_material import MaterialReader, has_material
from gpuprop.io.detectors.acts_surfaces import ActsEntry, ActsFile, ActsSurface, parts_of_surfaces
from gpuprop.io.detectors.document import Document, expecting, load_document, warn_of_unused
from gpuprop.io.files import FilePath, blaming

FORMAT = "a file of ACTS"


def _entries_with_material(content: ActsFile, layered: bool) -> list[ActsEntry]:
    entries = [entry for entry in content.entries if has_material(entry.material)]
    return [entry for entry in entries if not (layered and entry.identifier.is_navigation_layer)]


def _mismatch(entries: list[ActsEntry], fault: str, advice: str) -> InputError:
    return InputError(f"{len(entries):,} of its surfaces {fault}, the first at {entries[0].identifier}; {advice}")


def _surfaces_to_add(geometry: ActsFile, with_material: list[ActsEntry]) -> list[ActsSurface]:
    """The passive surfaces that only the map has. Raises if the map is that of another detector."""
    known = {entry.identifier: entry.surface for entry in geometry.entries}
    other = "give the map that was made for this geometry"
    if len(known) < len(geometry.entries):
        raise InputError("it cannot be matched to a geometry in which an identifier occurs twice")
    unlike = [
        entry
        for entry in with_material
        if entry.surface and (own := known.get(entry.identifier)) and own.kind not in (entry.surface.kind, UNKNOWN_KIND)
    ]
    if unlike:
        raise _mismatch(unlike, "are of another type in the geometry", other)
    missing = [entry for entry in with_material if entry.identifier not in known]
    layers = {identifier[:3] for identifier in known}  # volume, boundary and layer
    shares_a_layer = any(entry.identifier[:3] in layers for entry in with_material)
    if missing and (geometry.complete or not shares_a_layer or any(entry.identifier.sensitive for entry in missing)):
        raise _mismatch(missing, "are not in the geometry", other)
    if shapeless := [entry for entry in missing if entry.surface is None]:
        raise _mismatch(
            shapeless,
            "are not in the geometry",
            "a detectors.csv lacks the approach surfaces and boundaries, and this map has no shapes for them. As the "
            "geometry, give the JSON material map that ACTS writes from the detector with all of its surfaces",
        )
    return [entry.surface for entry in missing if entry.surface]


def _assign_material(surfaces: list[ActsSurface], with_material: list[ActsEntry], source: ActsFile) -> Parts:
    materials = {entry.identifier: entry.material for entry in with_material}
    if len(materials) < len(with_material):
        twice = next(entry.identifier for entry in with_material if materials.pop(entry.identifier, None) is None)
        raise InputError(f"the surface at {twice} occurs twice")
    reader, layers = MaterialReader(source.units, source.unused), list[SurfaceMaterial | None]()
    for surface in surfaces:
        material = materials.get(surface.identifier)
        with blaming(f"the material at {surface.identifier}"):
            layers.append(reader.layer(material, surface) if material else None)
    return parts_of_surfaces(surfaces, layers, reader.slabs.material_table())


def read_acts(document: Document | None, path: FilePath, material_file: FilePath | None) -> Parts:
    """`document` is the file's tree, or None for a table. A map replaces all of the geometry's own material."""
    with expecting(FORMAT):
        geometry = acts_csv.read_content(path) if document is None else acts_json.read_content(document)
        surfaces = [entry.surface for entry in geometry.entries if entry.surface]
        if not geometry.entries:
            raise InputError("it has no surfaces")
        if len(surfaces) < len(geometry.entries):
            raise InputError(
                "it has material, but not the surfaces' shapes; give the geometry as the detector, "
                "and this file as material_file (--detector-material)"
            )
        if material_file is None:
            parts = _assign_material(surfaces, _entries_with_material(geometry, geometry.layered), geometry)
    if material_file is not None:
        with blaming(material_file), expecting(FORMAT):
            tree = load_document(material_file)
            if tree is None or not acts_json.is_acts(tree):
                raise InputError("it is no material map of ACTS, which the geometry needs")
            source = acts_json.read_content(tree)
            if not (with_material := _entries_with_material(source, geometry.layered)):
                raise InputError("it has no material on any surface; give the map that ACTS's material mapping wrote")
            parts = _assign_material(surfaces + _surfaces_to_add(geometry, with_material), with_material, source)
        warn_of_unused(material_file, source.unused)
    warn_of_unused(path, geometry.unused)
    return parts
