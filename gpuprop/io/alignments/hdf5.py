"""The HDF5 format gpuprop.alignment."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.alignment_result import Alignment
from gpuprop.detector.parts import as_ids
from gpuprop.io.alignments.corrections import PLACEMENT, Corrections
from gpuprop.io.files import FilePath
from gpuprop.io.hdf5.layout import write_whole
from gpuprop.io.hdf5.reading import dataset, reading, stamp

FORMAT = "gpuprop.alignment"
DATASETS = ("geometry_id", "corrections", "errors", "hits", "field_scale", "field_scale_error")
UNITS = {**dict.fromkeys(("corrections", "errors"), "mm, mm, mm, rad, rad, rad"), "nominal/center": "mm"}


def write_hdf5(path: Path, alignment: Alignment, nominal: np.ndarray, record: Mapping[str, Any]) -> None:
    arrays = {name: np.asarray(getattr(alignment, name)) for name in DATASETS}
    arrays |= {f"nominal/{name}": nominal[:, i].copy() for i, name in enumerate(PLACEMENT)}
    units = {name: {"units": UNITS.get(name, "1")} for name in arrays}
    write_whole(path, arrays, {"/": {**record, **stamp(FORMAT)}, **units})


def read_hdf5(path: FilePath) -> Corrections:
    with reading(path, FORMAT) as file:
        ids = as_ids(dataset(file, "geometry_id", (None,))[()])
        values, nominal = dataset(file, "corrections", (len(ids), 6))[()], np.full((len(ids), 3, 3), np.nan)
        if "nominal" in file:
            for i, name in enumerate(PLACEMENT):
                nominal[:, i] = dataset(file, f"nominal/{name}", (len(ids), 3))[()]
        scale = float(dataset(file, "field_scale", ())[()]) if "field_scale" in file else 1.0
    return Corrections(ids, values.astype(float), nominal, scale)
