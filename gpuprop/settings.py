"""The settings of a propagation: as the user gives them, and as a backend takes them."""

import dataclasses
import functools
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuprop.errors import InputError, is_finite_number, unknown
from gpuprop.fields.sum import OUTSIDE
from gpuprop.materials.material import Material
from gpuprop.materials.particles import Particle
from gpuprop.surfaces.angles import ANGLES

CHOICES: dict[str, tuple[str, ...]] = {
    "direction": ("auto", "forward", "backward"),
    "stepper": ("cells", "paper", "helix"),
    "precision": ("float64", "float32"),
    "outside": OUTSIDE,
    "angles": ANGLES,
    "scattering": ("none", "highland", "highland-total"),
    "layer_loss": ("mean", "most_probable"),
    "backend": ("auto", "cuda", "cpu", "numpy"),
}
PATH_LIMIT = 30_000.0  # mm, unless one is given
FLOAT32_TOLERANCE = 1e-4  # float32 coordinates near 1 m are this far apart


def check_choice(name: str, value: object) -> str:
    if not isinstance(value, str) or value not in CHOICES[name]:
        raise unknown(name, value, CHOICES[name])
    return value


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_ | numbers.Real) or value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def is_unset(value: object) -> bool:
    return value is None or value is False or (isinstance(value, str) and not value)


def check_whole(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


class Keywords(NamedTuple):
    """The optional keywords of ``propagate``, which describes them. They are not checked yet."""

    material: str | Material | None
    particle: str | int | Particle | None
    direction: str
    stepper: str
    tolerance: float
    path_limit: float | None
    max_steps: int | None
    outside: str | None
    scattering: str | None
    straggling: bool | None
    layer_loss: str
    radiation: bool | None
    corrections: bool
    time: bool
    angles: str | None
    jacobian: bool
    transport_jacobian: bool
    materials: Mapping[str, Material] | None
    precision: str
    backend: str
    threads: int | None
    device: int | None


@dataclasses.dataclass(frozen=True)
class Settings:
    """How tracks are stepped and what is computed, checked and with every default filled in."""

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
    radiation: bool = False
    corrections: bool = False
    angles: str | None = None  # of the result; None keeps the tracks' own
    warn_of_radiation: bool = False  # radiation was left unset
    lift_limits: bool = False  # no path_limit was given, so a path-length target may lie beyond it
    lift_steps: bool = False  # nor was max_steps, which then grows in proportion to that length

    @property
    def noise(self) -> bool:
        return self.scattering != "none" or self.straggling


def resolve_settings(given: Keywords, outside: str) -> Settings:
    """Check the keywords, and fill in those whose default depends on another. `outside` is the field's own choice."""
    given = given._replace(material=None, materials=None, particle=None)  # these play no part, and need no hashing
    try:
        hash(given)
    except TypeError:
        return _resolve(given, outside)
    return _resolve_cached(outside, *given)


@functools.lru_cache(maxsize=64, typed=True)
def _resolve_cached(outside: str, *values: Any) -> Settings:
    # The values come singly, so that the cache tells True from 1.
    return _resolve(Keywords(*values), outside)


def _resolve(given: Keywords, outside: str) -> Settings:
    scattering = check_choice("scattering", "none" if is_unset(given.scattering) else given.scattering)
    precision, tolerance = check_choice("precision", given.precision), _length("tolerance", given.tolerance)
    if precision == "float32" and tolerance < FLOAT32_TOLERANCE:
        raise InputError(
            f"float32 cannot meet a tolerance of {tolerance:g} mm; "
            f"use at least {FLOAT32_TOLERANCE:g}, or precision float64"
        )
    max_steps = given.max_steps
    if max_steps is None:
        max_steps = round(20_000 * min(max(1.0, (1e-4 / tolerance) ** 0.25), 500))
    check_whole("max_steps", max_steps, 1)
    return Settings(
        direction=check_choice("direction", given.direction),
        stepper=check_choice("stepper", given.stepper),
        tolerance=tolerance,
        precision=precision,
        path_limit=PATH_LIMIT if given.path_limit is None else _length("path_limit", given.path_limit),
        # The kernels count steps in the working precision.
        max_steps=min(int(max_steps), 2**24 if precision == "float32" else 2**31 - 1),
        outside=check_choice("outside", outside if is_unset(given.outside) else given.outside),
        scattering=scattering,
        straggling=scattering != "none" if given.straggling is None else as_flag("straggling", given.straggling),
        layer_loss=check_choice("layer_loss", given.layer_loss),
        jacobian=as_flag("jacobian", given.jacobian),
        transport_jacobian=as_flag("transport_jacobian", given.transport_jacobian),
        radiation=given.radiation is not None and as_flag("radiation", given.radiation),
        corrections=as_flag("corrections", given.corrections),
        angles=None if given.angles is None else check_choice("angles", given.angles),
        warn_of_radiation=given.radiation is None,
        lift_limits=given.path_limit is None,
        lift_steps=given.path_limit is None and given.max_steps is None,
    )


def _length(name: str, value: Any) -> float:
    if not is_finite_number(value) or value <= 0:
        raise InputError(f"{name} must be a positive length in mm, not {value!r}")
    return float(value)
