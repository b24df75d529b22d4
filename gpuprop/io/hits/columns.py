"""Which of a table's columns hold hits, and in what units."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence

from gpuprop.errors import InputError, unknown
from gpuprop.io.tables.table import named_column
from gpuprop.io.units import find_unit, plain, split_unit, unit_factor
from gpuprop.simulated_result import SIMULATED

# The usual names, without letter case and punctuation, the likeliest first.
KEYS = {
    "track": "track trackid tracknr tracknumber trackno trackindex trackidx trk trkid itrack particleid",
    "geometry_id": "geometryid geoid geomid surfaceid surface moduleid module sensorid sensor planeid plane detid",
    "event": "event eventid eventnr eventnumber eventno evt evtid ievent",
    "run": "run runid runnr runnumber",
    "local_key": "localkey",
}
COORDINATES = {
    "l0": "l0 loc0 local0 eloc0 localx locx xlocal u",
    "l1": "l1 loc1 local1 eloc1 localy locy ylocal v",
    "t": "t time",
    "drift": "drift driftradius driftdistance rdrift",
}
ERROR_FORMS = {
    "var": "var{0} variance{0} {0}var {0}variance cov{0}{0} sigma2{0}",
    "sigma": "sigma{0} sig{0} err{0} error{0} std{0} unc{0} {0}sigma {0}err {0}error {0}std {0}unc",
}
PAIRS = list(zip(COORDINATES["l0"].split(), COORDINATES["l1"].split(), strict=True))
VALUES = {
    **{name: aliases.split() for name, aliases in COORDINATES.items()},
    **{
        f"{kind}_{name}": [form.format(alias) for alias in aliases.split() for form in forms.split()]
        for kind, forms in ERROR_FORMS.items()
        for name, aliases in COORDINATES.items()
    },
    "cov_l0_l1": [*(f"cov{a}{b}" for pair in PAIRS for a, b in (pair, pair[::-1])), "cov01", "cov10", "covl01"],
    "corr_l0_l1": [f"{word}{a}{b}" for word in ("corr", "rho") for a, b in PAIRS],
}
VALUES["var_l0"].append("cov00")
VALUES["var_l1"].append("cov11")
ALIASES = {name: aliases.split() for name, aliases in KEYS.items()} | VALUES
QUANTITY_OF = {alias: quantity for quantity, aliases in ALIASES.items() for alias in aliases}
POSITIONS = ("l0", "l1", "drift")
ENTRY = "entry"  # the table layer's number for a row that holds lists
# Any other prefix, such as "true_", may mark what is no measurement.
PREFIX = re.compile(r".*[./](?=[A-Za-z])|(hits?|meas|measurements?|clusters?|reco?)_", re.IGNORECASE)
SQUARED = re.compile(r"(?<=[^\W\d])(\^2|\*\*2|\N{SUPERSCRIPT TWO}|2)(?=[\])]?$)")
ERROR_NAME = re.compile("^(cov|var|err|sig|std|unc|resol)|(var|variance|err|error|sigma|std|unc|resolution)$")


@dataclasses.dataclass
class HitColumns:
    keys: dict[str, str]  # the columns that hold no measured number, by quantity
    values: dict[str, str]
    factor: dict[str, float]  # of each value, to gpuprop's units
    doubts: list[str]  # warnings about columns that are not read


def _name_and_unit(column: str) -> tuple[str, str | None]:
    """The plain name and the unit, which for a variance is that of the width."""
    if plain(column) in QUANTITY_OF and not column.rstrip().endswith(("]", ")")):
        return plain(column), None
    splits = (split_unit(SQUARED.sub("", column.strip()), dimension) for dimension in ("length", "angle", "time"))
    return next((split for split in splits if split[1]), (plain(column), None))


def _match(names: Collection[str], prefix: str, quantities: Collection[str]) -> dict[str, str]:
    """The column under the prefix for each of the quantities that has one."""
    by_alias: dict[str, list[str]] = {}
    for name in names:
        if name.startswith(prefix):
            by_alias.setdefault(_name_and_unit(name.removeprefix(prefix))[0], []).append(name)
    found = {}
    for quantity in quantities:
        same = next((by_alias[alias] for alias in ALIASES[quantity] if alias in by_alias), [])
        if len(same) > 1:
            raise InputError(f"the columns '{same[0]}' and '{same[1]}' mean the same; choose one with `columns`")
        if same:
            found[quantity] = same[0]
    return found


def collections(names: Collection[str]) -> list[str]:
    """The prefixes, as "" or "hit_" or "Hits.", under which a table has measured positions."""
    prefixes = dict.fromkeys(["", *(match[0] for name in names if (match := PREFIX.match(name)))])

    def has_positions(prefix: str) -> bool:
        own = (_name_and_unit(name.removeprefix(prefix))[0] for name in names if name.startswith(prefix))
        return any(QUANTITY_OF.get(name) in POSITIONS for name in own)

    found = list(filter(has_positions, prefixes))
    return [""] if "" in found else found


def _choose_prefix(names: Collection[str], wanted: str | None) -> str:
    if wanted is not None:
        starts = (name[: match.end()] for name in names for match in re.finditer(r"[._/]", name))
        if prefix := next((start for start in starts if plain(start) == plain(wanted)), None):
            return prefix
        raise unknown("collection", wanted, [prefix.strip("._/") for prefix in collections(names)])
    found = collections(names)
    if len(found) > 1:
        listed = ", ".join(prefix.strip("._/") for prefix in found)
        raise InputError(f"it has several collections; choose among {listed} with `collection`")
    return found[0] if found else ""


def _quantity(key: str, keyword: str, known: Collection[str]) -> str:
    if QUANTITY_OF.get(plain(key)) not in known:
        raise unknown(f"quantity in `{keyword}`", key, known)
    return QUANTITY_OF[plain(key)]


def _unit_factor(coordinate: str, unit: str) -> float:
    unit = SQUARED.sub("", unit.strip())
    if coordinate == "l1" and (angle := find_unit("angle", unit)):  # on a disc
        return angle
    return unit_factor("time" if coordinate == "t" else "length", unit)


def _factors(values: Mapping[str, str], prefix: str, units: Mapping[str, str], is_acts: bool) -> dict[str, float]:
    """A unit from the user overrides one in the name. An error has its coordinate's unit unless it has its own."""
    by_column = {column: quantity for quantity, column in values.items()}
    given = {
        by_column.get(key) or _quantity(key, "units", VALUES): str(unit)
        for key, unit in units.items()
        if key != "length"
    }
    named = {quantity: _name_and_unit(column.removeprefix(prefix))[1] for quantity, column in values.items()}
    stated = {quantity: unit for quantity, unit in named.items() if unit} | given
    usual = dict.fromkeys(POSITIONS, str(units.get("length", "mm"))) | {"t": "mm" if is_acts else "ns"}
    if is_acts:  # its variance of time is in mm^2 also where its time is in ns
        stated.setdefault("var_t", "mm")
    factor = {name: _unit_factor(name, stated.get(name, usual[name])) for name in COORDINATES}
    if "l0" not in values and "drift" in values:
        factor["l0"] = factor["drift"]
    for name in COORDINATES:
        for error, power in ((f"sigma_{name}", 1), (f"var_{name}", 2)):
            factor[error] = (_unit_factor(name, stated[error]) if error in stated else factor[name]) ** power
    if "cov_l0_l1" in stated:
        parts = re.split(r"[* ]+", SQUARED.sub("", stated["cov_l0_l1"]), maxsplit=1)
        factor["cov_l0_l1"] = _unit_factor("l0", parts[0]) * _unit_factor("l1", parts[-1])
    else:
        widths = (factor[f"var_{name}"] ** 0.5 if f"var_{name}" in values else factor[name] for name in ("l0", "l1"))
        factor["cov_l0_l1"] = next(widths) * next(widths)
    return factor | {"corr_l0_l1": 1.0}


