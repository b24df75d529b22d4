"""Which of a table's columns hold a track, and in what units."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence

from gpuprop.errors import InputError, unknown
from gpuprop.io.tables.table import find_column, named_column
from gpuprop.io.units import UNITS, plain, split_unit, unit_factor

# Each quantity's dimension and usual names, without letter case and punctuation, the likeliest first.
QUANTITIES = {
    "d0": ("length", "d0 eloc0fit eloc0 l0 loc0"),
    "z0": ("length", "z0 eloc1fit eloc1 l1 loc1"),
    "phi": ("angle", "phi phi0 ephifit ephi"),
    "theta": ("angle", "theta ethetafit etheta"),
    "qop": ("inverse momentum", "qop qoverp qp qovp eqopfit eqop qbyp"),
    "t": ("time", "t time t0 etfit vt"),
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
# A start is one of these sets of quantities; "a|b" takes the first that the table has.
STARTS = (
    ("d0", "z0", "phi", "theta|eta|tan_lambda", "qop|omega|p|pt"),
    ("x", "y", "z", "px", "py", "pz", "charge|pdg"),
    ("x", "y", "z", "phi", "theta|eta", "qop|p|pt"),
)
OPTIONAL = ("charge", "mass", "pdg", "ref_x", "ref_y", "ref_z", "bz", "packed_covariance", "id")


def _covariance_names() -> dict[str, tuple[int, int, int]]:
    """By plain name: the row, the column, and the power that makes the value a covariance."""
    names: dict[str, tuple[int, int, int]] = {}
    aliases = [[*QUANTITIES[name][1].split(), str(i), *["et"] * (name == "t")] for i, name in enumerate(LOCAL)]
    for (i, first), (j, second) in itertools.product(enumerate(aliases), repeat=2):
        names |= {f"{word}{a}{b}": (i, j, 1) for a in first for b in second for word in ("cov", "covariance")}
    for i, some in enumerate(aliases):
        for words, power in ((("var", "variance"), 1), (("err", "error", "sigma", "std"), 2)):
            names |= {name: (i, i, power) for a in some for w in words for name in (w + a, a + w)}
    return names


COVARIANCE = _covariance_names()


@dataclasses.dataclass
class TrackColumns:
    column: dict[str, str]  # by quantity
    factor: dict[str, float]  # to gpuprop's units, by quantity
    assumed: list[str]  # the dimensions whose unit nobody stated
    covariance: dict[str, tuple[int, int, int]]  # by column
    prefix: str  # of the collection

    @property
    def numeric(self) -> list[str]:
        return list(dict.fromkeys([*(c for name, c in self.column.items() if name != "id"), *self.covariance]))


def _quantity(key: str) -> str:
    return SYNONYMS.get(key.casefold(), key.casefold())


def _match(names: Mapping[str, str], given: Mapping[str, str], time: bool) -> tuple[dict[str, str], list[str]]:
    """Find the set in STARTS that lacks the fewest columns. Returns its columns and the missing quantities.

    `names` maps each name without its prefix to the column.
    """
    free = {short: column for short, column in names.items() if column not in given.values()}

    def find(quantity: str) -> str | None:
        short = (
            None if quantity in given else find_column(free, QUANTITIES[quantity][1].split(), QUANTITIES[quantity][0])
        )
        return given.get(quantity) or (free[short] if short else None)

    attempts = []
    for start in STARTS:
        found, missing = {}, []
        for choices in start:
            options = sorted(choices.split("|"), key=lambda quantity: quantity not in given)
            if hit := next(((quantity, column) for quantity in options if (column := find(quantity))), None):
                found[hit[0]] = hit[1]
            else:
                missing.append(options[0])
        if found.keys() & {"p", "pt"} and not (find("charge") or find("pdg")):
            missing.append("charge")
        attempts.append((found, missing))
    found, missing = min(attempts, key=lambda attempt: (len(attempt[1]), -len(attempt[0].keys() & given.keys())))
    optional = [*OPTIONAL, *["t"] * time]
    return found | {quantity: column for quantity in optional if (column := find(quantity))}, missing


def _short_names(names: Sequence[str], prefix: str) -> dict[str, str]:
    own = {name.removeprefix(prefix): name for name in names if name.startswith(prefix)}
    return {**{name: name for name in names if plain(name) == "magfieldbz"}, **own}


def collections(names: Sequence[str]) -> list[str]:
    """The prefixes, as "" or "trk_" or "Tracks.", under which a table has whole tracks."""
    ends = (re.fullmatch(r"(.*[._/])(phi0?|px|momentum\.x)", name, re.IGNORECASE) for name in names)
    prefixes = dict.fromkeys(match[1] for match in ends if match)
    whole = {prefix: m[0] for prefix in ["", *prefixes] if not (m := _match(_short_names(names, prefix), {}, False))[1]}
    if "" in whole:
        return [""]
    return [prefix for prefix in whole if "d0" in whole[prefix]] or list(whole)  # fitted tracks before particles


def _choose_prefix(names: Sequence[str], wanted: str | None) -> str:
    found = collections(names)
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
    return found[0] if found else ""


def _unit(quantity: str, column: str, units: Mapping[str, str]) -> tuple[float, bool]:
    """The unit's factor, and whether it was assumed. A unit from the user overrides one in the column's name."""
    dimension = QUANTITIES[quantity][0]
    if dimension == "number":
        return 1.0, False
    stated = (
        units.get(quantity) or units.get(_quantity(column)) or split_unit(column, dimension)[1] or units.get(dimension)
    )
    if stated:
        return unit_factor(dimension, stated), False
    if "momentum" in units and dimension in ("mass", "inverse momentum"):
        return unit_factor("momentum", units["momentum"]) ** (1 if dimension == "mass" else -1), False
    if plain(column) == "etfit":  # ACTS keeps time as a length
        return unit_factor("time", "mm"), False
    return 1.0, True


def find_track_columns(
    names: Sequence[str], columns: Mapping[str, str], units: Mapping[str, str], collection: str | None, time: bool
) -> TrackColumns:
    given, covariance = {}, {}
    for key, column in columns.items():
        if _quantity(key) in QUANTITIES:
            given[_quantity(key)] = named_column(names, str(column))
        elif plain(key) in COVARIANCE:
            covariance[named_column(names, str(column))] = COVARIANCE[plain(key)]
        else:
            raise unknown("quantity in `columns`", key, [*QUANTITIES, "var_d0", "cov_d0_z0"])
    prefix = "" if given and collection is None and not _match(_short_names(names, ""), given, time)[1] else None
    prefix = _choose_prefix(names, collection) if prefix is None else prefix
    short = _short_names(names, prefix)
    found, missing = _match(short, given, time)
    if missing:
        listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
        raise InputError(
            f"no column for {', '.join(missing)} among {listed}; name it with `columns`, as in {missing[0]}=NAME"
        )

    # `time` and `mass` name a dimension as well as a quantity, to the same effect.
    stated = {_quantity(key): str(unit) for key, unit in units.items()}
    for key in stated.keys() - {*QUANTITIES, *UNITS, *map(_quantity, found.values())}:
        raise unknown("quantity in `units`", key, [*QUANTITIES, "length", "momentum", "angle"])
    resolved = {quantity: _unit(quantity, column, stated) for quantity, column in found.items()}
    if "d0" in found:
        taken = {entry[:2] for entry in covariance.values()}
        # An error column yields to a covariance column for the same element.
        matches = [(column, COVARIANCE.get(split_unit(name, "number")[0])) for name, column in short.items()]
        for column, entry in sorted(((c, e) for c, e in matches if e), key=lambda match: match[1][2]):
            if entry[:2] not in taken and column not in found.values() and (max(entry[:2]) < 5 or "t" in found):
                covariance[column] = entry
                taken.add(entry[:2])
    assumed = list(dict.fromkeys(QUANTITIES[quantity][0] for quantity, (_, default) in resolved.items() if default))
    return TrackColumns(
        found, {quantity: factor for quantity, (factor, _) in resolved.items()}, assumed, covariance, prefix
    )
