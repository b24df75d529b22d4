"""What gpuprop raises, warns of and notes."""

import difflib
import importlib
import logging
import math
import numbers
import re
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType, ModuleType, UnionType

log = logging.getLogger("gpuprop")
UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
# Messages name command-line flags, which Python callers are shown as keywords.
FLAGS = re.compile(r"(?<!\S)--(?:(?P<switch>overwrite|resume|skip-unsupported)\b|to (?P<surface>\w+:\S+)|to\b)")


def printable(text: str) -> str:
    """The text with control characters, and the bytes of a name that is not UTF-8, written out as in \\x1b."""

    def written_out(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\x{code & 0xFF:02x}" if code < 0x100 or 0xDC80 <= code <= 0xDCFF else f"\\u{code:04x}"

    return UNPRINTABLE.sub(written_out, text)


def _make_printable(note: logging.LogRecord) -> bool:
    note.msg, note.args = printable(note.getMessage()), ()
    return True


log.addFilter(_make_printable)


def _as_keyword(flag: re.Match[str]) -> str:
    if flag["switch"]:
        return f"{flag['switch'].replace('-', '_')}=True"
    return f'to="{flag["surface"]}"' if flag["surface"] else "`to`"


class GpupropError(Exception):
    """An error that the user can correct. The message names the cause and the remedy.

    >>> try:
    ...     gp.Particle(mass=-1)
    ... except gp.GpupropError as error:
    ...     print(error)
    a particle needs a mass >= 0 and a finite charge, not -1 and 1.0
    """

    def __str__(self) -> str:
        """The message, with command-line flags written as keywords."""
        return printable(FLAGS.sub(_as_keyword, super().__str__()))


class InputError(GpupropError, ValueError):
    """A bad argument, setting or file.

    >>> gp.Cylinder((0, 0, 0), (0, 0, 1), radius=-5)
    Traceback (most recent call last):
    gpuprop.errors.InputError: a cylinder's radius must be positive
    """


class AssignmentError(InputError, AttributeError):
    """An attribute that does not exist, or cannot be assigned."""


class BackendError(GpupropError, RuntimeError):
    """A backend or an optional library cannot run on this machine.

    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [1, 0, 0], charge=1)
    >>> try:
    ...     result = gp.propagate(tracks, gp.PathLength(10), field="2T", backend="cuda")
    ... except gp.BackendError:  # there is no GPU, or no CuPy
    ...     result = gp.propagate(tracks, gp.PathLength(10), field="2T", backend="numpy")
    >>> result
    <result of 1 rows: 1 ok>
    """


class GpupropWarning(UserWarning):
    """Something that runs, but is probably not what was meant.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", gp.GpupropWarning)
    ...     gp.Material.from_averages(9.37, z=14, a=28.09, density=2.329)  # X0 in cm by mistake
    Traceback (most recent call last):
    gpuprop.errors.GpupropWarning: a radiation length of 9.37 mm is far from ...
    """


def warn(message: str) -> None:
    """Warn at the caller's own line. Python then shows each message once for that line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("gpuprop."):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), GpupropWarning, stacklevel=level)


def check_type(name: str, value: object, types: type | UnionType | tuple[type, ...], expected: str) -> None:
    if not isinstance(value, types):
        raise InputError(f"{name} must be {expected}, not {type(value).__name__}")


def check_assignable(owner: object, name: str, assignable: Collection[str], advice: str = "") -> None:
    """Private names pass, and so do those that a user's own subclass adds. `advice` is for one that is read-only."""
    if name in assignable or name.startswith("_"):
        return
    kind = type(owner)
    library = next(each for each in kind.__mro__ if each.__module__.startswith("gpuprop."))
    if hasattr(library, name):
        raise AssignmentError(f"the {name} of a {library.__name__} cannot be assigned{advice and f'; {advice}'}")
    if kind is library:
        known = assignable or [each for each in dir(kind) if not each.startswith("_")]
        raise AssignmentError(*unknown(f"attribute of a {kind.__name__}", name, known).args)


def is_finite_number(value: object) -> bool:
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
