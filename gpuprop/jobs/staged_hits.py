"""A fit's hits in a scratch file, sorted by track, and the way back to the order of their table."""

import contextlib
import dataclasses
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from gpuprop.detector.detector import Detector, known_rows
from gpuprop.errors import InputError
from gpuprop.fit_result import HIT_COLUMNS
from gpuprop.hits import COLUMNS, MEASURED, Hits
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.hdf5.reading import open_file
from gpuprop.io.hdf5.rows import StoredColumn, write_rows
from gpuprop.io.hits.acts import event_files
from gpuprop.jobs.chunks import Chunk
from gpuprop.jobs.records import RecordFile, as_records, take_sorted, write_sorted

HIT = np.dtype([("row", "i8"), ("track", "i8"), ("geometry_id", "u8"), *((name, "f8") for name in MEASURED)])


@dataclasses.dataclass(frozen=True)
class HitChunk(Chunk):
    """Whole tracks. Its `targets` are the rows of their hits in the scratch file."""

    has_time: bool = False  # any hit of the file has, so every chunk is fitted with six parameters


def files_of_hits(path: FilePath) -> list[FilePath]:
    """The files that hits are read from. ACTS spreads an event over several."""
    is_folder, events = os.path.isdir(path), []
    # A flat table may be named like one of ACTS's files, and then needs none of the others.
    with contextlib.nullcontext() if is_folder else contextlib.suppress(InputError):
        events = event_files(path) if os.path.exists(path) else []
    files: list[FilePath] = [file for event in events for file in vars(event).values() if file is not None]
    return files if is_folder and files else [path, *files]


def on_known_surfaces(blocks: Iterable[Hits], detector: Detector, path: FilePath) -> Iterator[Hits]:
    """The fit would refuse an unknown surface too, but only on reaching its chunk."""
    for hits in blocks:
        with blaming(path):
            known_rows(detector, hits.geometry_id)
        yield hits


def stage_hits(blocks: Iterable[Hits], path: Path) -> None:
    def records() -> Iterator[np.ndarray]:
        first = 0
        for hits in blocks:
            rows = np.arange(first, first := first + len(hits))
            yield as_records({"row": rows, **{name: hits[name] for name in COLUMNS}}, HIT, len(hits))

    write_sorted(RecordFile(path, HIT), records(), "track")


def staged_hits(chunk: Chunk) -> Hits:
    records = RecordFile(Path(chunk.path), HIT).read(chunk.targets)
    return Hits(**{name: records[name].copy() for name in COLUMNS})


def split_hits(path: FilePath, source: FilePath, chunk_size: int) -> list[HitChunk]:
    """Chunks of `chunk_size` tracks."""
    first_hits: list[int] = []
    tracks, hits, last, has_time = 0, 0, None, False
    for block in RecordFile(Path(path), HIT).blocks():
        track = block["track"]
        starts = np.flatnonzero(np.append(track[0] != last, track[1:] != track[:-1]))
        first_hits += (hits + starts[-tracks % chunk_size :: chunk_size]).tolist()
        tracks, hits, last = tracks + len(starts), hits + len(block), track[-1]
        has_time = has_time or not np.isnan(block["t"]).all()
    edges, chunks = [*(first_hits or [0]), hits], []
    for i in range(len(edges) - 1):
        some, rows = range(tracks)[i * chunk_size : (i + 1) * chunk_size], range(edges[i], edges[i + 1])
        chunks.append(HitChunk(path, source, some, {"rows": len(some), "hits": len(rows)}, rows, has_time=has_time))
    return chunks


def in_table_order(fit: Path, staged: Path) -> Path:
    """The file of a fit, whose hits are in the order of the staged ones, or a copy with them in their table's order."""
    hits = RecordFile(staged, HIT)
    if all(
        (block["row"] == i * hits.block_rows + np.arange(len(block))).all() for i, block in enumerate(hits.blocks())
    ):
        return fit
    with open_file(fit) as file:
        stored = {name: file[f"hits/{name}"] for name in HIT_COLUMNS}
        columns = {
            name: StoredColumn(each.shape[1:], each.dtype, each.id.get_offset()) for name, each in stored.items()
        }
        dtype = np.dtype([("row", "i8"), *((name, each.dtype, each.row_shape) for name, each in columns.items())])
        fitted = RecordFile(staged.with_name("fitted-hits"), dtype)

        def records(first: int) -> np.ndarray:
            row = hits.read(range(first, first + fitted.block_rows))["row"]
            values = {name: each[first : first + len(row)] for name, each in stored.items()}
            return as_records({"row": row, **values}, dtype, len(row))

        fitted.write(map(records, range(0, len(hits), fitted.block_rows)))
    # The job's own file stays as its journal knows it, so that a kill here loses no chunk.
    ordered = Path(shutil.copyfile(fit, staged.with_name("ordered")))
    for block in take_sorted(fitted, "row"):
        write_rows(ordered, columns, int(block["row"][0]), {name: block[name] for name in columns})
    return ordered
