"""From a table of hits and a detector to an alignment file."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Unpack

from tqdm import tqdm

from gpuprop.alignment.aligner import make_aligner
from gpuprop.alignment_result import Alignment
from gpuprop.detector.detector import Detector
from gpuprop.errors import InputError
from gpuprop.fields import Field
from gpuprop.fields.contents import files_of
from gpuprop.fields.named import FieldLike
from gpuprop.hits import Hits
from gpuprop.io.alignments.mille import mille_files, write_mille
from gpuprop.io.alignments.read import AlignmentLike, read_corrections
from gpuprop.io.alignments.write import write_alignment
from gpuprop.io.detectors.read import as_detector
from gpuprop.io.fields.load import describe_field, load_field
from gpuprop.io.files import FilePath, check_output, creating, first_line, paths_among
from gpuprop.io.hits.read import hit_blocks
from gpuprop.io.tables.compressed import piped
from gpuprop.io.tables.writers import table_format
from gpuprop.io.tracks.read import NamedColumns
from gpuprop.jobs.staged_hits import files_of_hits, on_known_surfaces, split_hits, stage_hits, staged_hits
from gpuprop.keywords import ALIGN, ALIGN_FILE, HIT_TABLES, AlignFileKeywords
from gpuprop.plots import check_picture, save_figure
from gpuprop.plots.alignment import alignment_figure

CHUNK_SIZE = 8192  # tracks
RECORDED = ("free", "fixed", "momentum", "sign", "outliers", "min_hits")


@ALIGN_FILE.document
def align_file(
    hits: FilePath | NamedColumns,
    output: FilePath,
    *,
    field: FieldLike,
    detector: Detector | FilePath,
    alignment: AlignmentLike | None = None,
    mille: FilePath | None = None,
    plot: FilePath | None = None,
    **options: Unpack[AlignFileKeywords],
) -> Alignment:
    """Run ``align``, whose keywords and result it has, on a table of hits, and write the corrections to a file.

    hits: whatever ``read_hits`` takes, with its keywords. A track's hits may stand anywhere in the table.
    output: HDF5, or a table if it is named .csv, .parquet or .root. ``read_detector`` takes it as its `alignment`.
    detector: the nominal ``Detector``, or its file.
    alignment: an earlier alignment of that detector, or its file, to start from. The result includes its corrections.
    mille: also write Millepede-II's records. Beside tracks.bin go tracks.labels.csv and pede's tracks.steer.txt.
    plot: also draw the residuals before and after, as .png, .pdf or .svg.

    `chunk_size` counts tracks. The memory that a file takes does not grow with their number.

    >>> planes = [gp.Plane((x, 0, 0), (0, 1, 0), (0, 0, 1), resolution=0.01) for x in (100, 200, 300)]
    >>> hits = {"track": np.repeat(range(50), 3), "geometry_id": [0, 1, 2] * 50}
    >>> hits |= {"l0": [0.0, 0.3, 0.0] * 50, "l1": np.zeros(150)}
    >>> settings = {"field": "none", "momentum": 5, "free": "u", "fixed": [0, 2], "backend": "numpy"}
    >>> aligned = gp.align_file(hits, "alignment.h5", detector=gp.Detector(planes), **settings)
    >>> aligned.corrections[:, 0].round(3).tolist()
    [0.0, -0.3, 0.0]
    """
    values = ALIGN_FILE.defaults | {name: ALIGN_FILE.check(name, value) for name, value in options.items()}
    if isinstance(hits, list | tuple):
        raise InputError("an alignment takes one table of hits, or a folder, since two files may number tracks alike")
    if isinstance(hits, str | os.PathLike):
        hits = name = piped(hits)
        inputs = files_of_hits(name)
    else:
        name, inputs = "hits", []
    field, overwrite = field if isinstance(field, Field) else load_field(field), values["overwrite"]
    inputs += [*paths_among(detector, alignment), *files_of(field)]
    check_outputs(output, mille, plot, overwrite, inputs)
    nominal = as_detector(detector)
    start = None if alignment is None else read_corrections(alignment, nominal)
    aligner = make_aligner(nominal, field, {key: value for key, value in options.items() if key in ALIGN.declared})

    blocks = on_known_surfaces(hit_blocks(hits, **{key: values[key] for key in HIT_TABLES}), nominal, name)
    with _staged(blocks, name, output, values["chunk_size"] or CHUNK_SIZE, values["progress"]) as chunks:
        result = aligner(chunks, start)
        settings = {key: str(value) for key, value in options.items() if key in RECORDED and value is not None}
        with creating(output, overwrite, inputs) as temporary:
            write_alignment(
                temporary, result, nominal, table_format(output), settings | {"field": describe_field(field)}
            )
        if mille is not None:
            write_mille(mille_files(mille), aligner.mille_records(chunks), aligner.labels(), result, overwrite, inputs)
    if plot is not None:
        save_figure(alignment_figure(result, Path(str(name)).name), plot, overwrite, inputs)
    return result


def check_outputs(
    output: FilePath, mille: FilePath | None, plot: FilePath | None, overwrite: bool, inputs: Sequence[FilePath]
) -> None:
    table_format(output)  # it raises if its library is missing
    if plot is not None:
        check_picture(plot)
    places = set()
    for path in (output, *paths_among(plot), *(() if mille is None else mille_files(mille))):
        if (place := check_output(path, overwrite, inputs)) in places:
            raise InputError(f"{path}: two outputs have this name; choose another for one")
        places.add(place)


@contextlib.contextmanager
def _staged(
    blocks: Iterable[Hits], name: FilePath, output: FilePath, chunk_size: int, progress: bool
) -> Iterator[Callable[[], Iterator[Hits]]]:
    """A function that yields the hits in chunks of whole tracks, from a sorted copy beside the output."""
    passes = itertools.count(1)

    def read() -> Iterator[Hits]:
        shown = {"desc": f"pass {next(passes)}", "unit": " tracks", "leave": False, "disable": not progress or None}
        with tqdm(total=chunks[-1].tracks.stop, **shown) as bar:
            for chunk in chunks:
                yield staged_hits(chunk)
                bar.update(len(chunk.tracks))

    with contextlib.ExitStack() as stack:
        try:
            beside = Path(os.path.realpath(output)).parent
            path = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=beside, prefix=".gpuprop-"))) / "hits"
            stage_hits(blocks, path)
        except OSError as error:
            reason = error.strerror or first_line(error)
            raise InputError(f"{output}: a copy of the hits cannot be written beside it ({reason})") from error
        chunks = split_hits(path, name, chunk_size)
        if not chunks[-1].tracks:
            raise InputError(f"{name}: there are no hits to align with")
        yield read
