"""Makes a site of pages that are written to be read as plain files. MkDocs calls the functions named on_*."""

import html
import re
from pathlib import Path

import reference  # MkDocs puts this folder on the path
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from mkdocs.utils import get_relative_url

ROOT = Path(__file__).parents[2]
GENERATED = {"python": reference.python, "commands": reference.commands, "readers": reference.readers}
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Links, headings and blocks of code are matched first, so that the names within them are left alone.
NAME = re.compile(r"<(a|h\d|pre)\b.*?</\1>|<code>(gp\.\w+|gpuprop [a-z]+)\b[^<]*</code>", re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Adds the pages that lie outside docs/."""
    pages = {}
    for name, source in {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}.items():
        text = (ROOT / source).read_text(encoding="utf-8")
        pages[name] = text.replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")
    for path in sorted((ROOT / "configs").glob("*.*")):
        language, text = "xml" if path.suffix == ".gdml" else "toml", path.read_text(encoding="utf-8")
        pages[f"configs/{path.name}.md"] = f"# configs/{path.name}\n\n```{language}\n{text}```\n"
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    markdown = re.sub(r"\]\(\.\./((?:\.\./)*configs/[^)]+)\)", r"](\1.md)", markdown)
    return re.sub(r"<!-- plain file: .*?<!-- site: (\w+) -->", lambda m: GENERATED[m[1]](), markdown, flags=re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Turns formulae into MathML, which needs no script, and links gp.fit or gpuprop fit to its reference."""

    def mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    def linked(found: re.Match[str]) -> str:
        if not found[2]:
            return found[0]
        return f'<a href="{get_relative_url(reference.address(found[2]), page.url)}">{found[0]}</a>'

    return NAME.sub(linked, FORMULA.sub(mathml, content))
