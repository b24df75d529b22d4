"""Reads TOML in any encoding, with limits on its nesting and its integers."""

import re
import tomllib
from typing import Any

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath
from gpuprop.io.tables.text_lines import MAX_LINE, text_blocks

MAX_DEPTH = 32
DEEP_KEY = re.compile(rf"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_DEPTH + 1}}}""", re.M)
TOO_DEEP = f"its lists and tables are nested more than {MAX_DEPTH} deep"
TOO_LONG = "a whole number has more than the 64 bits that TOML allows; write it as in 1e30"


def read_toml(path: FilePath) -> dict[str, Any]:
    text = "".join(text_blocks(path, MAX_LINE)).replace("\N{NO-BREAK SPACE}", " ")
    # The parser's time and memory grow with the square of a dotted key's length.
    if DEEP_KEY.search(text):
        raise InputError(TOO_DEEP)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}. Decimals take a point, and text takes straight quotes") from error
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError:  # Python's own limit on the digits of an integer
        raise InputError(TOO_LONG) from None
    _check_limits(content, 0)
    return content


def _check_limits(value: Any, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(TOO_DEEP)
    if isinstance(value, int) and value.bit_length() > 64:
        raise InputError(TOO_LONG)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_limits(item, depth + 1)
