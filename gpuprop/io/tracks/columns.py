"""Which of a table's columns hold a track, and in what units."""

import dataclasses
import difflib
import re
from collections.abc import Mapping, Sequence

from gpuprop.errors import InputError, unknown
from gpuprop.io.tables.table import find_column, named_column
from gpuprop.io.tracks.covariance import Element, element_names
from gpuprop.io.units import UNITS, find_unit, plain, split_unit, unit_factor

# Each quantity's dimension and usual names, without letter case and punctuation, the likeliest first.
QUANTITIES = {
    "d0": ("length", "d0 eloc0fit eloc0 l0 loc0"),
    "z0": ("length", "z0 eloc1fit eloc1 l1 loc1"),
    "phi": ("angle", "phi phi0 ephifit ephi"),
    "theta": ("angle", "theta ethetafit etheta"),
    "qop": ("inverse momentum", "qop qoverp qp qovp eqopfit eqop qbyp"),
    "t": ("time", "t time t0 etfit vt"),
    "tx": ("number", "tx slopex dxdz"),
    "ty": ("number", "ty slopey dydz"),
    "facing": ("number", "facing"),
    "eta": ("number", "eta"),
    "tan_lambda": ("number", "tanlambda"),
    "omega": ("inverse length", "omega"),
    "p": ("momentum", "p momentum"),
    "pt": ("momentum", "pt"),
    **{axis: ("length", f"v{axis} vertex{axis} vtx{axis} {axis} {axis}0") for axis in "xyz"},
    **{f"p{axis}": ("momentum", f"p{axis} momentum{axis}") for axis in "xyz"},
    **{f"ref_{axis}": ("length", f"referencepoint{axis} ref{axis}") for axis in "xyz"},
    "charge": ("number", "charge q"),
    "mass": ("mass", "mass m"),
    "pdg": ("number", "pdgid pdg pdgcode particletype"),
    "bz": ("field", "magfieldbz"),
    "packed_covariance": ("number", "covmatrixvalues21 covmatrix21 covmatrix15 covmatrixvalues covmatrix"),
    "id": ("number", "id trackid tracknr particleid"),
}
LOCAL = ("d0", "z0", "phi", "theta", "qop", "t")
SYNONYMS = {
    "l0": "d0",
    "l1": "z0",
    "q/p": "qop",
    "time": "t",
    "vx": "x",
    "vy": "y",
    "vz": "z",
    "q": "charge",
    "m": "mass",
}
# A table gives its tracks by one of these sets of quantities; "a|b" takes the first that the table has.
PARAMETRISATIONS = (
    ("d0", "z0", "phi", "theta|eta|tan_lambda", "qop|omega|p|pt"),
    ("x", "y", "z", "px", "py", "pz", "charge|pdg"),
    ("x", "y", "z", "phi", "theta|eta", "qop|p|pt"),
    ("x", "y", "z", "tx", "ty", "qop|p"),
    ("d0", "z0", "tx", "ty", "qop|p"),
)
VERTEX = ("x", "y", "z")
ERROR_NAME = re.compile("^(cov|var|err|sigma|std)|(var|variance|err|error|sigma|std)$")
OPTIONAL = ("charge", "mass", "pdg", "ref_x", "ref_y", "ref_z", "bz", "packed_covariance", "id")


def _basis(found: Mapping[str, str]) -> tuple[str, ...]:
    """The quantities whose covariance a table with these columns can hold."""
    if "px" in found:
        return (*VERTEX, "px", "py", "pz")
    if "d0" not in found and "tx" not in found:
        return ()
    order = ("d0", "z0", "x", "y", "phi", "theta", "eta", "tan_lambda", "tx", "ty", "qop", "omega", "p", "pt", "t")
    return tuple(quantity for quantity in order if quantity in found)


def _elements(basis: Sequence[str]) -> dict[str, Element]:
    # Bare indices are taken only in gpuprop's own order.
    numbered = tuple(basis[:5]) == LOCAL[:5] or "tx" in basis or "px" in basis
    return element_names(
        tuple(
            (*QUANTITIES[name][1].split(), *[str(i)] * numbered, *["et"] * (name == "t"))
            for i, name in enumerate(basis)
        )
    )


@dataclasses.dataclass
class TrackColumns:
    column: dict[str, str]  # by quantity
    factor: dict[str, float]  # to gpuprop's units, by quantity
    assumed: list[str]  # the dimensions whose unit nobody stated
    covariance: dict[str, tuple[int, int, int]]  # by column
    prefix: str  # of the collection
    basis: tuple[str, ...]  # the quantities of the covariance
    scale: dict[str, float]  # of each column of the covariance, to gpuprop's units
    constant: dict[str, float]  # the quantities that no column holds

    @property
    def numeric(self) -> list[str]:
        return list(dict.fromkeys([*(c for name, c in self.column.items() if name != "id"), *self.covariance]))


def quantity_of(key: str) -> str:
    return SYNONYMS.get(key.casefold(), key.casefold())


