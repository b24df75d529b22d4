"""A run's TOML file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpuprop.cli.field_parts import PART_KEYS, GivenPart, GivenParts
from gpuprop.cli.options import OPTIONS
from gpuprop.cli.widths import read_resolution
from gpuprop.errors import InputError, unknown
from gpuprop.fields.named import named_field
from gpuprop.io.files import blaming, read_head
from gpuprop.io.material_tables import read_materials
from gpuprop.io.placement import read_offset, read_rotation
from gpuprop.io.tables.text_lines import MAX_LINE
from gpuprop.io.toml_text import read_toml

FILES = ("tracks", "output", "detector", "detector_material", "alignment", "hits", "through", "seeds", "plot", "mille")
PLACEMENT = {"offset": read_offset, "rotation": read_rotation}
# What a key may hold beyond its flag's type.
ALSO: dict[str, tuple[type, ...]] = {
    "field": (list, dict),
    "field_columns": (list,),
    "datasets": (str,),
    "derivatives": (list,),
    "fixed": (list, int),
    "free": (list, dict),
    "mirror": (list,),
    "missing": (list,),
    "particle": (int,),
    "resolution": (float, list, dict),
    "sensitive": (str,),
    "to": (str, dict),
    "from": (dict,),
}
# The keys that have no flag of their own name.
OWN: dict[str, tuple[type, ...]] = {"tracks": (str, list), "output": (str,), "materials": (dict,)}
TYPE_NAMES = {
    str: "text in quotes",
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    dict: "a table",
    list: "a list",
}


OwnKeys = Mapping[str, tuple[type, ...]]


def read_config(path: str, own: OwnKeys | None = None) -> dict[str, Any]:
    """`own` has the types of keys that only one command takes."""
    with blaming(path):
        if len(read_head(path, 4 * MAX_LINE)) == 4 * MAX_LINE:
            raise InputError("the file is too large to be a config")
        return settings_in(read_toml(path), path, own)


def settings_in(table: dict[str, Any], path: str, own: OwnKeys | None = None) -> dict[str, Any]:
    """The checked settings of a table of the file at `path`."""
    options = _with_underscores(table)
    for key, value in options.items():
        _check(key, value, own)
    if "materials" in options:
        options["materials"] = read_materials(options["materials"])
    for key in options.keys() & FILES:
        options[key] = _relative_to(path, key, options[key])
    if "field" in options:
        options["field"] = _read_field(path, options["field"])
    if "resolution" in options:
        options["resolution"] = read_resolution(options["resolution"], Path(path).parent)
    return options


def _with_underscores(table: dict[str, Any]) -> dict[str, Any]:
    options = {key.replace("-", "_"): value for key, value in table.items()}
    if len(options) < len(table):
        raise InputError("a key is given twice, once with - and once with _")
    return options


def _read_field(config: str, value: Any) -> Any:
    if not _has_tables(value):
        return _relative_to(config, "field", value) if named_field(value) is None else value
    parts = []
    for number, table in enumerate(value if isinstance(value, list) else [value], 1):
        with blaming(f"part {number} of the field"):
            parts.append(_read_part(config, table))
    return GivenParts(config, parts)


def _has_tables(value: Any) -> bool:
    return any(isinstance(item, dict) for item in (value if isinstance(value, list) else [value]))


def _read_part(config: str, table: Any) -> GivenPart:
    if not isinstance(table, dict) or "field" not in table or _has_tables(table["field"]):
        raise InputError('it must be a table that names one field, as with field = "map.h5"')
    options = _with_underscores(table)
    placement = {key: read(options.pop(key)) for key, read in PLACEMENT.items() if key in options}
    for key, value in options.items():
        if key not in PART_KEYS:
            if key in OWN or (key in OPTIONS and f"field_{key}" not in PART_KEYS):
                raise InputError(f"{key} is for the whole run; move it above the first [[field]]")
            raise unknown("key", key, [*PART_KEYS, *PLACEMENT])
        _check(key, value)
    return GivenPart(options | {"field": _read_field(config, options["field"])}, placement)


def _check(key: str, value: Any, own: OwnKeys | None = None) -> None:
    own = {**OWN, **(own or {})}
    if key not in OPTIONS and key not in own:
        raise unknown("key", key, [*OPTIONS, *own])
    kinds = own.get(key) or (OPTIONS[key].kind, *ALSO.get(key, ()))
    if type(value) not in kinds and not (type(value) is int and float in kinds):
        raise InputError(f"{key} must be {TYPE_NAMES[kinds[0]]}, not {value!r}")


def _relative_to(config: str, key: str, value: Any) -> Any:
    """A config's paths start from its own folder."""
    if isinstance(value, list):
        return [_relative_to(config, key, item) for item in value]
    if not isinstance(value, str):
        raise InputError(f"{key} must name files, not {value!r}")
    return Path(config).parent / os.path.expanduser(value)
