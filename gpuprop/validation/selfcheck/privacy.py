"""Removes paths and the names of the user and the host from text that goes into a report."""

import contextlib
import getpass
import os
import platform
import re
import traceback
from pathlib import Path

LONGEST_ERROR = 500  # characters
PACKAGE = Path(__file__).parents[2]
# The folders of an absolute path, which may follow a compiler's flag.
FOLDERS = re.compile(r"""(?<![\w~./\\])(-[A-Za-z]+)?(?:[A-Za-z]:)?(?:[/\\]+[^\s/\\'":;,()]+)+[/\\]+(?=[^\s/\\])""")


def anonymous(text: str) -> str:
    """The home folder becomes ~, other paths keep their last part, and the user's and the host's names go."""
    home = os.path.expanduser("~")
    for path in sorted({home, os.path.realpath(home)}, key=len, reverse=True):
        if path.strip("/\\"):
            text = re.sub(re.escape(path.rstrip("/\\")) + r"(?![\w-])", "~", text)
    text = FOLDERS.sub(r"\1.../", text)
    host = platform.node()
    names = dict.fromkeys([host, host.partition(".")[0]], "<host>") | dict.fromkeys(_user_names(home), "<user>")
    for name in sorted(filter(None, names), key=len, reverse=True):
        text = re.sub(f"(?<![a-z<]){re.escape(name)}(?![a-z>])", names[name], text, flags=re.IGNORECASE)
    return text


def _user_names(home: str) -> list[str]:
    names = [os.path.basename(home.rstrip("/\\")).strip("~")]
    with contextlib.suppress(KeyError, OSError, ImportError):  # in a container, the user may have no name
        names.append(getpass.getuser())
    return names


def describe_error(error: BaseException) -> str:
    """One line, with the last place in gpuprop that the error passed."""
    places = [
        f" (at {Path(frame.filename).relative_to(PACKAGE).as_posix()}:{frame.lineno})"
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).is_relative_to(PACKAGE)
    ]
    message = " ".join(anonymous(str(error)).split())[:LONGEST_ERROR]
    return f"{type(error).__name__}: {message}{''.join(places[-1:])}"
