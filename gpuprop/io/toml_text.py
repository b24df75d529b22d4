"""TOML as people save it."""

import tomllib
from typing import Any

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath
from gpuprop.io.tables.text_lines import MAX_LINE, text_blocks


def read_toml(path: FilePath) -> dict[str, Any]:
    try:
        return tomllib.loads("".join(text_blocks(path, MAX_LINE)).replace("\N{NO-BREAK SPACE}", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}. Decimals take a point, and text takes straight quotes") from error
