"""Chooses a dialect's collection in a table, and reads it."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gpuprop.errors import InputError, log, unknown, warn
from gpuprop.io.tables.table import Block, Table, named_column
from gpuprop.io.tracks.dialects.atlas import TrackParticles
from gpuprop.io.tracks.dialects.cms import RecoTracks
from gpuprop.io.tracks.dialects.collection import TrackCollection, UnitFactors
from gpuprop.io.tracks.dialects.edm4eic import TrackParameters
from gpuprop.io.units import plain, unit_factor
from gpuprop.surfaces import Surface
from gpuprop.tracks import Tracks

DIALECTS: tuple[type[TrackCollection], ...] = (TrackParticles, RecoTracks, TrackParameters)
ADDED_COLUMNS = ("id", "mass", "charge")  # what `columns` may add to a dialect
EVENT = re.compile(r"(EventInfoAux(Dyn)?[.:]+|EventHeader\.)(eventNumber|runNumber)")


def dialect_collections(names: Sequence[str]) -> list[TrackCollection]:
    return [collection for dialect in DIALECTS for collection in dialect.find(names)]


def choose_dialect(table: Table, wanted: str | None, columns: Mapping[str, str]) -> TrackCollection | None:
    """None leaves the table to the general reader."""
    found = dialect_collections(table.names)
    listed = [collection.name for collection in found]
    if wanted is not None and found:
        if not any(plain(name).startswith(plain(wanted)) for name in table.names):
            raise unknown("collection", wanted, listed)
        found = [c for c in found if plain(wanted) in {plain(c.name + end) for end in ("", "Aux", "AuxDyn", "trk")}]
    if not found:
        return None
    if columns.keys() - set(ADDED_COLUMNS):
        warn(f"{table.path}: with these `columns` it is read as a plain table, not as {found[0].description}")
        return None
    if len(found) > 1:
        found = [collection for collection in found if collection.name == collection.default_name]
        if not found:
            raise InputError(f"it has several collections; choose among {', '.join(listed)} with `collection`")
        others = ", ".join(name for name in listed if name != found[0].name)
        log.info(f"{table.path}: reading {found[0].name}; `collection` can also be {others}")
    return found[0]


def _units(collection: TrackCollection, given: Mapping[str, str]) -> tuple[UnitFactors, float]:
    """The units of the parameters, and that of a mass."""
    known = ("length", "momentum", "qop", "q/p", "mass", "time", "t")
    for key in given.keys() - set(known):
        raise unknown(f"quantity in `units` for {collection.description}", key, known)
    momentum = unit_factor("momentum", given.get("momentum", collection.momentum_unit))
    qop, time = given.get("qop") or given.get("q/p"), given.get("time") or given.get("t")
    units = UnitFactors(
        unit_factor("length", given.get("length", collection.length_unit)),
        unit_factor("inverse momentum", qop) if qop else 1 / momentum,
        unit_factor("time", time) if time else None,
    )
    return units, unit_factor("mass", given["mass"]) if "mass" in given else momentum


def _extra_columns(table: Table, collection: TrackCollection, used: Sequence[str]) -> dict[str, str]:
    """The columns that go along as extras, and their names there."""
    extras: dict[str, str] = {}
    for name in table.names:
        if event := EVENT.fullmatch(name):
            short = event[3]
        elif name.startswith(collection.prefix):
            member = re.fullmatch(r"(?:Dyn)?[.:]*(.+)", name.removeprefix(collection.prefix))
            short = member[1] if member and not collection.prefix.endswith("_") else name
        elif re.search(r"[.:]", name):
            continue
        else:
            short = name
        if name not in used and plain(short) != "id":
            extras[name] = name if short in extras.values() else short
    return extras


def _with_rows(blocks: Iterator[Block], column: str) -> Iterator[Block]:
    """Without the empty blocks, unless there is no other: a dialect may need to see its first tracks."""
    any_rows = False
    for block in blocks:
        if len(block[column]):
            any_rows = True
            yield block
    if not any_rows:
        yield block


def dialect_tracks(
    table: Table,
    collection: TrackCollection,
    start: Surface | None,
    columns: Mapping[str, str],
    units: Mapping[str, str],
    time: bool,
) -> Iterator[Tracks]:
    if start is not None and not collection.takes_surface:
        raise InputError("its tracks start at their own points, so `from` has no meaning for them")
    collection.path, collection.start, table.collection = table.path, start, collection.prefix
    factors, mass_unit = _units(collection, {key.casefold(): str(unit) for key, unit in units.items()})
    stated = "in the given units" if units else f"in {collection.length_unit} and {collection.momentum_unit}"
    log.info(f"{table.path}: {collection.description}, {stated}")
    wanted = [*collection.members(), *["time"] * time]
    members = {key: collection.columns[key] for key in wanted if key in collection.columns}
    added = {"id": collection.columns["id"]} if "id" in collection.columns else {}
    added |= {key: named_column(table.names, str(column)) for key, column in columns.items()}
    numeric = [*members.values(), *(column for key, column in added.items() if key != "id")]
    extras = _extra_columns(table, collection, [*numeric, *added.values()])
    others = [*extras, *(column for column in added.values() if column not in numeric)]
    for block in _with_rows(table.blocks(numeric, others), numeric[0]):
        with np.errstate(all="ignore"):
            parameters, surface, covariance = collection.convert({key: block[c] for key, c in members.items()}, factors)
        given = {key: block[column] for key, column in added.items() if column in block}
        yield Tracks(
            parameters,
            start or surface,
            covariance,
            id=given.get("id"),
            mass=given["mass"] * mass_unit if "mass" in given else None,
            charge=given.get("charge"),
            extra={short: block[name] for name, short in (extras | {"entry": "entry"}).items() if name in block},
        )
