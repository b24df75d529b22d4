"""ACTS's detectors.csv, and the form that it has in the TrackML data."""

import functools
import logging
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from gpuprop.detector.bounds import Shape
from gpuprop.detector.extent import FARTHEST
from gpuprop.detector.parts import UNKNOWN_KIND, as_ids
from gpuprop.errors import InputError, log, warn
from gpuprop.io.detectors.acts_bounds import BOUNDS, Values, shape_of_bounds, size_of
from gpuprop.io.detectors.acts_surfaces import ActsEntry, ActsFile, ActsSurface, can_be_placed
from gpuprop.io.detectors.ids import GEOMETRY_ID, GeometryId, decode, encode, needed_column
from gpuprop.io.files import FilePath
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.table import Block, find_column
from gpuprop.surfaces import Kind

NAMES = {bounds.code: name for name, bounds in BOUNDS.items()}
KINDS = {bounds.code: bounds.kind for bounds in BOUNDS.values()}
TRANSFORM = ["cx", "cy", "cz", *(f"rot_{row}{column}" for row in "xyz" for column in "uvw")]
COMPONENTS = {"volume": "volumeid", "layer": "layerid", "sensitive": "moduleid", "extra": "extraid"}
TRACKML_BOUNDS = ("moduleminhu", "modulemaxhu", "modulehv")
PADDING = -1.0


def _leading_columns(names: Sequence[str], aliases: Sequence[str]) -> list[str]:
    """The columns of the aliases, up to the first that is missing."""
    found = [*(find_column(names, [alias]) for alias in aliases), None]
    return [name for name in found[: found.index(None)] if name]


def _is_detector_table(names: Sequence[str]) -> bool:
    return bool(find_column(names, GEOMETRY_ID) or find_column(names, TRACKML_BOUNDS[:1]))


def _identifiers(block: Block, id_column: str | None, columns: dict[str, str]) -> tuple[list[int], list[GeometryId]]:
    if id_column is None:
        given = {field: as_ids(block[name], name).tolist() for field, name in columns.items()}
        identifiers = [GeometryId(**dict(zip(given, row, strict=True))) for row in zip(*given.values(), strict=True)]
        return list(map(encode, identifiers)), identifiers
    ids = as_ids(block[id_column])
    volume, boundary, layer, approach, sensitive, extra = zip(*map(decode, ids.tolist()), strict=True)
    whole = {field: block[name].tolist() for field, name in columns.items() if block[name].dtype.kind in "iu"}
    if "sensitive" in whole:  # the column also tells which bits the module has
        modules = whole["sensitive"]
        extra = tuple(0 if s << 8 | e == module else e for s, e, module in zip(sensitive, extra, modules, strict=True))
        sensitive = tuple(modules)
    return ids.tolist(), list(map(GeometryId, volume, boundary, layer, approach, sensitive, whole.get("extra", extra)))


def _shape_of_row(name: str, padded: Values) -> tuple[Shape, str] | None:
    """None where the values are missing or wrong: such a surface still serves as a target."""
    count = BOUNDS[name].needed
    optional = {"TrapezoidBounds": 1, "CylinderBounds": 2, "DiscTrapezoidBounds": 1}.get(name, 0)
    further = [0.0 if value == PADDING or np.isnan(value) else value for value in padded[count : count + optional]]
    try:
        return shape_of_bounds(name, (*padded[:count], *further))
    except InputError:
        return None


def _surfaces(
    ids: list[int], identifiers: list[GeometryId], frames: np.ndarray, bounds: np.ndarray
) -> Iterator[tuple[ActsSurface, str]]:
    """Each row's surface, and what is lost of it. `bounds` has the code and then the values."""
    kinds = np.array([KINDS.get(code, UNKNOWN_KIND) for code in bounds[:, 0].tolist()])
    radii = np.array(
        [size_of(kind, (first,)) for kind, first in zip(kinds.tolist(), bounds[:, 1].tolist(), strict=True)]
    )
    largest = np.where(kinds == Kind.cone, 0.5 * np.pi, FARTHEST)
    sized = ~np.isin(kinds, (Kind.cylinder, Kind.cone)) | ((radii > 0) & (radii < largest))
    kinds[~(sized & can_be_placed(kinds, frames[:, :3], frames[:, 3:].reshape(-1, 3, 3)))] = UNKNOWN_KIND
    shape_of_row = functools.cache(_shape_of_row)  # thousands of modules share a few shapes
    rows = zip(ids, identifiers, kinds.tolist(), frames.tolist(), radii.tolist(), bounds.tolist(), strict=True)
    for number, identifier, kind, frame, radius, (code, *padded) in rows:
        found = None if kind == UNKNOWN_KIND else shape_of_row(NAMES[code], tuple(padded))
        shape, lost = found or (None, "modules without usable bounds or axes")
        sensitive = bool(identifier.sensitive)
        yield ActsSurface(number, identifier, kind, frame[:3], frame[3:], radius, shape, sensitive), lost


