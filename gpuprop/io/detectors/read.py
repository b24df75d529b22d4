"""Reads a detector with the reader that its file's content calls for."""

from gpuprop.detector.parts import Parts
from gpuprop.errors import InputError
from gpuprop.io.detectors.document import Document, collector_paused, load_document
from gpuprop.io.files import FilePath, blaming


def _read_tree(document: Document, path: FilePath, material_file: FilePath | None) -> Parts:
    raise InputError("it is JSON or CBOR, but no detector in a format that gpuprop reads")


def _read_text(path: FilePath, material_file: FilePath | None) -> Parts:
    raise InputError("it is no detector in a format that gpuprop reads")


def read_parts(path: FilePath, material_file: FilePath | None = None) -> Parts:
    with collector_paused(), blaming(path):
        document = load_document(path)
        return _read_text(path, material_file) if document is None else _read_tree(document, path, material_file)
