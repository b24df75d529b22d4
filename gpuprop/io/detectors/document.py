"""Loads a file of JSON or CBOR, gzipped or not, and reports missing keys and wrong types as errors of the file."""

import contextlib
import io
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from gpuprop.errors import InputError, require, warn
from gpuprop.io.files import FilePath, as_input_error, first_line, format_of
from gpuprop.io.json_text import read_json_object
from gpuprop.io.tables.text_lines import MAX_LINE, open_bytes

Document = dict[str, Any]
CBOR_MARK = b"\xd9\xd9\xf7"


def _starts_cbor_map(head: bytes) -> bool:
    """A short or open-ended map, and then the length of its first key."""
    return len(head) > 1 and (0xA1 <= head[0] <= 0xB7 or head[0] == 0xBF) and 0x61 <= head[1] <= 0x78


def _read_cbor(file: IO[bytes]) -> Iterator[bytes]:
    """One repeated byte compresses a thousand to one, as blanks in JSON do, so a small file could fill the memory."""
    while block := file.read(MAX_LINE):
        if len(block) == MAX_LINE and np.bincount(np.frombuffer(block, np.uint8)).max() > 0.99 * MAX_LINE:
            raise InputError(
                f"{MAX_LINE:,} bytes on end of its CBOR pass the limit of 99% of one value; is it damaged?"
            )
        yield block


def _parse_cbor(content: bytes) -> Document:
    cbor2 = require("cbor2", "io", "reading CBOR")
    errors = cbor2.CBORError, ValueError, TypeError, OverflowError, RecursionError, MemoryError
    with as_input_error("its CBOR is damaged or incomplete", *errors):
        return cbor2.load(io.BytesIO(content))


def load_document(path: FilePath) -> Document | None:
    """The file's tree, or None if it starts as neither a JSON object nor a CBOR map."""
    if format_of(path) != "text":
        return None
    with open_bytes(path) as file:
        head = file.read(8)
        start = len(CBOR_MARK) if head.startswith(CBOR_MARK) else 0
        if _starts_cbor_map(head[start:]):
            return _parse_cbor(b"".join([head[start:], *_read_cbor(file)]))
    return read_json_object(path)


@contextlib.contextmanager
def expecting(what: str) -> Iterator[None]:
    """Report a key that is missing, or a value of the wrong type or size, as a fault of the file."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"it is not valid as {what}: {error} is missing or unknown") from error
    except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError) as error:
        raise InputError(f"it is not valid as {what}: a value has the wrong form ({first_line(error)})") from error


def warn_of_unused(path: FilePath, counts: Mapping[str, int]) -> None:
    """`counts` has the number of each kind of thing, by its name in the plural."""
    if listed := [f"{what} ({count:,})" for what, count in counts.items() if count]:
        warn(f"{path}: gpuprop does not use these, and leaves them out: {'; '.join(listed)}")
