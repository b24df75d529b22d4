"""What reaches the terminal: plain text, in the words of the command line."""

import re
from collections.abc import Sequence
from typing import Any, TextIO

from gpuprop.errors import printable

# Text in single quotes is the user's own. A keyword is in backticks, is set with =, or has an underscore.
KEYWORD = re.compile(
    r"""(?<!\w)'[^']*'|`(?P<marked>\w+)`|(?<![^\s(])(?:
        (?P<switch>\w+)=True\b | (?P<set>\w+)="(?P<value>[^"]*)" | (?P<bare>[a-z]+_[a-z_]*)(?=[\s,;)]|$)
    )""",
    re.VERBOSE,
)


def flag_of(keyword: str) -> str:
    return "--" + keyword.rstrip("_").replace("_", "-")


def in_flags(message: str, words: Sequence[str] = ()) -> str:
    """The message with flags in place of Python's keywords. `words` are those that the user typed."""
    from gpuprop.cli.options import OPTIONS

    if re.match(r"[^:]*\.toml: ", message):  # a config's keys are the keywords
        return printable(message)

    def reword(match: re.Match[str]) -> str:
        name = match["marked"] or match["switch"] or match["set"] or match["bare"] or ""
        if name.rstrip("_") not in OPTIONS:
            return match[0]
        return flag_of(name) + (f" {match['value']}" if match["set"] else "")

    # A bad value is blamed on the flag if one was typed, and else on the config's key.
    subject, must, rest = message.partition(" must ")
    if not must or not subject.isidentifier():
        return printable(KEYWORD.sub(reword, message))
    typed = flag_of(subject) in (word.partition("=")[0] for word in words)
    return printable((flag_of(subject) if typed else subject) + must + KEYWORD.sub(reword, rest))


class OutputFailed(Exception):
    """Not an OSError, which would be reported as a fault of whichever file is open."""


class PlainOutput:
    """Standard output, with escape codes and undecodable names shown as text."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        encoding = self._stream.encoding or "utf-8"
        try:
            self._stream.write(printable(text).encode(encoding, "backslashreplace").decode(encoding))
        except OSError as error:
            raise OutputFailed(error.strerror) from error
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            raise OutputFailed(error.strerror) from error

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
