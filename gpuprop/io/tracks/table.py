"""Tracks from a table's columns: CSV, Parquet and ROOT, with the conventions of ACTS and EDM4hep."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.basics.constants import TESLA
from gpuprop.errors import InputError, log, warn
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.table import EVENT_LEVEL, Block, Table
from gpuprop.io.tracks.columns import TrackColumns, collections, find_track_columns, unread_errors
from gpuprop.io.tracks.covariance import assemble, from_lower_triangle, to_bound_covariance
from gpuprop.io.tracks.dialects import acts
from gpuprop.io.tracks.dialects.read import choose_dialect, dialect_collections, dialect_tracks
from gpuprop.io.tracks.result_table import ResultTable
from gpuprop.io.tracks.unit_checks import check_units, commented_units
from gpuprop.io.units import UNITS, plain
from gpuprop.materials.particles import by_pdg_id
from gpuprop.surfaces import Curvilinear, Line, Plane, Surface
from gpuprop.tracks import Tracks

EDM4HEP_BASIS = ("d0", "z0", "phi", "tan_lambda", "omega", "t")


@dataclasses.dataclass(frozen=True)
class TableOptions:
    start: Surface | None = None
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    tree: str | None = None
    collection: str | None = None
    time: bool = False
    # EDM4hep's omega needs the field in tesla: the user's, else the file's, else the run's at the origin.
    bz: float | None = None
    central_field: float = 0.0
    encoding: str | None = None
    angles: str | None = None  # for tracks that start from a vertex and a momentum
    charge: float | None = None  # of the run's particle, for a table that has none


def _has_tracks(names: Sequence[str]) -> bool:
    return bool(dialect_collections(names) or collections(names))


def table_tracks(source: FilePath | Table, options: TableOptions) -> Iterator[Tracks]:
    """The tracks, a block at a time."""
    path = source.path if isinstance(source, Table) else source
    with blaming(path):
        table = source if isinstance(source, Table) else open_table(path, options.tree, _has_tracks, options.encoding)
        units = {**commented_units(path, table.remarks, options.units), **options.units}
        if options.collection is None and (own := ResultTable.find(table, options.start, options.columns)):
            yield from _result_tracks(own, options, units)
            return
        if dialect := choose_dialect(table, options.collection, options.columns):
            yield from dialect_tracks(table, dialect, options.start, options.columns, units, options.time)
            return
        table, columns, units = acts.adapt(table, options.columns, units, options.time)
        found = find_track_columns(table.names, columns, units, options.collection, options.time, options.charge)
        _report(path, found, options, table.names)
        table.collection = found.prefix
        others = [
            name
            for name in table.names
            if name not in found.numeric
            and (name.startswith(found.prefix) or "." not in name or plain(name).endswith(EVENT_LEVEL))
        ]
        checked = False
        for block in table.blocks(found.numeric, others):
            with np.errstate(all="ignore"):
                tracks = _convert(block, found, options)
            checked = checked or check_units(path, tracks, found, block)
            yield tracks


def _result_tracks(own: ResultTable, options: TableOptions, units: Mapping[str, str]) -> Iterator[Tracks]:
    table, names = own.table, own.choose_columns(options.columns, options.time)
    found = find_track_columns(names, options.columns, units, None, options.time)
    _check_start(found, options.start is not None or own.has_start)
    log.info(f"{table.path}: a result of gpuprop")
    found.constant |= {} if "pdg" in found.column else own.particle()
    numeric = [name for name in table.names if name in (*found.numeric, *own.also_needed)]
    options = dataclasses.replace(options, angles=options.angles or own.angles)
    table.expect_own_text()
    for block in table.blocks(numeric, [name for name in table.names if name not in numeric and own.is_extra(name)]):
        with np.errstate(all="ignore"):
            start = own.prepare(block)
            tracks = _convert(block, found, dataclasses.replace(options, start=start))
        own.check(tracks, block)
        yield tracks


def _check_start(found: TrackColumns, has_start: bool) -> None:
    column = found.column
    if "d0" not in column and has_start:
        raise InputError("its tracks start at their own points, so `from` has no meaning for them")
    if "d0" in column and not has_start and (plain(column["d0"]) in ("l0", "loc0") or "tx" in column):
        raise InputError(
            f"'{column['d0']}' does not say what surface the tracks are on; give `from`, as in "
            + ("plane:z=0" if "tx" in column else "perigee")
        )


def _report(path: FilePath, found: TrackColumns, options: TableOptions, names: list[str]) -> None:
    column = found.column
    _check_start(found, options.start is not None)
    start = "vertex and momentum" if "d0" not in column else "parameters on the surface given by `from`"
    if "tx" in column and "d0" not in column:
        start = "slopes on planes across z" + ("" if "facing" in column else ", moving towards +z")
        if "l0" in map(plain, names):
            warn(f"{path}: '{column['tx']}' is read as dx/dz, but beside 'l0' it may be a slope in a plane's own frame")
    if "x" in found.constant:
        start = "momenta with no vertex, so the tracks start at the origin"
        places = (name for name in names if re.search(r"(?i)(x|dxy|dz)$", name) and not name.lower().endswith("index"))
        if odd := [name for name in places if name not in found.numeric and name.startswith(found.prefix)]:
            warn(f"{path}: the tracks start at the origin; if '{odd[0]}' is a position, name it with `columns`")
    if "charge" in found.constant:
        start += f"; no charge column, so every charge is {found.constant['charge']:+g}"
    if "d0" in column and options.start is None:
        start = f"perigee parameters about {'their reference points' if 'ref_x' in column else 'the origin'}"
    assumed = ", ".join(dict.fromkeys(next(iter(UNITS[dimension])) for dimension in found.assumed))
    log.info(f"{path}: {start}; assuming {assumed}" if assumed else f"{path}: {start}")

    if "omega" in column and not options.bz:
        if "bz" not in column and not options.central_field:
            raise InputError("omega gives q/p only with the field that the tracks were fitted in; give `bz` in tesla")
        source = column.get("bz") or f"the run's central field, {options.central_field:g} T"
        log.info(f"{path}: q/p from omega, with {source} (set `bz` to change that)")

    _report_covariance(path, found, names)


def _report_covariance(path: FilePath, found: TrackColumns, names: list[str]) -> None:
    column, basis = found.column, found.basis
    if "packed_covariance" in column:
        if not column.keys() >= {"omega", "tan_lambda"} and not found.covariance:
            raise InputError(f"the order of '{column['packed_covariance']}' is known only beside omega and tanLambda")
        return
    if pairs := {tuple(sorted(entry[:2])) for entry in found.covariance.values()}:
        missing = [i for i in range(len(basis)) if (i, i) not in pairs and basis[i] != "t"]
        listed = ", ".join(basis[i] for i in missing)
        if any(i in pair for i in missing for pair in pairs):
            raise InputError(f"the covariance lacks the variance of {listed}; name it with `columns`")
        if missing:
            warn(f"{path}: no variance of {listed}; taken as 0, so the propagated errors leave that part out")
        if absent := [
            f"{b}-{a}" for j, a in enumerate(basis) for i, b in enumerate(basis[: j + 1]) if (i, j) not in pairs
        ]:
            diagonal = all(i == j for i, j in pairs)
            (log.info if diagonal else warn)(f"{path}: no covariance of {', '.join(absent)}; taken as 0")
    if odd := unread_errors(names, found):
        advice = (
            f"name its elements with `columns`, as in cov_{basis[0]}_{basis[1]}=NAME"
            if basis
            else "that needs perigee parameters, slopes, or px, py and pz"
        )
        warn(f"{path}: '{odd[0]}' is not read as a covariance; {advice}")


def _convert(block: Block, found: TrackColumns, options: TableOptions) -> Tracks:
    q = {name: block[column] * found.factor[name] for name, column in found.column.items() if name != "id"}
    q |= {name: np.full(len(block[found.numeric[0]]), value) for name, value in found.constant.items()}
    covariance = assemble(block, found.covariance, found.scale, len(found.basis)) if found.covariance else None
    identity = block.get(found.column.get("id", ""))
    kept = {name: c for name, c in block.items() if name not in found.numeric and plain(name) != "id"}
    extra = {_short(name, found.prefix, block): column for name, column in kept.items()}
    if "pdg" in q:
        codes = q["pdg"]
        name = _short(found.column["pdg"], found.prefix, block)
        extra[name] = codes.astype(int) if np.isfinite(codes).all() else codes
        q = (q if q.keys() >= {"mass", "charge"} else _by_species(codes)) | q
    if "px" in q:
        position, momentum = (np.column_stack([q[p + axis] for axis in "xyz"]) for p in ("", "p"))
        return Tracks.from_momentum(
            position,
            momentum,
            q["charge"],
            time=q.get("t"),
            cartesian_covariance=covariance,
            angles=options.angles or "polar",
            id=identity,
            mass=q.get("mass"),
            extra=extra,
        )
    passing: dict[str, Any] = {"id": identity, "mass": q.get("mass"), "charge": q.get("charge"), "extra": extra}
    if "tx" in q:
        return _from_slopes(q, covariance, found, options, passing)

    theta = q["theta"] if "theta" in q else np.arctan2(1, np.sinh(q["eta"]) if "eta" in q else q["tan_lambda"])
    qop, basis = _qop(q, theta, options), found.basis
    if "packed_covariance" in q:
        covariance, basis = _unpack_edm4hep(q["packed_covariance"], found), EDM4HEP_BASIS[: 5 + ("t" in q)]
    if covariance is not None:
        per_omega = np.sin(theta) / (TESLA * _bz(q, options)) if "omega" in basis else 0.0
        covariance = to_bound_covariance(covariance, basis, q, qop, theta, per_omega)
    surface: Surface
    if "d0" not in q:
        local, surface = [np.zeros_like(theta)] * 2, Curvilinear(np.column_stack([q[axis] for axis in "xyz"]))
    else:
        local, surface = [q["d0"], q["z0"]], options.start or Line()
        if options.start is None and q.keys() & {"ref_x", "ref_y", "ref_z"}:
            surface = Line(np.column_stack([q.get(f"ref_{axis}", np.zeros_like(theta)) for axis in "xyz"]))
    parameters = np.column_stack([*local, q["phi"], theta, qop, *([q["t"]] if "t" in q else [])])
    return Tracks(parameters, surface, covariance, **passing)


def _from_slopes(
    q: Block, covariance: np.ndarray | None, found: TrackColumns, options: TableOptions, passing: dict[str, Any]
) -> Tracks:
    zero = np.zeros_like(q["tx"])
    qop = _qop(q, zero, options)
    if covariance is not None:
        covariance = to_bound_covariance(covariance, found.basis, q, qop, zero, 0.0)
    surface = options.start or Plane(np.column_stack([zero, zero, q["z"]]), [1, 0, 0], [0, 1, 0])
    names = (*found.basis[:2], "tx", "ty")
    parameters = np.column_stack([*(q[name] for name in names), qop, *([q["t"]] if "t" in q else [])])
    facing = q.get("facing")
    if facing is not None:  # an empty cell spoils only its own track
        parameters[np.isnan(facing)] = np.nan
        facing = np.where(np.isnan(facing), 1.0, facing)
    return Tracks(parameters, surface, covariance, angles="slopes", facing=facing, **passing)


def _short(name: str, prefix: str, block: Block) -> str:
    short = name.removeprefix(prefix) if prefix.endswith(".") else name
    return name if short in block else short


def _by_species(codes: np.ndarray) -> Block:
    """Masses and signed charges. An unknown code gives NaN, and so its track `invalid_input`."""
    from particle import pdgid

    species, inverse = np.unique(codes, return_inverse=True)
    table = np.full((len(species), 2), np.nan)
    for row, code in zip(table, species, strict=True):
        try:
            if abs(code) > 1e9 and code % 10:  # an isomer's excitation is about 1e-5 of its mass
                log.info(f"the isomer {int(code)} is given the mass of its ground state")
                code = np.trunc(code / 10) * 10
            particle = by_pdg_id(int(code))
        except (ValueError, OverflowError):
            continue
        row[:] = particle.mass, np.sign(float(pdgid.charge(int(code)) or 0)) * particle.charge
    return {"mass": table[inverse, 0], "charge": table[inverse, 1]}


def _bz(q: Block, options: TableOptions) -> np.ndarray | float:
    return options.bz or (q["bz"] if "bz" in q else options.central_field)  # noqa: SIM401


def _qop(q: Block, theta: np.ndarray, options: TableOptions) -> np.ndarray:
    if "qop" in q:
        return q["qop"]
    if "omega" in q:
        return q["omega"] * np.sin(theta) / (TESLA * _bz(q, options))
    charge = np.where(q["charge"] == 0, 1.0, q["charge"])  # neutrals follow Tracks.from_momentum
    return charge / q["p"] if "p" in q else charge * np.sin(theta) / q["pt"]


def _unpack_edm4hep(packed: np.ndarray, found: TrackColumns) -> np.ndarray:
    """From the lower triangle, by rows, of (d0, phi, omega, z0, tan(lambda), time) to the order of EDM4HEP_BASIS."""
    if packed.ndim != 2 or packed.shape[1] not in (15, 21):
        raise InputError(f"'{found.column['packed_covariance']}' must have 15 or 21 values per track")
    order = [0, 3, 1, 4, 2, 5][: 5 + ("t" in found.column)]
    scale = [found.factor.get(name, 1.0) for name in EDM4HEP_BASIS[: len(order)]]
    stored = from_lower_triangle(
        np.pad(packed, ((0, 0), (0, 21 - packed.shape[1]))), 6, found.column["packed_covariance"]
    )
    return stored[:, order][:, :, order] * np.outer(scale, scale)