def _match(
    names: Mapping[str, str], given: Mapping[str, str], time: bool, lenient: bool = False
) -> tuple[dict[str, str], list[str]]:
    """Find the set in PARAMETRISATIONS that lacks the fewest columns. Returns its columns and the missing quantities.

    `names` maps each name without its prefix to the column. `lenient` does without a vertex and a charge.
    """
    free = {short: column for short, column in names.items() if column not in given.values()}

    def find(quantity: str) -> str | None:
        if quantity in given:
            return given[quantity]
        short = find_column(free, QUANTITIES[quantity][1].split(), QUANTITIES[quantity][0])
        return free[short] if short else None

    attempts = []
    for start in PARAMETRISATIONS:
        found, missing = {}, []
        for choices in start:
            options = sorted(choices.split("|"), key=lambda quantity: quantity not in given)
            if hit := next(((quantity, column) for quantity in options if (column := find(quantity))), None):
                found[hit[0]] = hit[1]
            else:
                missing.append(options[0])
        if found.keys() & {"p", "pt"} and not (find("charge") or find("pdg")):
            missing.append("charge")
        if lenient and missing[:3] == list(VERTEX) and "tx" not in start and not (find("d0") or find("z0")):
            missing = missing[3:]
        attempts.append((found, [quantity for quantity in missing if not (lenient and quantity == "charge")]))
    found, missing = min(
        attempts,
        key=lambda attempt: (len(attempt[1]), -len(attempt[0].keys() & given.keys()), -len(attempt[0]) * lenient),
    )
    optional = [*OPTIONAL, *["t"] * time, *["facing"] * ("tx" in found)]
    return found | {quantity: column for quantity in optional if (column := find(quantity))}, missing


def _short_names(names: Sequence[str], prefix: str) -> dict[str, str]:
    own = {name.removeprefix(prefix): name for name in names if name.startswith(prefix)}
    return {**{name: name for name in names if plain(name) == "magfieldbz"}, **own}


def _prefixes(names: Sequence[str]) -> list[str]:
    ends = (re.fullmatch(r"(.*[._/])(phi0?|px|tx|momentum\.x)", name, re.IGNORECASE) for name in names)
    return ["", *dict.fromkeys(match[1] for match in ends if match)]


def collections(names: Sequence[str], lenient: bool = False) -> list[str]:
    """The prefixes, as "" or "trk_" or "Tracks.", under which a table has whole tracks."""
    matches = {prefix: _match(_short_names(names, prefix), {}, False, lenient) for prefix in _prefixes(names)}
    whole = {prefix: found for prefix, (found, missing) in matches.items() if not missing}
    if "" in whole:
        return [""]
    return [prefix for prefix in whole if "d0" in whole[prefix]] or list(whole)  # fitted tracks before particles


def _choose_prefix(names: Sequence[str], wanted: str | None) -> str:
    found = collections(names) or collections(names, lenient=True)
    if wanted is not None:
        starts = dict.fromkeys(name[: m.end()] for name in names for m in re.finditer(r"[._/]", name))
        exact = [start for start in starts if plain(start) in (plain(wanted), f"{plain(wanted)}trackstates")]
        found = [start for start in exact if not _match(_short_names(names, start), {}, False)[1]] or exact
        if not found:
            raise unknown("collection", wanted, [prefix.strip("._/") for prefix in collections(names)])
    if len(found) > 1:
        raise InputError(
            f"it has several collections; choose among {', '.join(p.strip('._/') for p in found)} with `collection`"
        )
    if found:
        return found[0]
    return min(_prefixes(names), key=lambda prefix: len(_match(_short_names(names, prefix), {}, False)[1]))


def _no_column(missing: Sequence[str], names: Mapping[str, str], found: Mapping[str, str]) -> InputError:
    aliases = [alias for quantity in missing for alias in QUANTITIES[quantity][1].split()]

    def likeness(short: str) -> float:
        return max(difflib.SequenceMatcher(None, alias, plain(short)[:40]).ratio() for alias in aliases)

    spare = sorted((short for short in names if names[short] not in found.values()), key=likeness, reverse=True)
    nearest = ", ".join(names[short] for short in spare[:6])
    advice = f"the nearest are {nearest}; name it with `columns`, as in {missing[0]}=NAME" if spare else "add one"
    if "charge" in missing:
        advice += "; or give all tracks one charge with `columns` charge=-1"
    return InputError(f"no column for {', '.join(missing)}; {advice}")


def _unit(quantity: str, column: str, units: Mapping[str, str]) -> tuple[float, bool]:
    """The unit's factor, and whether it was assumed. A unit from the user overrides one in the column's name."""
    dimension = QUANTITIES[quantity][0]
    if dimension == "number":
        return 1.0, False
    stated = (
        units.get(quantity)
        or units.get(quantity_of(column))
        or split_unit(column, dimension)[1]
        or units.get(dimension)
    )
    if stated:
        return unit_factor(dimension, stated), False
    if "momentum" in units and dimension in ("mass", "inverse momentum"):
        return unit_factor("momentum", units["momentum"]) ** (1 if dimension == "mass" else -1), False
    if "length" in units and dimension == "inverse length":
        return 1 / unit_factor("length", units["length"]), False
    if plain(column) == "etfit":  # ACTS keeps time as a length
        return unit_factor("time", "mm"), False
    return 1.0, True


