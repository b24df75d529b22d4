"""Writes an alignment as HDF5 or as a table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpuprop.alignment_result import Alignment
from gpuprop.detector.detector import Detector, parts_of, rows_with_ids
from gpuprop.io.alignments.corrections import placements
from gpuprop.io.alignments.hdf5 import write_hdf5
from gpuprop.io.alignments.table import table_columns
from gpuprop.io.tables.writers import write_table
from gpuprop.version import __version__


def write_alignment(
    path: Path, alignment: Alignment, nominal: Detector, kind: str | None, settings: Mapping[str, Any]
) -> None:
    """`kind` is a table's format, or None for HDF5. `nominal` is the detector that the corrections refer to."""
    placed = placements(parts_of(nominal), rows_with_ids(nominal, alignment.geometry_id))
    record = {**settings, "gpuprop_version": __version__, "iterations": alignment.iterations}
    for when in ("before", "after"):
        residuals = getattr(alignment, when)
        record |= {f"{name}_{when}": getattr(residuals, name) for name in ("tracks", "failed_tracks", "chi2", "ndf")}
    if kind:
        write_table(path, kind, iter([table_columns(alignment, placed)]), record)
    else:
        write_hdf5(path, alignment, placed, record)
