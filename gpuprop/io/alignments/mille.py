"""The three files for Millepede-II: the records, a table of their labels, and pede's steering file."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuprop.alignment_result import PARAMETERS, Alignment
from gpuprop.errors import InputError
from gpuprop.flat_table import Columns
from gpuprop.io.files import FilePath, creating
from gpuprop.io.tables.writers import write_table

STEERING = """\
* Run "pede {steering}" in this folder.
* The results are in millepede.res, and {labels} explains their labels.
Cfiles
{records}

* Shifts are in mm and turns in rad, from the nominal detector. Each starts at gpuprop's result, since pede rejects
* the tracks of a detector that is far off. The last number is the presigma, and -1 there fixes a parameter.
Parameter
{parameters}

* The records hold only parameters that have enough hits.
entries 1 1
hugecut 1000
method inversion 3 0.001
end
"""


class MilleFiles(NamedTuple):
    records: Path
    labels: Path
    steering: Path


def mille_files(path: FilePath) -> MilleFiles:
    records = Path(path)
    if not records.name or records.name[0] in "*! " or "!" in records.name:
        raise InputError(f"{path}: pede would not take this for a file's name; choose one such as tracks.bin")
    if "xt" in records.name[-4:].lower() or "tx" in records.name[-4:].lower():
        raise InputError(f"{path}: pede takes a file with such an ending for text; end the name in .bin")
    return MilleFiles(records, records.with_suffix(".labels.csv"), records.with_suffix(".steer.txt"))


def write_mille(
    files: MilleFiles,
    records: Iterable[bytes],
    labels: Columns,
    alignment: Alignment,
    overwrite: bool,
    inputs: Sequence[FilePath],
) -> None:
    labels = {name: np.asarray(column) for name, column in labels.items()}
    rows = zip(*(labels[name].tolist() for name in ("label", "geometry_id", "parameter")), strict=True)
    lines = (f"{label} {_value(alignment, surface, name):.9e} 0.0" for label, surface, name in rows)
    names = {role: path.name for role, path in files._asdict().items()}
    with creating(files.records, overwrite, inputs) as temporary, open(temporary, "wb") as file:
        file.writelines(records)
    with creating(files.labels, overwrite, inputs) as temporary:
        write_table(temporary, "csv", iter([labels]), {})
    with creating(files.steering, overwrite, inputs) as temporary:
        temporary.write_text(STEERING.format(**names, parameters="\n".join(lines)), "utf-8", "surrogateescape")


def _value(alignment: Alignment, geometry_id: int, parameter: str) -> float:
    if parameter == "field":
        return alignment.field_scale - 1
    row = np.searchsorted(alignment.geometry_id, np.uint64(geometry_id))
    return float(alignment.corrections[row, PARAMETERS.index(parameter)])
