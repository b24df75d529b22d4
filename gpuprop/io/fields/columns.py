"""What a map's columns mean: by their names, by a comment above them, or as the user says."""

import re
from collections.abc import Sequence

from gpuprop.errors import InputError, log, warn
from gpuprop.io.tables.table import find_column, named_column
from gpuprop.io.tables.text import TextTable
from gpuprop.io.units import name_forms, split_unit

DIRECTIONS = {"x": ["x"], "y": ["y"], "z": ["z"], "r": ["r", "rho", "radius"], "phi": ["phi", "theta", "azimuth"]}
COORDINATE_FORMS = ("{}", "pos{}", "{}pos", "{}coord")
COMPONENT_FORMS = ("b{}", "field{}", "bfield{}", "b{}field")
ALIASES = {
    prefix + direction: [form.format(word) for form in forms for word in words]
    for prefix, forms in (("", COORDINATE_FORMS), ("B", COMPONENT_FORMS))
    for direction, words in DIRECTIONS.items()
}
LAYOUTS = [
    layout.split()
    for layout in (
        *("x y z Bx By Bz", "r phi z Br Bphi Bz", "r phi z Bx By Bz", "r z Br Bz"),
        *("x y Bx By Bz", "x z Bx By Bz", "y z Bx By Bz", "x y Bx By"),
    )
]
WORD = re.compile(r"[^\s,;:=|\"\[\]()]+(?:\s*[\[(][^\[\](),]*[\])])?")
OTHER_VECTOR = re.compile(r"[aefhjm](x|y|z|r|rho|phi)")
PROSE = {"a", "the", "of", "in", "on", "for", "from", "by", "with", "and", "is", "map", "field", "grid", "units"}
ADVICE = 'name them in their order with columns, as in "x,y,z,Bx,By,Bz", with - for one to skip'

Roles = dict[str, str]  # the column's name for each of a layout's coordinates and components


def dimension_of(role: str) -> str:
    return "field" if role.startswith("B") else "angle" if role == "phi" else "length"


def role_of(name: str) -> str | None:
    return next((role for role in ALIASES if set(name_forms(name, dimension_of(role))) & {*ALIASES[role]}), None)


def column_for(names: Sequence[str], role: str) -> str | None:
    return find_column(names, ALIASES[role], dimension_of(role))


def roles_by_name(names: Sequence[str], complete: bool = False) -> Roles | None:
    """The first layout that the names match. A 2D layout allows no other named column, since that might be z."""
    for layout in LAYOUTS:
        found = {role: name for role in layout if (name := column_for(names, role))}
        if len(found) < len(layout):
            continue
        others = [role_of(name) for name in names if name not in found.values() and not name.startswith("column ")]
        is_plane = "r" not in layout and len(layout) < 6
        if complete or not is_plane or not others:
            return found
    return None


def _kept_unit(name: str, old: str) -> str:
    """A new name keeps the unit of the one that it replaces, unless it has its own."""
    dimension = dimension_of(role_of(name) or "x")
    unit = split_unit(old, dimension)[1]
    return f"{name} [{unit}]" if unit and not split_unit(name, dimension)[1] else name


def listed_columns(columns: object) -> list[str]:
    if isinstance(columns, str):
        return [name.strip() for name in columns.split(",")] if "," in columns else WORD.findall(columns)
    if not isinstance(columns, list | tuple) or not all(isinstance(name, str) for name in columns):
        raise InputError(f'columns must be a list of names, or text such as "x,y,z,Bx,By,Bz", not {columns!r}')
    return list(columns)


def renamed(names: Sequence[str], given: Sequence[str]) -> dict[str, str]:
    """The file's column for each new name. `given` names every column in order, or pairs some as "Bx=name"."""
    if given and all("=" in entry for entry in given):
        pairs = [(new.strip(), old.strip()) for new, _, old in (entry.partition("=") for entry in given)]
        pairs = [(new, named_column(names, old)) for new, old in pairs]
        taken = {role_of(new) for new, _ in pairs}
        used = {old for _, old in pairs}
        pairs += [(name, name) for name in names if name not in used and role_of(name) not in {*taken, None}]
    elif len(given) == len(names):
        pairs = [(new, old) for new, old in zip(given, names, strict=True) if role_of(new)]
    else:
        raise InputError(
            f"columns has {len(given)} names, but the file has {len(names)} columns; "
            "write - for each one to skip, or give pairs such as Bx=NAME"
        )
    if len({role_of(new) for new, _ in pairs}) < len(pairs) or not all(role_of(new) for new, _ in pairs):
        raise InputError(f"columns takes each of {', '.join(ALIASES)} at most once, not {', '.join(given)}")
    return {_kept_unit(new, old): old for new, old in pairs}


def _is_symbol(word: str) -> bool:
    return word != "by" and bool(role_of(word) or OTHER_VECTOR.fullmatch(split_unit(word, "field")[0]))


def _follows(names: list[str], order: str) -> bool:
    roles = list(dict.fromkeys(map(role_of, names)))
    return roles == [role for role in order.split() if role in roles]


def names_from_comments(table: TextTable, width: int) -> list[str]:
    """Names for the `width` columns of a table that has no plain header. Raises if a comment names others."""
    doubtful, order = None, "r z Br Bz" if width == 4 else "x y z Bx By Bz"
    for line in reversed(table.layout.preamble):
        text = re.sub(r"(?i)^[\s#%!/*]*((columns?|format|fields|header|variables)\s*[:=])?", "", line)
        words = WORD.findall(text)
        spelled = [word for word in words if _is_symbol(word) or (word == "by" and "bx" in words)]
        if len(spelled) < 2:  # the names may stand in brackets: "position (x, y, z)"
            spelled = [word for word in re.findall(r"\w+", text) if _is_symbol(word)]
        vectors = [word for word in spelled if dimension_of(role_of(word) or "B") == "field"]
        places = [word for word in spelled if word not in vectors]
        # "Br and Bz against r and z" is a sentence, so only a list with the coordinates first gives the order.
        for names in (words, spelled if spelled == places + vectors else []):
            if len(names) == width and roles_by_name(names):
                return names
        is_prose = any(word[0].isdigit() or (word.casefold() in PROSE and word not in spelled) for word in words[1:])
        fits = len(words) == width and not is_prose
        terse = all(len(word) < 3 or word[-1] in "0123456789])" for word in words)
        agrees = _follows(places, order) and _follows(vectors, order)
        is_list = len(vectors) > 1 and (2 * len(vectors) >= width or not is_prose or not all(map(role_of, vectors)))
        if (is_list and not agrees) or (fits and (spelled or terse)):
            raise InputError(
                f"the header '{line.strip()[:80]}' does not name the {width} columns of a magnetic field; {ADVICE}"
            )
        doubtful = doubtful or (line.strip() if fits else None)
    if width not in (4, 6):
        raise InputError(f"a map needs the columns x y z Bx By Bz, or r z Br Bz; it has {width} unnamed ones; {ADVICE}")
    if doubtful:
        warn(f"{table.path}: taking '{doubtful[:80]}' as a remark, and the columns as {order}; otherwise give columns")
    else:
        log.info(f"{table.path}: no header; taking the columns as {order}")
    return order.split()
