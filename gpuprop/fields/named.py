"""The fields that need no file."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuprop.errors import InputError
from gpuprop.fields import ConstantField, Field
from gpuprop.fields.solenoid import odd_approx

FieldLike = Field | str | os.PathLike[str] | Sequence[float] | np.ndarray  # a field, its name or file, or (Bx, By, Bz)
NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
FORMS = "2T, BX,BY,BZ, none, odd-approx or a map's file"


def named_field(name: Any) -> Field | None:
    """The field of "2T", "BX,BY,BZ", three numbers, "none" or "odd-approx"; None for what may be a file."""
    if name is None:
        raise InputError(f"a field must be named: {FORMS}")
    if isinstance(name, os.PathLike):
        return None
    if not isinstance(name, str):
        return ConstantField(name)
    if name.strip().lower() == "odd-approx":
        return odd_approx()
    if name.strip().lower() == "none":
        return ConstantField((0, 0, 0))
    if match := re.fullmatch(f"{NUMBER}T", name, re.IGNORECASE):
        return ConstantField((0, 0, float(match[1])))
    if match := re.fullmatch(f"{NUMBER},{NUMBER},{NUMBER}T?", name, re.IGNORECASE):
        return ConstantField([float(number) for number in match.groups()])
    return None


def as_field(given: Any) -> Field:
    """A field, or the name of one that needs no file."""
    field = given if isinstance(given, Field) else named_field(given)
    if field is None:
        raise InputError(f"'{given}' is no built-in field; read a map's file with gpuprop.load_field")
    return field
