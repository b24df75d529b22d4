"""The settings of a propagation, which check themselves."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from gpuprop.errors import InputError, is_finite_number, unknown
from gpuprop.fields.grid import OUTSIDE

CHOICES: dict[str, tuple[str, ...]] = {
    "direction": ("auto", "forward", "backward"),
    "stepper": ("cells", "paper", "helix"),
    "precision": ("float64", "float32"),
    "outside": OUTSIDE,
    "scattering": ("none", "highland"),
    "layer_loss": ("mean", "most_probable"),
    "backend": ("auto", "cuda", "cpu", "numpy"),
}
PATH_LIMIT = 30_000.0  # mm, unless one is given
FLOAT32_TOLERANCE = 1e-4  # float32 coordinates near 1 m are this far apart


def check_choice(name: str, value: object) -> None:
    if not isinstance(value, str) or value not in CHOICES[name]:
        raise unknown(name, value, CHOICES[name])


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_ | numbers.Real) or value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def is_unset(value: object) -> bool:
    return value is None or value is False or (isinstance(value, str) and not value)


def check_whole(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


@dataclasses.dataclass(frozen=True)
class Settings:
    direction: str
    stepper: str
    tolerance: float
    precision: str
    path_limit: float
    max_steps: int
    outside: str
    scattering: str
    straggling: bool
    layer_loss: str
    jacobian: bool
    transport_jacobian: bool
    lift_limits: bool = False  # no path_limit was given, so a path-length target may lie beyond it
    lift_steps: bool = False  # nor was max_steps, which then grows in proportion to that length

    @classmethod
    def resolve(cls, **given: Any) -> "Settings":
        """Check the values, and fill in those whose default depends on another."""
        given["lift_limits"] = given["path_limit"] is None
        given["lift_steps"] = given["lift_limits"] and given["max_steps"] is None
        if given["lift_limits"]:
            given["path_limit"] = PATH_LIMIT
        if is_unset(given["scattering"]):
            given["scattering"] = "none"
        for name in CHOICES.keys() & given.keys():
            check_choice(name, given[name])
        for name in ("tolerance", "path_limit"):
            value = given[name]
            if not is_finite_number(value) or value <= 0:
                raise InputError(f"{name} must be a positive length in mm, not {value!r}")
            given[name] = float(value)
        if given["precision"] == "float32" and given["tolerance"] < FLOAT32_TOLERANCE:
            raise InputError(
                f"float32 cannot meet a tolerance of {given['tolerance']:g} mm; "
                f"use at least {FLOAT32_TOLERANCE:g}, or precision float64"
            )
        if given["max_steps"] is None:
            given["max_steps"] = round(20_000 * min(max(1.0, (1e-4 / given["tolerance"]) ** 0.25), 500))
        check_whole("max_steps", given["max_steps"], 1)
        # The kernels count steps in the working precision.
        given["max_steps"] = min(int(given["max_steps"]), 2**24 if given["precision"] == "float32" else 2**31 - 1)
        if given["straggling"] is None:
            given["straggling"] = given["scattering"] != "none"
        for name in ("straggling", "jacobian", "transport_jacobian"):
            given[name] = as_flag(name, given[name])
        return cls(**given)

    @property
    def noise(self) -> bool:
        return self.scattering != "none" or self.straggling
