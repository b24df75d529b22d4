"""Reads a detector with the reader that its file's content calls for."""

from gpuprop.detector.parts import Parts
from gpuprop.errors import InputError
from gpuprop.io.detectors.delphes import is_delphes, read_delphes
from gpuprop.io.detectors.detray import is_detray, read_detray
from gpuprop.io.detectors.document import Document, collector_paused, load_document
from gpuprop.io.detectors.toml import is_toml, read_toml_detector
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.text_lines import MAX_LINE, text_blocks


def _read_tree(document: Document, path: FilePath, material_file: FilePath | None) -> Parts:
    if is_detray(document):
        return read_detray(document, path, material_file)
    raise InputError("it is JSON or CBOR, but no detector in a format that gpuprop reads")


def _read_text(path: FilePath, material_file: FilePath | None) -> Parts:
    head = next(text_blocks(path, MAX_LINE), "")
    if (by_hand := is_toml(path, head)) or is_delphes(head):
        if material_file is not None:
            raise InputError("it holds its own material, and takes no file of material")
        return read_toml_detector(path) if by_hand else read_delphes(path)
    raise InputError("it is no detector in a format that gpuprop reads")


def read_parts(path: FilePath, material_file: FilePath | None = None) -> Parts:
    with collector_paused(), blaming(path):
        document = load_document(path)
        return _read_text(path, material_file) if document is None else _read_tree(document, path, material_file)
