"""A job's unit of work: some tracks of one input, and the place of their rows in the output."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.rows import StoredColumn

Counts = dict[str, int]
Columns = Mapping[str, StoredColumn]


def table_of(dataset: str, tables: Collection[str]) -> str:
    """An output has the table "rows", and may have groups with numbers of rows of their own, such as /ends."""
    group = dataset.partition("/")[0]
    return group if group in tables else "rows"


@dataclasses.dataclass(frozen=True)
class Chunk:
    path: FilePath  # of the file that is read
    source: FilePath  # the user's input, of which that may be a converted copy
    tracks: range  # within that file
    counts: Counts  # its rows in each table of the output, where they are known
    targets: range = range(0)  # the rows of the file's list of targets that belong to these tracks
    has_cylinders: bool = False  # a row may be on one, so the output needs /surface/radius
    has_cones: bool = False  # likewise for half_angle, here or in /start
    number: int = 0  # in the job
    first_track: int = 0  # counted through all inputs
    first_rows: Counts = dataclasses.field(default_factory=dict)  # in each table of the output
    input_number: int | None = None  # where there are several
    needs_particle_columns: bool = False  # the job's inputs are of different particles

    def blocks(self, columns: Columns) -> dict[str, StoredColumn]:
        """Its share of each of the output's columns, as a column of a single row."""
        blocks = {}
        for name, column in columns.items():
            table = table_of(name, self.counts)
            offset = column.offset + self.first_rows.get(table, 0) * column.row_bytes
            blocks[name] = StoredColumn((self.counts[table], *column.row_shape), column.dtype, offset)
        return blocks

    def packed_blocks(self, columns: Columns) -> dict[str, StoredColumn]:
        """The same blocks, one after the other from the start of a file."""
        blocks, offset = {}, 0
        for name, block in self.blocks(columns).items():
            blocks[name] = dataclasses.replace(block, offset=offset)
            offset += block.row_bytes
        return blocks


def placed(chunks: Sequence[Chunk]) -> tuple[list[Chunk], Counts]:
    """The chunks with their first rows, and the number of rows in each table."""
    result, total = [], dict.fromkeys(chunks[0].counts, 0)
    for chunk in chunks:
        result.append(dataclasses.replace(chunk, first_rows=total))
        total = {table: rows + chunk.counts[table] for table, rows in total.items()}
    return result, total
