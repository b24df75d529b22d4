"""A run's TOML file."""

import os
from pathlib import Path
from typing import Any

from gpuprop.cli.options import OPTIONS
from gpuprop.errors import InputError, unknown
from gpuprop.fields.named import named_field
from gpuprop.io.files import blaming, read_head
from gpuprop.io.material_tables import read_materials
from gpuprop.io.tables.text_lines import MAX_LINE
from gpuprop.io.toml_text import read_toml

FILES = ("tracks", "output", "detector", "detector_material", "hits", "field")
# What a key may hold beyond its flag's type.
ALSO: dict[str, tuple[type, ...]] = {
    "field": (list,),
    "mirror": (list,),
    "particle": (int,),
    "to": (str, dict),
    "from": (dict,),
}
OWN: dict[str, tuple[type, ...]] = {"tracks": (str, list), "output": (str,), "materials": (dict,)}
NAMES = {
    str: "text in quotes",
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    dict: "a table",
    list: "a list",
}


def read_config(path: str) -> dict[str, Any]:
    with blaming(path):
        if len(read_head(path, 4 * MAX_LINE)) == 4 * MAX_LINE:
            raise InputError("the file is too large to be a config")
        table = read_toml(path)
        options = {key.replace("-", "_"): value for key, value in table.items()}
        if len(options) < len(table):
            raise InputError("a key is given twice, once with - and once with _")
        for key, value in options.items():
            _check(key, value)
        if "materials" in options:
            options["materials"] = read_materials(options["materials"])
        for key in options.keys() & FILES:
            if key != "field" or named_field(options[key]) is None:
                options[key] = _beside(path, key, options[key])
        return options


def _check(key: str, value: Any) -> None:
    if key not in OPTIONS and key not in OWN:
        raise unknown("key", key, [*OPTIONS, *OWN])
    kinds = OWN.get(key) or (OPTIONS[key].kind, *ALSO.get(key, ()))
    if type(value) not in kinds and not (type(value) is int and float in kinds):
        raise InputError(f"{key} must be {NAMES[kinds[0]]}, not {value!r}")


def _beside(config: str, key: str, value: Any) -> Any:
    """A config's paths start from its own folder."""
    if isinstance(value, list):
        return [_beside(config, key, item) for item in value]
    if not isinstance(value, str):
        raise InputError(f"{key} must name files, not {value!r}")
    return Path(config).parent / os.path.expanduser(value)