def _fault(surface: ActsSurface, cells: dict[str, float], typed: list[str]) -> str | None:
    """What keeps a row from navigation, unless it is a type of surface or a lack of sizes that ACTS itself writes."""
    if len(typed) > 1:
        code = cells[typed[0]]
        unused = typed[1 + (BOUNDS[NAMES[int(code)]].needed if code in NAMES else 0) :]
        if np.isfinite(code) and code not in KINDS:
            return None
        cells = {name: value for name, value in cells.items() if name not in unused}
    if empty := next((name for name in cells if not np.isfinite(cells[name])), None):
        return f"the column '{empty}' is empty or not finite"
    return "its centre, its axes or its radius are not those of a surface" if surface.kind == UNKNOWN_KIND else None


def read_content(path: FilePath) -> ActsFile:
    table = open_table(path, None, _is_detector_table)
    if not _is_detector_table(table.names) and not find_column(table.names, TRANSFORM[:1]):
        raise InputError(
            "there is no column cx or geometry_id, as in a detectors.csv, nor does the file start as another format "
            "of detectors does: JSON, CBOR, TOML or Delphes's"
        )
    place = [needed_column(table.names, [name.replace("_", "")], name) for name in TRANSFORM]
    components = {field: name for field, alias in COMPONENTS.items() if (name := find_column(table.names, [alias]))}
    typed = _leading_columns(table.names, ["boundstype", *(f"boundparam{index}" for index in range(7))])
    trapezoid = _leading_columns(table.names, TRACKML_BOUNDS) if len(typed) < 2 else []
    id_column = find_column(table.names, GEOMETRY_ID)
    if not {"volume", "layer", "sensitive"} <= set(components) or len(trapezoid) < 3:
        id_column = needed_column(table.names, GEOMETRY_ID, "geometry_id")
    numeric = [*place, *typed, *trapezoid]
    block = table.whole(numeric, [*filter(None, [id_column]), *components.values()])
    count = len(block[place[0]])
    if not count:
        raise InputError("it has no surfaces")

    components = {field: name for field, name in components.items() if name in block}
    ids, identifiers = _identifiers(block, id_column, components)
    if len(typed) > 1:
        bounds = [block[name] for name in typed]
    else:  # planes, which have no usable bounds unless the form is TrackML's
        sizes = [block[name] for name in trapezoid] or [np.full(count, PADDING)]
        bounds = [np.full(count, BOUNDS["TrapezoidBounds"].code), *sizes]
    frames = np.column_stack([block[name] for name in place])
    entries, lost, faults = [], Counter[str](), []
    for row, (surface, what) in enumerate(_surfaces(ids, identifiers, frames, np.column_stack(bounds))):
        if "sensitive" not in components and (surface.identifier.extra or not surface.identifier.volume):
            surface = surface._replace(sensitive=True)  # an id of the old layout, or one of the user's own
        if surface.shape is None and (fault := _fault(surface, {name: block[name][row] for name in numeric}, typed)):
            faults.append((row, fault))
        elif what and surface.sensitive:
            lost[what] += 1
        entries.append(ActsEntry(surface.identifier, surface, None))
    if faults:
        row, fault = faults[0]
        others = f", and {len(faults) - 1:,} more with such faults" if len(faults) > 1 else ""
        warn(f"{path}: {table.place_of(row, numeric)}: {fault}, so navigation leaves out that surface{others}")
    if lost:
        # No GpupropWarning: a program that takes only targets from the file loses nothing.
        level = logging.WARNING if len(bounds) > 3 else logging.INFO
        log.log(level, f"{path}: navigation leaves out " + "; ".join(f"{what} ({n:,})" for what, n in lost.items()))
    return ActsFile(entries, Counter())
