"""Reads a JSON object from text that may be gzipped, and may start with comments."""

import json
import re
from typing import Any

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath, first_line
from gpuprop.io.tables.text_lines import MAX_LINE, check_not_blank, open_text

FENCE = "```"  # around text that was copied from Markdown
LEADING_COMMENTS = re.compile(rf"(?:\s+|(?:#|%|!|//|{FENCE})[^\n]*|/\*.*?\*/)*+", re.DOTALL)


def _without_leading_comments(text: str) -> str:
    """Their line breaks stay, so that an error gives the file's own line."""
    comments = LEADING_COMMENTS.match(text)
    start = comments.end() if comments else 0
    return "\n" * text.count("\n", 0, start) + text[start:]


def read_json_object(path: FilePath) -> dict[str, Any] | None:
    """None if the text starts as something else."""
    with open_text(path) as file:
        blocks = [_without_leading_comments(file.read(MAX_LINE))]
        if not blocks[0].lstrip().startswith("{"):
            return None
        while block := file.read(MAX_LINE):
            check_not_blank(block, path)
            blocks.append(block)
    text = "".join(blocks).removesuffix("\x1a").rstrip().removesuffix(FENCE)
    del blocks
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if isinstance(error, json.JSONDecodeError) and text.startswith(("#", "//", "/*"), error.pos):
            raise InputError(f"line {error.lineno} has a comment, which JSON does not allow; remove it") from error
        raise InputError(f"its JSON is damaged or incomplete ({first_line(error)})") from error
