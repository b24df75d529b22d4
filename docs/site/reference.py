"""The reference as Markdown, from the docstrings and the commands' help.

It asks the imported objects, since the calls get their settings and their signatures when they are imported.
"""

import argparse
import ast
import inspect
import pkgutil
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gpuprop as gp
from gpuprop.cli import COMMANDS, build_parser

PUBLIC = {
    "Calls": "propagate navigate simulate fit resolution align",
    "Tracks and results": "Tracks Result Status",
    "Surfaces": "Surface Plane Line Cylinder ConeSurface Disc Curvilinear PathLength Point Sequences",
    "Detectors": "Detector read_detector Box Tube Cone",
    "Fields and materials": "load_field FieldMap Material Particle",
    "Files": "read_tracks read_hits read_target write_tracks",
    "From file to file": "propagate_file navigate_file simulate_file fit_file align_file",
    "Errors": "GpupropError InputError BackendError GpupropWarning",
}
# A user gets these from the calls, and never builds them.
RETURNED = (
    "simulated_result.SimulatedResult",
    "hits.Hits",
    "fit_result.FitResult",
    "fit_result.FittedHits",
    "alignment_result.Alignment",
    "alignment_result.Residuals",
)
INTERNAL = {"from_columns"}
READERS = {
    "Detectors": {
        "ACTS": "detectors/acts",
        "ACTS's digitisation": "detectors/acts_digitisation",
        "detray": "detectors/detray",
        "Delphes": "detectors/delphes",
        "GDML": "detectors/gdml/read",
    },
    "Field maps": {"Formats": "fields/load", "Resampling": "fields/resample"},
    "Tracks": {
        "Any table": "tables/choose",
        "ACTS and EDM4hep": "tracks/dialects/acts",
        "EDM4eic": "tracks/dialects/edm4eic",
        "ATLAS": "tracks/dialects/atlas",
        "CMS": "tracks/dialects/cms",
    },
    "Hits": {"Tables of hits": "hits/read", "ACTS's measurements": "hits/acts"},
}
# The line of an argument or an attribute, as in "detector, field: ..." or "ok (0): ...".
ENTRY = re.compile(r"( *)([a-z_]\w*(?:, \w+)*)( \([^)]*\))?: (.*)")


def address(name: str) -> str:
    """Where the site describes "gp.fit" or "gpuprop fit"."""
    word = re.split("[. ]", name)[1]
    if name.startswith("gp."):
        getattr(gp, word)
        return f"reference/python.html#gp.{word}"
    if word not in COMMANDS:
        raise LookupError(f"the manual names the command {name}, which does not exist")
    return f"reference/commands.html#gpuprop-{word}"


def escaped(text: str) -> str:
    """Plain text, in which only backticks are markup."""
    parts = re.split(r"(`+[^`]+`+)", text)
    parts[::2] = [re.sub(r"([*_\[\]|$\\])", r"\\\1", part).replace("<", "&lt;") for part in parts[::2]]
    return "".join(parts)


def paragraph_of(text: str) -> str:
    if text.lstrip().startswith(">>>"):
        return f"```pycon\n{text}\n```"
    lines, entry_indent = [], None
    for line in text.splitlines():
        indent = len(line) - len(line.lstrip())
        is_continued = entry_indent is not None and indent > entry_indent
        if (entry := ENTRY.match(line)) and not is_continued and (not lines or re.search("[.:]$", lines[-1])):
            names = ", ".join(f"`{name}`" for name in entry[2].split(", "))
            lines.append(f"\n{names}{escaped(entry[3] or '')}\n:   {escaped(entry[4])}")
            entry_indent = indent
        elif entry_indent is not None and not is_continued:
            lines.append(f"\n{escaped(line.strip())}")
            entry_indent = None
        else:
            lines.append(escaped(line.strip()))
    return "\n".join(lines)


def markdown_of(docstring: str) -> str:
    return "\n\n".join(map(paragraph_of, docstring.split("\n\n")))


def signature_of(name: str, thing: Any, settings: list[str]) -> str:
    """Without types, which the docstring gives in words."""
    given = inspect.signature(thing).parameters.values()
    shown = [each.replace(annotation=each.empty) for each in given if each.name not in ("self", *settings)]
    if settings:
        shown.append(inspect.Parameter("settings", inspect.Parameter.VAR_KEYWORD))
    return f"```python\n{name}{inspect.Signature(shown)}\n```"


