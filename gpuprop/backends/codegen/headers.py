"""Joins the files of kernels/ into one source, so that a cache of compiled kernels sees every change to them.

A header is included once. "machine/" stands for the machine's folder, and what is under "generated/" comes from Python.
Comments are dropped, so that rewording one compiles nothing. Their lines stay, for the compiler's messages.
"""

import functools
import pathlib
import re
from collections.abc import Mapping

INCLUDE = re.compile(r'#include "(.+)"')
CODE = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'|(?!//).)*""")  # up to a // that is in no literal


@functools.cache
def read_kernel(name: str) -> str:
    package = pathlib.Path(__file__).parents[2]
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"  # wheel, checkout
    return (folder / name).read_text(encoding="utf-8")


def without_comment(line: str) -> str:
    code = CODE.match(line) if "//" in line else None
    return code[0].rstrip() if code else line


def join(entry: str, machine: str, generated: Mapping[str, str], comments: bool = False) -> str:
    lines: list[str] = []
    seen: set[str] = set()

    def include(name: str) -> None:
        name = name.replace("machine/", f"{machine}/")
        if name in seen:
            return
        seen.add(name)
        lines.append(f'#line 1 "{name}"')
        text = generated[name.removeprefix("generated/")] if name.startswith("generated/") else read_kernel(name)
        for number, line in enumerate(text.splitlines(), start=1):
            code = without_comment(line)
            if found := INCLUDE.fullmatch(code):
                include(found[1])
                lines.append(f'#line {number + 1} "{name}"')
            else:
                lines.append(line if comments else code)

    include(entry)
    return "\n".join(lines) + "\n"
