"""Reads text in the encoding that the file marks, with any line ending, gzipped or not."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from typing import IO, cast

from gpuprop.errors import InputError
from gpuprop.io.files import FilePath, as_input_error, read_head

MAX_LINE = 1 << 20  # characters
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    # Numbers are ASCII in every code page, so a wrong guess can only garble a label.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("gpuprop-windows", _as_windows_text)


def is_gzipped(path: FilePath) -> bool:
    return read_head(path, 2) == b"\x1f\x8b"


def decoded(raw: IO[bytes], encoding: str | None = None) -> IO[str]:
    if encoding is not None:
        try:
            return io.TextIOWrapper(raw, "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding)
        except LookupError:
            raise InputError(f"unknown encoding '{encoding}'; name one like cp1251, gbk or shift_jis") from None
    head = raw.read(512)
    raw.seek(0)
    encoding = next((name for mark, name in MARKS if head.startswith(mark)), None)
    for unmarked, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if encoding is None and high_bytes.count(0) > len(head) // 3:
            encoding = unmarked
    return io.TextIOWrapper(raw, encoding or "utf-8-sig", "strict" if encoding else "gpuprop-windows")


@contextlib.contextmanager
def open_bytes(path: FilePath, failure: str = "cannot be read") -> Iterator[IO[bytes]]:
    """The file's content, unpacked as it is read if it is gzipped."""
    damage = as_input_error(f"{path}: {failure}", UnicodeError, OSError, EOFError, zlib.error, advice="is it complete?")
    with damage, (gzip.open if is_gzipped(path) else open)(path, "rb") as file:
        yield cast(IO[bytes], file)


@contextlib.contextmanager
def open_text(path: FilePath, encoding: str | None = None) -> Iterator[IO[str]]:
    with open_bytes(path, "cannot be read as text") as raw, decoded(raw, encoding) as file:
        yield file


def check_not_blank(block: str, path: FilePath) -> None:
    """Blanks compress a thousand to one, so a small file of them could fill the memory."""
    if len(block) >= MAX_LINE and sum(map(block.count, "\n \t")) > 0.99 * len(block):
        raise InputError(f"{path}: {len(block):,} characters on end pass the limit of 99% blank; remove blank lines")


def text_blocks(path: FilePath, size: int, encoding: str | None = None) -> Iterator[str]:
    """The text in whole lines, about `size` characters at a time. Every line ends with a newline."""
    with open_text(path, encoding) as file:
        while block := file.read(size):
            rest = file.readline(MAX_LINE)
            if "\0" in block:
                raise InputError(f"{path}: neither text nor a format that gpuprop reads")
            if len(rest) == MAX_LINE:
                raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE:,} characters")
            check_not_blank(block, path)
            yield (block + rest).removesuffix("\x1a").removesuffix("\n") + "\n"
