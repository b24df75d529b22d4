"""The manual hangs together: no page, link or code block is lost."""

import re

import pytest

from tests.manual.pages import README, ROOT, blocks_of, pages, prose_of, text_of

every_page = pytest.mark.parametrize("page", pages(), ids=lambda page: page.name)


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    return [link for link in re.findall(r"\]\(([^)]+)\)", prose_of(page)) if "://" not in link]


def test_the_readme_lists_every_page_once():
    assert sorted(pages()) == sorted([README, ROOT / "CONTRIBUTING.md", *(ROOT / "docs").rglob("*.md")])


def test_the_manual_stays_short():
    assert sum(len(text_of(page).split()) for page in pages()) < 18_000


@every_page
def test_links_lead_somewhere(page):
    def is_broken(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return not target.exists() or (anchor and anchor not in anchors_of(target))

    assert not list(filter(is_broken, links_of(page)))


def test_every_picture_is_shown():
    linked = {(page.parent / link).resolve() for page in pages() for link in links_of(page)}
    assert {picture.resolve() for picture in (ROOT / "docs/img").iterdir()} <= linked


@every_page
def test_no_block_escapes_the_run(page):
    blocks = blocks_of(page)
    for place, block in enumerate(blocks):
        assert block.language in ("python", "sh", "toml", "csv", "text"), f"{block} would not be run"
        if block.language in ("toml", "csv"):
            assert block.file_name, f"{block} needs its file's name in a first comment"
            users = [later for later in blocks[place + 1 :] if block.file_name in later.code and not later.why_not_run]
            assert users, f"nothing reads the file of {block}"
