"""How a setting is declared, checked and resolved. The settings themselves are in ``keywords.py``."""

import dataclasses
import functools
import inspect
import numbers
import textwrap
import types
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np

from gpuprop.errors import InputError, is_finite_number, unknown

PATH_LIMIT = 30_000.0  # mm, unless one is given
FLOAT32_TOLERANCE = 1e-4  # float32 coordinates near 1 m are this far apart
DERIVATIVES = ("field", "energy_loss", "alignment")  # a result has each as by_field and so on
NOT_RECORDED = {"angles", "warn_of_radiation", "lift_limits", "lift_steps"}

Call = TypeVar("Call", bound=Callable[..., object])


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_ | numbers.Real) or value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def check_whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _as_length(name: str, value: Any) -> float:
    if not is_finite_number(value) or value <= 0:
        raise InputError(f"{name} must be a positive length in mm, not {value!r}")
    return float(value)


def _as_margin(name: str, value: Any) -> float:
    if not is_finite_number(value) or value < 0:
        raise InputError(f"{name} must be a number that is not negative, not {value!r}")
    return float(value)


def _as_positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def _as_finite_positive(name: str, value: Any) -> float:
    if not is_finite_number(value):
        raise InputError(f"{name} must be one positive number, not {value!r}")
    return _as_positive(name, value)


def _as_fraction(name: str, value: Any) -> float:
    if not is_finite_number(value) or not 0 <= value <= 1:
        raise InputError(f"{name} must be one number from 0 to 1, not {value!r}")
    return float(value)


def _as_seed(name: str, value: object) -> int:
    if (seed := check_whole(name, value, 0)) >= 2**63:
        raise InputError(f"{name} must be below 2**63, not {value!r}")
    return seed


def _as_derivatives(name: str, value: object) -> str | None:
    """From names in a list, or between commas, to those of DERIVATIVES between commas."""
    given = value.split(",") if isinstance(value, str) else value
    if not isinstance(given, list | tuple | set | frozenset) or not all(isinstance(each, str) for each in given):
        raise InputError(f"{name} must name some of {', '.join(DERIVATIVES)}, not {value!r}")
    names = {each.strip().replace("-", "_") for each in given} - {"", "none"}
    for wrong in sorted(names - set(DERIVATIVES)):
        raise unknown("derivative", wrong, DERIVATIVES)
    return ",".join(each for each in DERIVATIVES if each in names) or None


class Values(NamedTuple):
    """What a setting may hold. ``check`` takes its name and a value, and returns the value to use or raises."""

    flag_type: type | None = None  # None: it has no flag
    metavar: str = ""
    check: Callable[[str, Any], object] = lambda _, value: value
    choices: tuple[str, ...] = ()


FLAG = Values(bool, "", as_flag)
LENGTH = Values(float, "MM", _as_length)
MARGIN = Values(float, "MM", _as_margin)
SIGMAS = Values(float, "SIGMAS", _as_margin)
MOMENTUM = Values(float, "GEV", _as_finite_positive)
CHI2 = Values(float, "CHI2", _as_positive)
FRACTION = Values(float, "FRACTION", _as_fraction)
DERIVATIVE_NAMES = Values(str, "NAMES", _as_derivatives)
SEED = Values(int, "N", _as_seed)
TURNS = Values(float, "TURNS", _as_positive)


def whole_number(least: int) -> Values:
    return Values(int, "N", functools.partial(check_whole, least=least))


