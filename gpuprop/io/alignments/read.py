"""Reads an alignment, checks that it was made for a detector, and applies it."""

import os

import numpy as np

from gpuprop.alignment_result import Alignment
from gpuprop.detector.detector import Detector, parts_of, rows_with_ids
from gpuprop.detector.moving import as_corrections, moved_parts
from gpuprop.errors import InputError, check_type, log
from gpuprop.io.alignments.corrections import Corrections, placements
from gpuprop.io.alignments.hdf5 import read_hdf5
from gpuprop.io.alignments.table import read_table
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.arrays import is_own_file
from gpuprop.io.tables.compressed import unpacked

AlignmentLike = Alignment | FilePath
# Placements within these are the same. They allow for a table that was saved again with fewer digits.
SAME_CENTER, SAME_AXIS = 1e-3, 1e-5  # mm, rad


def aligned(detector: Detector, alignment: AlignmentLike | None) -> Detector:
    return detector if alignment is None else detector.moved(*read_corrections(alignment, detector))


def read_corrections(alignment: AlignmentLike, nominal: Detector) -> tuple[np.ndarray, np.ndarray]:
    """The ids of the surfaces that move, and their corrections."""
    check_type("alignment", alignment, Alignment | str | os.PathLike, "a file, or what align returns")
    parts, name = parts_of(nominal), "the alignment" if isinstance(alignment, Alignment) else alignment
    if isinstance(alignment, Alignment):
        ids, values, scale = alignment.geometry_id, alignment.corrections, alignment.field_scale
        expected = placements(parts_of(alignment.detector), rows_with_ids(alignment.detector, ids))
    else:
        ids, values, expected, scale = _read_file(alignment)
    with blaming(name):
        values, rows = as_corrections(ids, values), rows_with_ids(nominal, ids)
        if (rows < 0).any():
            raise InputError(f"the geometry_id {ids[rows < 0][0]} is not in the detector")
        # A file knows where the surfaces stood before, and an Alignment where they stand after.
        own = moved_parts(parts, rows, values) if isinstance(alignment, Alignment) else parts
        _check_same(ids, placements(own, rows), expected)
    if scale != 1:
        log.info(
            f"{name}: the field was found to be {scale:.6g} times the one that it was given; "
            "an alignment moves only surfaces, so multiply the field's `scale` by that yourself"
        )
    moves = values.any(axis=1)
    return ids[moves], values[moves]


def _read_file(path: FilePath) -> Corrections:
    source = unpacked(path)
    return read_hdf5(source) if is_own_file(source) else read_table(source)


def _check_same(ids: np.ndarray, found: np.ndarray, expected: np.ndarray) -> None:
    distance = np.linalg.norm(found - expected, axis=2)
    for apart, limit, how in (
        (distance[:, 0], SAME_CENTER, "stood {:.3g} mm away"),
        (distance[:, 1:].max(axis=1), SAME_AXIS, "had axes that differ by {:.3g}"),
    ):
        if len(bad := np.flatnonzero(apart > limit)):
            difference = f"the geometry_id {ids[bad[0]]} {how.format(apart[bad[0]])}"
            raise InputError(
                f"it was made for another detector, in which {difference}; "
                "give the detector that was aligned, with no other alignment on it"
            )
