"""Reads a detector with the reader that its file's content calls for."""

import os

from gpuprop.detector.detector import Detector, detector_of, with_layer
from gpuprop.detector.parts import Parts
from gpuprop.detector.sensors import parts_of_volumes
from gpuprop.errors import InputError, check_type
from gpuprop.io.alignments.read import AlignmentLike, aligned
from gpuprop.io.detectors.acts import read_acts
from gpuprop.io.detectors.acts_digitisation import is_digitisation
from gpuprop.io.detectors.acts_json import is_acts
from gpuprop.io.detectors.delphes import is_delphes, read_delphes
from gpuprop.io.detectors.detray import is_detray, read_detray
from gpuprop.io.detectors.document import load_document
from gpuprop.io.detectors.gdml.read import Patterns, read_volumes
from gpuprop.io.detectors.gdml.xml_file import is_xml
from gpuprop.io.detectors.resolution import ResolutionLike, with_resolution
from gpuprop.io.detectors.toml import is_toml, read_toml_detector
from gpuprop.io.files import FilePath, blaming, format_of
from gpuprop.io.tables.text_lines import MAX_LINE, text_blocks
from gpuprop.materials.material import Material


def _check_no_material_file(material_file: FilePath | None) -> None:
    if material_file is not None:
        raise InputError("it holds its own material, and takes no file of material")


def _read_text(path: FilePath, material_file: FilePath | None) -> Parts:
    head = next(text_blocks(path, MAX_LINE), "") if format_of(path) == "text" else ""
    if head and ((by_hand := is_toml(path, head)) or is_delphes(head)):
        _check_no_material_file(material_file)
        return read_toml_detector(path) if by_hand else read_delphes(path)
    return read_acts(None, path, material_file)


def read_parts(
    path: FilePath,
    material_file: FilePath | None = None,
    *,
    sensitive: Patterns | None = None,
    skip_unsupported: bool = False,
) -> Parts:
    with blaming(path):
        if is_xml(path):
            _check_no_material_file(material_file)
            tree, chosen = read_volumes(path, sensitive, skip_unsupported)
            return parts_of_volumes(tree, chosen.__contains__)
        if sensitive is not None or skip_unsupported:
            raise InputError("`sensitive` and `skip_unsupported` are only for GDML, which it is not; leave them out")
        if (document := load_document(path)) is None:
            return _read_text(path, material_file)
        if is_digitisation(document):
            raise InputError("it is a digitisation file, which has no surfaces; give it as the `resolution`")
        if is_acts(document):
            return read_acts(document, path, material_file)
        if is_detray(document):
            return read_detray(document, path, material_file)
        raise InputError("it is JSON or CBOR, but no detector in a format that gpuprop reads")


def read_detector(
    path: FilePath,
    material_file: FilePath | None = None,
    layer: str | Material | None = None,
    thickness: float | None = None,
    *,
    resolution: ResolutionLike | None = None,
    alignment: AlignmentLike | None = None,
    sensitive: Patterns | None = None,
    skip_unsupported: bool = False,
) -> Detector:
    """The detector in a file of ACTS, detray or Delphes, in GDML or in TOML. The content, gzipped or not, tells which.

    material_file: the material for an ACTS or detray geometry. It replaces any that the geometry has.
    layer, thickness: a material and its thickness in mm, which replace the material of every sensitive surface.
    resolution: what the sensitive surfaces measure, in place of what the file says. It is a pair of widths in mm, with
        None for a direction that is not measured; ``{volume: pair}`` for ACTS's volumes; or ACTS's digitisation file.
    alignment: corrections that move its surfaces: what ``align`` returns, the file of ``align_file``, or a table with
        ``geometry_id`` and some of ``u``, ``v``, ``w``, ``ru``, ``rv`` and ``rw``. It does not scale any field.
    sensitive: for GDML, a pattern such as ``"Sensor*"`` for the names of the sensitive logical volumes, or a list of
        patterns. Without it, the file's own marks count.
    skip_unsupported: for GDML, leave out the volumes whose solids gpuprop does not have, with a warning.

    Its lengths are in mm, whatever the file has. ``geometry_id`` and ``sensitive`` have shape (S,) for S surfaces.

    A table of corrections is in mm and radians, unless a name gives a unit, as "u [um]" does. An empty cell, an unknown
    or repeated id, and any other column that looks like a correction are errors. The file of an alignment is refused if
    one of the surfaces stands over 1 um or 1e-5 rad from where it stood then.

    >>> with open("barrel.toml", "w") as file:
    ...     print("[[surfaces]]", 'kind = "cylinder"', "radius = [34, 70]", sep="\\n", file=file)
    ...     print("bounds = [-inf, inf, -500, 500]", file=file)
    >>> detector = gp.read_detector("barrel.toml", layer="silicon", thickness=0.3)
    >>> detector.geometry_id.tolist()
    [0, 1]
    """
    parts = read_parts(path, material_file, sensitive=sensitive, skip_unsupported=skip_unsupported)
    parts = with_resolution(with_layer(parts, layer, thickness), resolution)
    with blaming(path):
        nominal = detector_of(parts)
    return aligned(nominal, alignment)


def as_detector(detector: Detector | FilePath, alignment: AlignmentLike | None = None) -> Detector:
    check_type("detector", detector, Detector | str | os.PathLike, "a gpuprop.Detector or a file")
    return aligned(detector if isinstance(detector, Detector) else read_detector(detector), alignment)
