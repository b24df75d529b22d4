"""A config's field of several placed parts."""

import dataclasses
import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any

from gpuprop.cli.options import FIELD
from gpuprop.errors import InputError, log
from gpuprop.fields import ConstantField, Field
from gpuprop.fields.named import named_field
from gpuprop.io.fields.load import load_field
from gpuprop.io.files import blaming

KEYWORDS = {"field_tree": "tree", "field_columns": "columns"}  # of load_field, where the flag has another name
PART_KEYS = [name for name in FIELD if name != "outside"]
SETTINGS_OF_THE_SUM = ("scale", "interpolation", "outside")


@dataclasses.dataclass
class GivenPart:
    options: dict[str, Any]  # by the names of FIELD
    placement: dict[str, Any]  # the keywords of placed


@dataclasses.dataclass
class GivenParts:
    config: str
    parts: Sequence[GivenPart]


def load_one(options: Mapping[str, Any]) -> Field:
    return load_field(**{KEYWORDS.get(name, name): value for name, value in options.items()})


def load_parts(given: GivenParts, whole: Mapping[str, Any]) -> Field:
    """The sum of the parts, under the settings that were given for the whole field."""
    for name in whole:
        if name not in SETTINGS_OF_THE_SUM:
            raise InputError(f"the field of {given.config} has parts; give {name} in the [[field]] that it is for")
    loaded: dict[str, Field] = {}
    fields = []
    for number, part in enumerate(given.parts, 1):
        with blaming(f"{given.config}: part {number} of the field"):
            options = part.options | {"scale": part.options.get("scale", 1.0) * whole.get("scale", 1.0)}
            if "interpolation" in whole and not isinstance(named_field(options["field"]), ConstantField):
                own = options.setdefault("interpolation", whole["interpolation"])
                if own != whole["interpolation"]:
                    log.info(f"{given.config}: part {number} of the field keeps its own interpolation, {own}")
            key = repr(sorted(options.items()))  # a map that is placed twice is held once
            if key not in loaded:
                loaded[key] = load_one(options)
            fields.append(loaded[key].placed(**part.placement))
    field = functools.reduce(operator.add, fields)
    if "outside" in whole and not isinstance(field, ConstantField):
        field.outside = whole["outside"]
    return field
