"""Corrections as a flat table, with a row for each surface. It may be written by hand."""

import re

import numpy as np

from gpuprop.alignment_result import PARAMETERS, Alignment
from gpuprop.detector.parts import as_ids
from gpuprop.errors import InputError, log
from gpuprop.flat_table import Columns
from gpuprop.io.alignments.corrections import PLACEMENT, Corrections
from gpuprop.io.detectors.ids import GEOMETRY_ID
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.hits.identifiers import whole_numbers
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.table import Table, find_column
from gpuprop.io.units import plain, split_unit, unit_factor

NOMINAL = tuple(f"nominal_{vector}_{axis}" for vector in PLACEMENT for axis in "xyz")
NOT_READ = {*(f"err{name}" for name in PARAMETERS), "hits", "fieldscaleerror"}
# Other programs' names for corrections. Their axes and signs vary, so none is read, and none is passed over.
LIKE_A_CORRECTION = re.compile(
    r"(d|delta)?[rt]?[xyzuvw]\d?|(d|delta)?(l[01]|loc[01]|r|r?phi|theta|psi|alpha|beta|gamma|yaw|pitch|roll)"
    r"|.*(shift|offset|transl|correction|angle|tilt).*|d?rot.*|[xyzuvw]rot.*"
)


def table_columns(alignment: Alignment, nominal: np.ndarray) -> Columns:
    return {
        **alignment.to_table(),
        "field_scale": np.full(len(nominal), alignment.field_scale),
        "field_scale_error": np.full(len(nominal), alignment.field_scale_error),
        **dict(zip(NOMINAL, nominal.reshape(-1, 9).T, strict=True)),
    }


def read_table(path: FilePath) -> Corrections:
    with blaming(path):
        table = open_table(path, None, lambda names: find_column(names, GEOMETRY_ID) is not None)
        if (surface := find_column(table.names, GEOMETRY_ID)) is None:
            raise InputError(f"an alignment needs the column geometry_id, and some of {', '.join(PARAMETERS)}")
        given = _correction_columns(table.names)
        known = {name: column for name in (*NOMINAL, "field_scale") if (column := _find(table, name))}
        numeric = [*(column for column, _ in given.values()), *known.values()]
        others = [name for name in table.names if name not in (surface, *numeric) and _split(name)[0] not in NOT_READ]
        columns = table.whole(numeric, [surface, *others])
        _check_unknown(path, {name: columns[name] for name in others if name in columns})
        if not given:
            raise InputError(f"an alignment needs at least one of the columns {', '.join(PARAMETERS)}")
        ids = columns.get(surface, np.empty(0))
        if ids.ndim != 1 or not len(ids) or (ids.dtype.kind == "f" and np.isnan(ids).any()):
            raise InputError("an alignment needs a row with one geometry_id for each surface that moves")
        ids = as_ids(whole_numbers(ids, surface))
        values = np.zeros((len(ids), 6))
        for name, (column, factor) in given.items():
            if not (finite := np.isfinite(columns[column])).all():
                place = table.place_of(int(finite.argmin()), numeric)
                raise InputError(f"{place}, column '{column}': a finite number is needed; write 0 for no correction")
            values[:, PARAMETERS.index(name)] = columns[column] * factor
    nominal = np.column_stack(
        [columns[known[name]] if name in known else np.full(len(ids), np.nan) for name in NOMINAL]
    )
    scale = float(np.fmax.reduce(columns[known["field_scale"]])) if "field_scale" in known else 1.0
    return Corrections(ids, values, nominal.reshape(-1, 3, 3), scale)


def _find(table: Table, name: str) -> str | None:
    return next((column for column in table.names if plain(column) == plain(name)), None)


def _split(column: str) -> tuple[str, str | None]:
    """The plain name, and its unit of length or of angle."""
    as_length = split_unit(column, "length")
    return as_length if as_length[1] else split_unit(column, "angle")


def _correction_columns(names: list[str]) -> dict[str, tuple[str, float]]:
    """By parameter, its column and the factor to mm or rad."""
    found: dict[str, tuple[str, float]] = {}
    for column in names:
        name, unit = _split(column)
        if name in found:
            raise InputError(f"the columns '{found[name][0]}' and '{column}' mean the same; remove one")
        if name in PARAMETERS:
            with blaming(f"column '{column}'"):
                found[name] = column, unit_factor("angle" if name.startswith("r") else "length", unit) if unit else 1.0
    return found


def _check_unknown(path: FilePath, columns: Columns) -> None:
    """Labels, in text or in whole numbers, may stand beside the corrections."""
    for name, column in columns.items():
        stem, unit = _split(name)
        has_fractions = column.dtype.kind == "f" and (np.nan_to_num(column) % 1 != 0).any()
        if has_fractions or (unit and column.dtype.kind in "fiu") or LIKE_A_CORRECTION.fullmatch(stem):
            raise InputError(
                f"the column '{name}' looks like a correction, but is none of {', '.join(PARAMETERS)}, which are the "
                "shifts along and the turns about each surface's own axes; rename it or remove it"
            )
    if columns:
        log.info(f"{path}: these columns are not read: {', '.join(columns)}")