def one_of(*choices: str) -> Values:
    def check(name: str, value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise unknown(name, value, choices)
        return value

    return Values(str, "|".join(choices), check, choices)


class Setting(NamedTuple):
    """One keyword of a call. Its value is checked unless both it and the default are None."""

    default: object
    values: Values
    help: str
    stored: bool = True  # in Settings and result.settings; false for what the set-up resolves itself, like a material
    annotation: object = None  # filled in by settings_of


class Settings(types.SimpleNamespace):
    """A call's stored settings as attributes, checked and with every default filled in. They are read-only."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(vars(self).values()))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("settings are shared between calls; use replace")

    def replace(self, **changes: object) -> "Settings":
        return Settings(**vars(self) | changes)

    @property
    def recorded(self) -> dict[str, object]:
        """Its entries of ``result.settings``."""
        return {name: "none" if each is None else each for name, each in vars(self).items() if name not in NOT_RECORDED}

    @property
    def noise(self) -> bool:
        return bool(self.scattering != "none" or self.straggling)


class UnknownSetting(InputError, TypeError):
    """Also a TypeError, which is what Python raises for an unknown keyword."""


@dataclasses.dataclass(frozen=True, eq=False)
class CallSettings:
    """The settings that one call takes, by name, and their defaults in that call."""

    declared: Mapping[str, Setting]
    defaults: dict[str, Any]
    fixed: Mapping[str, object] = dataclasses.field(default_factory=dict)  # stored, but not the caller's to give

    def with_fixed(self, **values: object) -> "CallSettings":
        return dataclasses.replace(self, fixed=values)

    def document(self, call: Call) -> Call:
        """A decorator that shows the settings to ``help`` and ``inspect.signature``, in place of ``**options``."""
        signature, keyword = inspect.signature(call), inspect.Parameter.KEYWORD_ONLY
        parameters = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        lines = [inspect.getdoc(call) or "", "", "Settings:"]
        for name, setting in self.declared.items():
            if name in signature.parameters:
                continue
            parameters.append(
                inspect.Parameter(name, keyword, default=self.defaults[name], annotation=setting.annotation)
            )
            choices = f" ({', '.join(map(repr, setting.values.choices))})" if setting.values.choices else ""
            lines += textwrap.wrap(f"{name}{choices}: {setting.help}.", 116, subsequent_indent="    ")
        vars(call)["__signature__"] = signature.replace(parameters=parameters)
        call.__doc__ = "\n".join(lines)
        return call

    def check(self, name: str, value: object) -> Any:
        if name not in self.declared:
            raise UnknownSetting(*unknown("setting", name, self.declared).args)
        setting = self.declared[name]
        # Any empty value turns scattering off, and leaves `outside` to the field.
        if name in ("scattering", "outside") and isinstance(value, str | bool | None) and not value:
            return setting.default
        if value is None and (setting.default is None or name == "time"):
            return setting.default
        return setting.values.check(name, value)

    def resolve(self, given: Mapping[str, object], outside: str) -> tuple[Settings, dict[str, Any]]:
        """The stored settings, and the values of all the keywords. `outside` is the field's own choice."""
        values = self.defaults | {name: self.check(name, value) for name, value in given.items()}
        stored = tuple((name, values[name]) for name in given if self.declared[name].stored)
        return _completed(self, stored, outside), values


def settings_of(keywords: type, without: Collection[str] = (), **defaults: object) -> CallSettings:
    """The settings that a class of ``keywords.py`` declares, for a call in which some have other `defaults`."""
    declared = {}
    for name, annotated in keywords.__annotations__.items():
        annotation, setting = get_args(annotated)
        if name not in without:
            declared[name] = setting._replace(annotation=annotation)
    return CallSettings(declared, {name: setting.default for name, setting in declared.items()} | defaults)


@functools.lru_cache(maxsize=64)
def _completed(call: CallSettings, given: tuple[tuple[str, object], ...], outside: str) -> Settings:
    """Fill in the defaults that depend on another setting."""
    defaults = {name: call.defaults[name] for name, each in call.declared.items() if each.stored}
    asked = Settings(**defaults | dict(call.fixed) | dict(given))
    single = asked.precision == "float32"
    if single and asked.tolerance < FLOAT32_TOLERANCE:
        raise InputError(
            f"float32 cannot meet a tolerance of {asked.tolerance:g} mm; "
            f"use at least {FLOAT32_TOLERANCE:g}, or precision float64"
        )
    max_steps = asked.max_steps or round(20_000 * min(max(1.0, (1e-4 / asked.tolerance) ** 0.25), 500))
    return asked.replace(
        path_limit=asked.path_limit or PATH_LIMIT,
        max_steps=min(max_steps, 2**24 if single else 2**31 - 1),  # the kernels count steps in the working precision
        outside=call.check("outside", asked.outside or outside),
        straggling=asked.scattering != "none" if asked.straggling is None else asked.straggling,
        radiation=bool(asked.radiation),
        warn_of_radiation=asked.radiation is None,
        # Where these limits were not given, a longer path-length target raises them in proportion.
        lift_limits=asked.path_limit is None,
        lift_steps=asked.path_limit is None and asked.max_steps is None,
    )
