"""Opens a file of hits, also one in which ACTS wrote `local_key` as a raw byte."""

import os
import re

from gpuprop.io.files import FilePath, as_input_error, format_of
from gpuprop.io.hits.columns import collections
from gpuprop.io.hits.table import HitOptions
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.compressed import TemporaryCopy, unpacked
from gpuprop.io.tables.table import Table
from gpuprop.io.tables.text_lines import MAX_LINE, open_bytes


def _with_numeric_keys(path: FilePath) -> FilePath:
    """A copy with a number for each raw key, which may be a comma, a quote or a line break. Other files stay."""
    with open_bytes(path) as file:
        header = file.readline(MAX_LINE)
        names = [name.strip(b'" \r\n') for name in header.split(b",")]
        if b"local_key" not in names[1:-1]:
            return path
        # A digit is a number: as a byte it would say that theta and q/p are measured, but not phi.
        raw = re.compile(rb'^((?:[^,\n]*,){%d})(?:"([^0-9])"|([^0-9])),' % names.index(b"local_key"), re.MULTILINE)
        copy = TemporaryCopy(path)
        with as_input_error(f"{path}: no temporary copy can be made", OSError), open(copy, "wb") as out:
            out.write(header)
            while text := file.read(MAX_LINE):
                text += file.readline(MAX_LINE)
                if text.endswith((b",\n", b',"\n')):  # the line break may be a key
                    text += file.readline(MAX_LINE)
                out.write(raw.sub(lambda match: b"%s%d," % (match[1], ord(match[2] or match[3])), text))
    return copy


def open_hit_file(path: FilePath, options: HitOptions) -> Table:
    path = unpacked(path)
    if os.path.isfile(path) and format_of(path) == "text":
        path = _with_numeric_keys(path)
    return open_table(path, options.tree, lambda names: bool(collections(names)), options.encoding)