def _find_covariance(
    names: Mapping[str, str],
    found: Mapping[str, str],
    given: Mapping[str, str],
    basis: Sequence[str],
    factor: Mapping[str, float],
) -> tuple[dict[str, Element], dict[str, float]]:
    """The element that each column holds, and its scale. An error has its quantity's unit unless it names its own."""
    elements, covariance = _elements(basis), {}
    for key, column in given.items():
        if plain(key) in elements:
            covariance[column] = elements[plain(key)]
        elif "t" in basis or plain(key) not in _elements((*basis, "t")):
            raise unknown("quantity in `columns`", key, [*QUANTITIES, *(f"var_{name}" for name in basis)])
    taken = {entry[:2] for entry in covariance.values()}
    # An error column yields to a covariance column for the same element.
    matches = [(column, elements.get(split_unit(name, "number")[0])) for name, column in names.items()]
    for column, entry in sorted(((c, e) for c, e in matches if e), key=lambda match: match[1][2]):
        if entry[:2] not in taken and column not in found.values():
            covariance[column] = entry
            taken.add(entry[:2])
    scale = {}
    for column, (i, j, power) in covariance.items():
        own = find_unit(QUANTITIES[basis[i]][0], split_unit(column, "number")[1] or "") if power == 2 else None
        scale[column] = own**2 if own else factor.get(basis[i], 1.0) * factor.get(basis[j], 1.0)
    return covariance, scale


def unread_errors(names: Sequence[str], found: TrackColumns) -> list[str]:
    """The columns that look like a part of the tracks' covariance, but are not read as one."""
    spare = {split_unit(name, "number")[0]: column for name, column in _short_names(names, found.prefix).items()}
    known = _elements((*found.basis, "t"))  # a time that is not asked for, and errors beside their variances
    parameters = {name for each in PARAMETRISATIONS for choices in each for name in choices.split("|")}
    errors = _elements([quantity for quantity in QUANTITIES if quantity in parameters])
    filled = {found.basis[i] for i, j, _ in found.covariance.values() if i == j}
    complete = len(filled) >= max(len(found.basis), 5)
    unread = {name: column for name, column in spare.items() if column not in found.numeric and name not in known}
    return [] if complete else [column for name, column in unread.items() if name.startswith("cov") or name in errors]


def find_track_columns(
    names: Sequence[str],
    columns: Mapping[str, str],
    units: Mapping[str, str],
    collection: str | None,
    time: bool,
    charge: float | None = None,
) -> TrackColumns:
    """`charge` serves where the table needs one and has none."""
    given, others = {}, {}
    for key, column in columns.items():
        if quantity_of(key) == "charge" and str(column) not in names and re.fullmatch(r"[-+]?\d+(\.\d*)?", str(column)):
            charge = float(column)
        elif quantity_of(key) in QUANTITIES:
            given[quantity_of(key)] = named_column(names, str(column))
        elif ERROR_NAME.search(plain(key)):
            others[key] = named_column(names, str(column))
        else:
            raise unknown("quantity in `columns`", key, [*QUANTITIES, "var_d0", "cov_d0_z0"])
    prefix = "" if given and collection is None and not _match(_short_names(names, ""), given, time)[1] else None
    prefix = _choose_prefix(names, collection) if prefix is None else prefix
    short = _short_names(names, prefix)
    found, missing = _match(short, given, time)
    constant: dict[str, float] = {}
    if missing:
        found, missing = _match(short, given, time, lenient=True)
        if not found.keys() & {"d0", "x"}:
            constant |= dict.fromkeys(VERTEX, 0.0)
        if found.keys() & {"p", "pt", "px"} and not found.keys() & {"charge", "pdg"}:
            if charge is None:
                missing.append("charge")
            else:
                constant["charge"] = charge
    if missing:
        raise _no_column(missing, short, found)

    # `time` and `mass` name a dimension as well as a quantity, to the same effect.
    stated = {quantity_of(key): str(unit) for key, unit in units.items()}
    for key in stated.keys() - {*QUANTITIES, *UNITS, *map(quantity_of, found.values())}:
        raise unknown("quantity in `units`", key, [*QUANTITIES, "length", "momentum", "angle"])
    resolved = {quantity: _unit(quantity, column, stated) for quantity, column in found.items()}
    factor, basis = {quantity: size for quantity, (size, _) in resolved.items()}, _basis(found)
    covariance, scale = _find_covariance(short, found, others, basis, factor)
    assumed = list(dict.fromkeys(QUANTITIES[quantity][0] for quantity, (_, default) in resolved.items() if default))
    return TrackColumns(found, factor, assumed, covariance, prefix, basis, scale, constant)