def refuse_true_rows(names: Collection[str]) -> None:
    """The table of a simulation's rows has all the columns of hits, but its positions are not smeared."""
    if all(name in names for name in (*SIMULATED, "status_name")):
        raise InputError(
            "these are the true crossings of a simulation, not its hits; "
            "the hits of sim.csv are in sim.hits.csv, and those of sim.h5 in that file itself"
        )


def no_column(what: str, names: Sequence[str]) -> InputError:
    listed = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
    return InputError(f"no column for {what} among {listed}; name it with `columns`, as in {what.split(',')[0]}=NAME")


def _doubts(values: Collection[str], spare: Sequence[str]) -> list[str]:
    doubts = []
    errors = {name for name in POSITIONS if f"var_{name}" in values or f"sigma_{name}" in values}
    if not errors and (odd := [name for name in spare if ERROR_NAME.search(_name_and_unit(name)[0])]):
        doubts.append(f"'{odd[0]}' is not read; if it is a hit's error, name it with `columns`, as in sigma_l0=NAME")
    for name in ("l0", "l1"):
        is_read = name in values or (name == "l0" and "drift" in values)
        if not is_read and (name in errors or any(QUANTITY_OF.get(plain(s.split("_")[0])) == name for s in spare)):
            doubts.append(f"no column is read as {name}; if there is one, name it with `columns`, as in {name}=NAME")
    return doubts


def find_hit_columns(
    names: Sequence[str], columns: Mapping[str, str], units: Mapping[str, str], collection: str | None
) -> HitColumns:
    """The track may be missing, since ACTS's files and tables of lists give it in other ways."""
    given = {
        _quantity(key, "columns", ALIASES): ENTRY if column == ENTRY else named_column(names, str(column))
        for key, column in columns.items()
    }
    free = [name for name in names if name not in given.values()]
    prefix = "" if collection is None and given.keys() & POSITIONS else _choose_prefix(names, collection)
    wanted = [quantity for quantity in ALIASES if quantity not in given]
    found = _match(free, "", [quantity for quantity in wanted if quantity in KEYS]) | _match(free, prefix, wanted)
    for name in COORDINATES:  # a width yields to a variance, unless the user named it
        if f"sigma_{name}" in given:
            found.pop(f"var_{name}", None)
        elif f"var_{name}" in found | given:
            found.pop(f"sigma_{name}", None)
    surface = plain(found.get("geometry_id", "geo").removeprefix(prefix))
    if not surface.startswith("geo") and {"volumeid", "layerid"} & {plain(name.removeprefix(prefix)) for name in free}:
        raise InputError(
            f"'{found['geometry_id']}' may count the surfaces of one layer only; "
            "add a column geometry_id, or confirm this one with `columns`"
        )
    found |= given
    if not found.keys() & POSITIONS:
        raise no_column("l0, l1 or drift", names)
    if "geometry_id" not in found:
        raise no_column("geometry_id", names)
    keys = {quantity: column for quantity, column in found.items() if quantity in KEYS}
    values = {quantity: column for quantity, column in found.items() if quantity in VALUES}
    spare = [name.removeprefix(prefix) for name in names if name.startswith(prefix) and name not in found.values()]
    return HitColumns(keys, values, _factors(values, prefix, units, "local_key" in keys), _doubts(values, spare))
