"""What gpuprop raises, warns of and notes."""

import difflib
import importlib
import logging
import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType
from typing import Any

log = logging.getLogger("gpuprop")


class GpupropError(Exception):
    """A fault that the user can mend. The message names the cause and the remedy."""


class InputError(GpupropError, ValueError):
    """A bad argument, setting or file."""


class BackendError(GpupropError, RuntimeError):
    """A backend or an optional library cannot run on this machine."""


class GpupropWarning(UserWarning):
    """Something that runs, but is probably not what was meant."""


def warn(message: str) -> None:
    """Warn at the caller's own line. Python then shows each message once for that line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("gpuprop."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GpupropWarning, stacklevel=level)


def check_type(name: str, value: object, types: Any, expected: str) -> None:
    if not isinstance(value, types):
        raise InputError(f"{name} must be {expected}, not {type(value).__name__}")


def is_finite_number(value: Any) -> bool:
    try:
        return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest of them."""
    by_lower = {option.lower(): option for option in known}
    typed = str(name).lower()
    # Among short names, difflib would rather drop a mistyped letter than mend it.
    slips = [each for each in by_lower if len(each) == len(typed) > 1 and sum(map(str.__ne__, each, typed)) == 1]
    close = [each for each in slips if each[0] == typed[0]] or difflib.get_close_matches(typed, by_lower, n=1)
    hint = f"did you mean '{by_lower[close[0]]}'?" if close else f"choose from {', '.join(by_lower.values())}"
    return InputError(f"unknown {what} '{name}'; {hint}")


def install_hint(extra: str) -> str:
    return f'run pip install ".[{extra}]" in the gpuprop checkout, which installs gpuprop[{extra}]'


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendError(f"{purpose} needs {module.partition('.')[0]}: {install_hint(extra)}") from error
