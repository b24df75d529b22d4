"""A config's field of several placed parts."""

import dataclasses
import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.cli.options import FIELD
from gpuprop.errors import InputError, is_finite_number, log
from gpuprop.fields import ConstantField, Field
from gpuprop.fields.named import named_field
from gpuprop.io.fields.load import load_field
from gpuprop.io.files import blaming

KEYWORDS = {"field_tree": "tree", "field_columns": "columns"}  # of load_field, where the flag has another name
PART_KEYS = [name for name in FIELD if name != "outside"]
SETTINGS_OF_THE_SUM = ("scale", "interpolation", "outside")
ROTATIONS = 'three rows of three numbers, or a table such as { axis = "z", degrees = 90 }'


@dataclasses.dataclass
class GivenPart:
    options: dict[str, Any]  # by the names of FIELD
    placement: dict[str, Any]  # the keywords of placed


@dataclasses.dataclass
class GivenParts:
    config: str
    parts: Sequence[GivenPart]


def _are_three(values: object) -> bool:
    return isinstance(values, list) and len(values) == 3 and all(map(is_finite_number, values))


def read_offset(given: Any) -> list[float]:
    if not _are_three(given):
        raise InputError(f"offset must be three numbers in mm, not {given!r}")
    return list(given)


def read_rotation(given: Any) -> np.ndarray:
    from scipy.spatial.transform import Rotation

    if isinstance(given, list) and len(given) == 3 and all(map(_are_three, given)):
        return np.array(given, float)
    if isinstance(given, dict) and given.keys() == {"axis", "degrees"} and is_finite_number(given["degrees"]):
        axis = given["axis"]
        axis = [float(axis == name) for name in "xyz"] if isinstance(axis, str) else axis
        if _are_three(axis) and any(axis):
            turn = np.array(axis) / np.linalg.norm(axis) * given["degrees"]
            matrix = Rotation.from_rotvec(turn, degrees=True).as_matrix()
            return np.where(np.abs(matrix - matrix.round()) < 1e-15, matrix.round() + 0, matrix)  # exact right angles
    raise InputError(f"rotation must be {ROTATIONS}, not {given!r}")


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
