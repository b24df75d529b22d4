"""What gpuprop raises, warns of and notes."""

import difflib
import importlib
import logging
import warnings
from collections.abc import Iterable
from types import ModuleType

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
    warnings.warn(message, GpupropWarning, stacklevel=3)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest of them."""
    by_lower = {option.lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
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
