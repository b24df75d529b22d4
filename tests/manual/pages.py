"""The manual's pages and their code blocks, in reading order."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
FENCED = re.compile(r"^(?:<!-- not run: (.+) -->\n)? *```(.*)\n((?s:.*?))^ *```$", re.MULTILINE)


class Block(NamedTuple):
    page: Path
    line: int  # of its opening fence
    language: str
    code: str
    why_not_run: str | None

    def __str__(self):
        return f"{self.page.name}:{self.line}"

    @property
    def file_name(self):
        """The name in the first line of a block that shows a file, as in "# run.toml"."""
        named = re.match(rf"# (\S+\.{self.language})\n", self.code)
        return named and named[1]


def text_of(page):
    return page.read_text(encoding="utf-8")


def pages():
    """The README, and then the pages of its table."""
    table = text_of(README).partition("## Manual")[2]
    return [README, *(ROOT / path for path in re.findall(r"\]\((.+?\.md)\)", table))]


def is_tutorial(page):
    return page.parent.name == "tutorials"


def blocks_of(page):
    text = text_of(page)
    return [
        Block(page, text.count("\n", 0, found.start(3)), found[2], found[3], found[1])
        for found in FENCED.finditer(text)
    ]


def prose_of(page):
    return FENCED.sub("", text_of(page))


def pictures_of(page):
    return [page.parent / path for path in re.findall(r"!\[.*?\]\((.+?)\)", prose_of(page))]
