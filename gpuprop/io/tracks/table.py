"""Tracks from a table's columns: CSV, Parquet and ROOT, with the conventions of ACTS and EDM4hep."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from gpuprop.basics.constants import TESLA
from gpuprop.errors import InputError, log, warn
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.tables.choose import open_table
from gpuprop.io.tables.table import EVENT_LEVEL, Block
from gpuprop.io.tracks.columns import LOCAL, TrackColumns, collections, find_track_columns
from gpuprop.io.units import UNITS, plain
from gpuprop.materials.particles import by_pdg_id
from gpuprop.surfaces import Curvilinear, Line, Surface
from gpuprop.tracks import Tracks

USUAL_MOMENTUM = (0.01, 300.0)  # GeV: the median momentum of a real sample lies between these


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


def table_tracks(path: FilePath, options: TableOptions) -> Iterator[Tracks]:
    """The tracks, a block at a time."""
    with blaming(path):
        table = open_table(path, options.tree, lambda names: bool(collections(names)))
        found = find_track_columns(table.names, options.columns, options.units, options.collection, options.time)
        _explain(path, found, options, table.names)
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
            checked = checked or _check_momenta(path, tracks, found)
            yield tracks


def _explain(path: FilePath, found: TrackColumns, options: TableOptions, names: list[str]) -> None:
    column = found.column
    if "d0" not in column and options.start is not None:
        raise InputError("its tracks start at their own points, so `from` has no meaning for them")
    start = "vertex and momentum" if "d0" not in column else "parameters on the surface given by `from`"
    if "d0" in column and options.start is None:
        if plain(column["d0"]) in ("l0", "loc0"):
            raise InputError(
                f"'{column['d0']}' does not say what surface the tracks are on; give `from`, as in perigee"
            )
        start = f"perigee parameters about {'their reference points' if 'ref_x' in column else 'the origin'}"
    assumed = (
        f"; assuming {', '.join(dict.fromkeys(next(iter(UNITS[d])) for d in found.assumed))}" if found.assumed else ""
    )
    log.info(f"{path}: {start}{assumed}")

    if "omega" in column and not options.bz:
        if "bz" not in column and not options.central_field:
            raise InputError("omega gives q/p only with the field that the tracks were fitted in; give `bz` in tesla")
        source = column.get("bz") or f"the run's central field, {options.central_field:g} T"
        log.info(f"{path}: q/p from omega, with {source} (set `bz` to change that)")

    size, pairs = 5 + ("t" in column), {tuple(sorted(entry[:2])) for entry in found.covariance.values()}
    if pairs:
        if missing := [LOCAL[i] for i in range(5) if (i, i) not in pairs]:
            raise InputError(f"the covariance lacks the variance of {', '.join(missing)}; name it with `columns`")
        if "theta" not in column or "qop" not in column:
            raise InputError("a covariance needs the parameters theta and qop themselves")
        if absent := [f"{LOCAL[i]}-{LOCAL[j]}" for j in range(size) for i in range(j + 1) if (i, j) not in pairs]:
            diagonal = all(i == j for i, j in pairs)
            (log.info if diagonal else warn)(f"{path}: no covariance of {', '.join(absent)}; taken as 0")
    elif "packed_covariance" in column and not column.keys() >= {"omega", "tan_lambda"}:
        raise InputError(f"the order of '{column['packed_covariance']}' is known only beside omega and tanLambda")
    elif "packed_covariance" not in column and (odd := [name for name in names if plain(name).startswith("cov")]):
        warn(f"{path}: '{odd[0]}' is not read as a covariance; name its elements with `columns`, as in cov_d0_z0=NAME")


def _check_momenta(path: FilePath, tracks: Tracks, found: TrackColumns) -> bool:
    """Warn if the momenta look as if in the wrong unit. Returns False if there are none to check."""
    qop = np.abs(tracks.parameters[:, 4])
    qop = qop[qop > 0]
    if not len(qop):
        return False
    momentum, key = 1 / max(np.median(qop), 1e-300), "qop=1/MeV" if "qop" in found.column else "momentum=MeV"
    if {"momentum", "inverse momentum"} & set(found.assumed) and not USUAL_MOMENTUM[0] < momentum < USUAL_MOMENTUM[1]:
        key = key if momentum > 1 else key.replace("MeV", "TeV")
        warn(f"{path}: the median momentum, {momentum:.4g} GeV, looks a thousand times off; if so, give `units` {key}")
    return True


def _convert(block: Block, found: TrackColumns, options: TableOptions) -> Tracks:
    q = {name: block[column] * found.factor[name] for name, column in found.column.items() if name != "id"}
    identity = block.get(found.column.get("id", ""))
    kept = {name: c for name, c in block.items() if name not in found.numeric and plain(name) != "id"}
    extra = {_short(name, found.prefix, block): column for name, column in kept.items()}
    if "pdg" in q:
        codes = q["pdg"]
        extra[_short(found.column["pdg"], found.prefix, block)] = (
            codes.astype(int) if np.isfinite(codes).all() else codes
        )
        q = (q if q.keys() >= {"mass", "charge"} else _by_species(codes)) | q
    if "px" in q:
        position, momentum = (np.column_stack([q[p + axis] for axis in "xyz"]) for p in ("", "p"))
        return Tracks.from_momentum(
            position, momentum, q["charge"], time=q.get("t"), id=identity, mass=q.get("mass"), extra=extra
        )

    theta = q["theta"] if "theta" in q else np.arctan2(1, np.sinh(q["eta"]) if "eta" in q else q["tan_lambda"])
    qop, covariance = _qop(q, theta, options), None
    if "packed_covariance" in q:
        covariance = _from_edm4hep(q["packed_covariance"], theta, qop, _bz(q, options), found)
    elif found.covariance:
        covariance = _from_columns(block, found)
    if "d0" not in q:
        local, surface = [np.zeros_like(theta)] * 2, Curvilinear(np.column_stack([q[axis] for axis in "xyz"]))
    else:
        local, surface = [q["d0"], q["z0"]], options.start or Line()  # type: ignore[assignment]
        if options.start is None and q.keys() & {"ref_x", "ref_y", "ref_z"}:
            surface = Line(np.column_stack([q.get(f"ref_{axis}", np.zeros_like(theta)) for axis in "xyz"]))  # type: ignore[assignment]
    parameters = np.column_stack([*local, q["phi"], theta, qop, *([q["t"]] if "t" in q else [])])
    return Tracks(parameters, surface, covariance, id=identity, mass=q.get("mass"), charge=q.get("charge"), extra=extra)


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
    charge = np.where(q["charge"] == 0, float("t" in q), q["charge"])  # neutrals follow Tracks.from_momentum
    return charge / q["p"] if "p" in q else charge * np.sin(theta) / q["pt"]


def _from_columns(block: Block, found: TrackColumns) -> np.ndarray:
    size = 5 + ("t" in found.column)
    covariance = np.zeros((len(block[found.column["d0"]]), size, size))
    given = {entry[:2] for entry in found.covariance.values()}
    for column, (i, j, power) in found.covariance.items():
        if max(i, j) < size:
            values = np.sign(block[column]) * block[column] ** 2 if power == 2 else block[column]
            covariance[:, i, j] = values * (found.factor[LOCAL[i]] * found.factor[LOCAL[j]])
            if (j, i) not in given:
                covariance[:, j, i] = covariance[:, i, j]
    return covariance


def _from_edm4hep(
    packed: np.ndarray, theta: np.ndarray, qop: np.ndarray, bz: np.ndarray | float, found: TrackColumns
) -> np.ndarray:
    """From the lower triangle, by rows, of (d0, phi, omega, z0, tan(lambda), time)."""
    if packed.ndim != 2 or packed.shape[1] not in (15, 21):
        raise InputError(f"'{found.column['packed_covariance']}' must have 15 or 21 values per track")
    size = 5 + ("t" in found.column)
    rows, columns = (index[: packed.shape[1]] for index in np.tril_indices(6))
    native = np.zeros((len(packed), 6, 6))
    native[:, rows, columns] = native[:, columns, rows] = packed
    sin, cos = np.sin(theta), np.cos(theta)
    jacobian = np.zeros_like(native)
    jacobian[:, 0, 0] = jacobian[:, 1, 3] = jacobian[:, 2, 1] = jacobian[:, 5, 5] = 1
    jacobian[:, 3, 4] = -sin * sin
    jacobian[:, 4, 2], jacobian[:, 4, 4] = sin / (TESLA * bz), -qop * sin * cos
    jacobian = jacobian * [found.factor.get(name, 1.0) for name in ("d0", "phi", "omega", "z0", "tan_lambda", "t")]
    jacobian, native = jacobian[:, :size, :size], native[:, :size, :size]
    covariance = jacobian @ native @ jacobian.transpose(0, 2, 1)
    return 0.5 * (covariance + covariance.transpose(0, 2, 1))
