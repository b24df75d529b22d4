"""ACTS's detectors.csv, and the form that it has in the TrackML data."""

import functools
import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gpuprop.detector.parts import UNKNOWN_KIND
from gpuprop.errors import InputError, log
from gpuprop.io.detectors.acts_bounds import BOUNDS, Outline, Values, outline_of
from gpuprop.io.detectors.acts_ids import Address, packed, unpacked
from gpuprop.io.detectors.acts_surfaces import Entry, Listing, Sheet, are_frames
from gpuprop.io.detectors.ids import GEOMETRY_ID, as_ids, needed_column
from gpuprop.io.files import FilePath
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.table import Block, find_column
from gpuprop.surfaces import Kind

NAMES = {bounds.code: name for name, bounds in BOUNDS.items()}
PLACE = ["cx", "cy", "cz", *(f"rot_{row}{column}" for row in "xyz" for column in "uvw")]
COMPONENTS = {"volume": "volumeid", "layer": "layerid", "sensitive": "moduleid", "extra": "extraid"}
TRACKML_BOUNDS = ("moduleminhu", "modulemaxhu", "modulehv")
PADDING = -1.0


def _leading_columns(names: Sequence[str], aliases: Sequence[str]) -> list[str]:
    """The columns of the aliases, up to the first that is missing."""
    found = [*(find_column(names, [alias]) for alias in aliases), None]
    return [name for name in found[: found.index(None)] if name]


def _suits(names: Sequence[str]) -> bool:
    return bool(find_column(names, GEOMETRY_ID) or find_column(names, TRACKML_BOUNDS[:1]))


def _identities(block: Block, identity: str | None, columns: dict[str, str]) -> tuple[list[int], list[Address]]:
    if identity is None:
        given = {field: as_ids(block[name], name).tolist() for field, name in columns.items()}
        addresses = [Address(**dict(zip(given, row, strict=True))) for row in zip(*given.values(), strict=True)]
        return list(map(packed, addresses)), addresses
    ids = as_ids(block[identity])
    volume, boundary, layer, approach, sensitive, extra = zip(*map(unpacked, ids.tolist()), strict=True)
    whole = {field: block[name].tolist() for field, name in columns.items() if block[name].dtype.kind in "iu"}
    if "sensitive" in whole:  # the column also tells which bits the module has
        modules = whole["sensitive"]
        extra = tuple(0 if s << 8 | e == module else e for s, e, module in zip(sensitive, extra, modules, strict=True))
        sensitive = tuple(modules)
    return ids.tolist(), list(map(Address, volume, boundary, layer, approach, sensitive, whole.get("extra", extra)))


def _outline(name: str, padded: Values) -> Outline | None:
    """None where the values are missing or wrong: such a surface still serves as a target."""
    count = BOUNDS[name].needed
    optional = {"TrapezoidBounds": 1, "CylinderBounds": 2, "DiscTrapezoidBounds": 1}.get(name, 0)
    further = [0.0 if value == PADDING or np.isnan(value) else value for value in padded[count : count + optional]]
    try:
        return outline_of(name, (*padded[:count], *further))
    except InputError:
        return None


def read_listing(path: FilePath) -> Listing:
    table = open_table(path, None, _suits)
    place = [needed_column(table.names, [name.replace("_", "")], name) for name in PLACE]
    components = {field: name for field, alias in COMPONENTS.items() if (name := find_column(table.names, [alias]))}
    typed = _leading_columns(table.names, ["boundstype", *(f"boundparam{index}" for index in range(7))])
    trapezoid = _leading_columns(table.names, TRACKML_BOUNDS) if len(typed) < 2 else []
    identity = find_column(table.names, GEOMETRY_ID)
    if not {"volume", "layer", "sensitive"} <= set(components) or len(trapezoid) < 3:
        identity = needed_column(table.names, GEOMETRY_ID, "geometry_id")
    block = table.whole([*place, *typed, *trapezoid], [*filter(None, [identity]), *components.values()])
    count = len(block[place[0]])
    if not count:
        raise InputError("it has no surfaces")

    ids, addresses = _identities(block, identity, {field: name for field, name in components.items() if name in block})
    frames = np.column_stack([block[name] for name in place])
    upright = are_frames(frames[:, :3], frames[:, 3:].reshape(-1, 3, 3))
    codes = block[typed[0]].tolist() if len(typed) > 1 else [BOUNDS["TrapezoidBounds"].code] * count
    columns = typed[1:] or trapezoid
    values = zip(*(block[name].tolist() for name in columns), strict=True) if columns else [()] * count
    outline_for, entries, lost = functools.cache(_outline), [], Counter[str]()
    for number, address, frame, sound, code, padded in zip(
        ids, addresses, frames.tolist(), upright.tolist(), codes, values, strict=True
    ):
        name = NAMES.get(code)
        kind = BOUNDS[name].kind if name else UNKNOWN_KIND
        outline = outline_for(name, padded) if name and sound else None
        # Ids of the user's own, which name no volume, are all modules unless a column says otherwise.
        sensitive = bool(address.sensitive) or ("sensitive" not in components and bool(address.extra or number < 2**56))
        if sensitive and (outline is None or outline.unused):
            lost[outline.unused if outline else "modules without usable bounds or axes"] += 1
        radius = padded[0] if kind == Kind.cylinder else 0.0
        sheet = Sheet(
            number, address, kind, frame[:3], frame[3:], radius, outline.shape if outline else None, sensitive
        )
        entries.append(Entry(address, sheet, None))
    if lost:
        # No GpupropWarning: a program that takes only targets from the file loses nothing.
        level = logging.WARNING if len(columns) > 2 else logging.INFO
        log.log(level, f"{path}: navigation leaves out " + "; ".join(f"{what} ({n:,})" for what, n in lost.items()))
    return Listing(entries, Counter())