def described(name: str, thing: Any, is_called: bool = True) -> Iterator[str]:
    text, _, listed = (inspect.getdoc(thing) or "").partition("\n\nSettings:\n")
    settings = re.findall(r"^(\w+)( \(.*?\))?: (.*)", listed.replace("-\n    ", "-").replace("\n    ", " "), re.M)
    if is_called:
        yield signature_of(name, thing, [setting for setting, _, _ in settings])
    yield markdown_of(text)
    if settings:
        defaults = inspect.signature(thing).parameters
        rows = [
            f"| `{setting}` | `{defaults[setting].default!r}` | {escaped(meaning[0].upper() + meaning[1:] + choices)} |"
            for setting, choices, meaning in settings
        ]
        table = "\n".join(["| Setting | Default | Meaning |", "|---|---|---|", *rows])
        yield f'<details markdown="1"><summary>Settings of {name}</summary>\n\n{table}\n\n</details>'


def members_of(owner: type, documented: set[type]) -> Iterator[str]:
    """Its own methods and properties, and those of any base that the reference does not list."""
    bases = [base for base in owner.__mro__ if base.__module__.startswith("gpuprop") and base not in documented]
    members = {name: each for base in (*bases[::-1], owner) for name, each in vars(base).items() if name[0] != "_"}
    for name, member in members.items():
        function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
        if inspect.isfunction(function) and function.__doc__ and name not in INTERNAL:
            yield f"#### {owner.__name__}.{name}"
            yield from described(name, getattr(owner, name), is_called=not isinstance(member, property))


def python() -> str:
    groups = {title: {f"gp.{name}": getattr(gp, name) for name in names.split()} for title, names in PUBLIC.items()}
    if missing := set(gp.__all__) - set(" ".join(PUBLIC.values()).split()) - {"__version__"}:
        raise LookupError(f"the reference has no place for {missing}")
    returned = {path.split(".")[1]: pkgutil.resolve_name(f"gpuprop.{path}") for path in RETURNED}
    groups["Tracks and results"] |= returned
    classes = {thing for group in groups.values() for thing in group.values() if inspect.isclass(thing)}
    parts = []
    for title, group in groups.items():
        parts.append(f"## {title}")
        for name, thing in group.items():
            is_called = name not in (*returned, "gp.Result", "gp.Status") and title != "Errors"
            parts += [f"### {name} {{ #{name} }}", *described(name, thing, is_called)]
            if inspect.isclass(thing):
                parts += members_of(
                    thing, classes | {base for each in classes & set(thing.__mro__[1:]) for base in each.__mro__}
                )
    return "\n\n".join(parts)


def subcommands(parser: argparse.ArgumentParser) -> dict[str, argparse.ArgumentParser]:
    groups = [action for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    return groups[0].choices if groups else {}


def help_of(parser: argparse.ArgumentParser, level: int) -> Iterator[str]:
    yield f"{'#' * level} {parser.prog}"
    yield escaped(parser.description or "")
    usage = parser._get_formatter()
    usage.add_usage(None, [each for each in parser._actions if each.required or not each.option_strings], [], "")
    yield f"```text\n{' '.join(usage.format_help().split())} [FLAGS]\n```"
    for group in parser._action_groups:
        title, rows = group.title or "flags", []
        for action in group._group_actions:
            if not isinstance(action, argparse._HelpAction | argparse._SubParsersAction):
                flag = parser._get_formatter()._format_action_invocation(action).replace("`", "")
                rows.append(f"| `{flag.split(', --no-')[0]}` | {escaped((action.help or '') % vars(action))} |")
        if rows:
            yield "\n".join([f"| {title[0].upper()}{title[1:]} | Meaning |", "|---|---|", *rows])
    yield markdown_of(re.sub(r"--[a-z-]+", r"`\g<0>`", parser.epilog or ""))
    for action in subcommands(parser).values():
        yield from help_of(action, level + 1)


def commands() -> str:
    parsers = [subcommands(build_parser([name]))[name] for name in COMMANDS]
    return "\n\n".join(part for parser in parsers for part in help_of(parser, 2))


def readers() -> str:
    parts = []
    for title, group in READERS.items():
        parts.append(f"## {title}")
        for name, path in group.items():
            source = (Path(gp.__file__).parent / "io" / f"{path}.py").read_text(encoding="utf-8")
            parts += [f"### {name}", markdown_of(ast.get_docstring(ast.parse(source)) or "")]
    return "\n\n".join(parts)
