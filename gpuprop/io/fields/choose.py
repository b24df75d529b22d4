"""Reads a map with the reader that its content calls for."""

from collections.abc import Sequence

from gpuprop.errors import InputError
from gpuprop.io.fields.celeritas import read_celeritas
from gpuprop.io.fields.columns import roles_by_name
from gpuprop.io.fields.covfie import read_covfie
from gpuprop.io.fields.fairship import read_fairship
from gpuprop.io.fields.hdf5 import read_field_file
from gpuprop.io.fields.histograms import read_histograms
from gpuprop.io.fields.nodes import Nodes
from gpuprop.io.fields.table import read_field_table
from gpuprop.io.files import FilePath, format_of
from gpuprop.io.json_text import read_json_object
from gpuprop.io.tables.root import TABLES, open_root, reading_root


def _read_root_layouts(path: FilePath, tree: str | None) -> Nodes | None:
    """The layouts that are more than one table."""
    with reading_root(path), open_root(path) as file:
        if tree in (None, "Data") and (nodes := read_fairship(file)):
            return nodes
        # A tree that holds the map comes first, since histograms beside it may be only plots of it.
        trees = [file[name] for name, kind in file.classnames(cycle=False).items() if kind in TABLES]
        return None if tree or any(roles_by_name(each.keys()) for each in trees) else read_histograms(file)


def read_nodes(path: FilePath, tree: str | None, columns: Sequence[str] | None, irregular: bool) -> Nodes:
    kind = format_of(path)
    content = read_json_object(path) if kind == "text" else None
    if columns and (content is not None or kind in ("hdf5", "covfie")):
        raise InputError(f"columns is for a table, not for a file of type {kind if content is None else 'json'}")
    if content is not None:
        return read_celeritas(content)
    if reader := {"hdf5": read_field_file, "covfie": read_covfie}.get(kind):
        return reader(path)
    if kind == "root" and (nodes := _read_root_layouts(path, tree)):
        if columns:
            raise InputError("columns is for a table, and this file's layout already names its parts")
        return nodes
    return read_field_table(path, tree, columns, irregular)
