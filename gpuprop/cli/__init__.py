"""The command line. Each command is a module with `configure(parser)` and `run(arguments)`.

What follows the first line of that module's docstring ends the command's help.
"""

import argparse
import contextlib
import importlib
import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from gpuprop.cli.terminal import OutputFailed, PlainOutput, in_flags
from gpuprop.errors import GpupropError, GpupropWarning, InputError, log, unknown
from gpuprop.jobs.allocator import keep_freed_memory
from gpuprop.version import __version__

COMMANDS = {
    "propagate": "carry the tracks of a file to their targets, and write the result",
    "navigate": "find every surface of a detector that the tracks of a file cross, and write the result",
    "resolution": "show the errors of d0, z0 and pT that detectors give, or a telescope's pointing error",
    "simulate": "scatter the tracks of a file through a detector, and write their smeared hits and the truth",
    "fit": "fit tracks to the hits of a table, and write the result",
    "align": "find the shifts and turns of a detector's surfaces from the hits of a table, and write them",
    "generate": "write a reproducible random sample of tracks",
    "inspect": "show a file's statuses, settings and first rows, or plot it",
    "export": "write a result as a table: Parquet, CSV or ROOT",
    "field": "look at a field map, or convert it",
    "detector": "look at a detector: its surfaces, a picture, or its material",
    "materials": "list the materials, or show the properties, energy loss and range of one",
    "validate": "check the Jacobians and covariances, and write a report",
    "kernels": "show the backends, and check them against each other",
}


class ParagraphFormatter(argparse.HelpFormatter):
    """Wraps each paragraph and each item of a list by itself, where argparse would run them together."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        parts = re.split(r"\n\n|\n(?=- )", text)
        return "\n\n".join(argparse.HelpFormatter._fill_text(self, part, width, indent) for part in parts)


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=ParagraphFormatter, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -2T and -1,0,3 are values

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        found, rest = super().parse_known_args(args, namespace)
        if flags := [word.partition("=")[0] for word in rest if word.startswith("--")]:
            raise unknown("flag", flags[0], self._option_string_actions)
        return found, rest


def build_parser(words: Sequence[str]) -> Parser:
    parser = Parser(prog="gpuprop", description="Carry charged-particle tracks from surface to surface.")
    parser.add_argument("--version", action="version", version=f"gpuprop {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name in words[:1]:  # only the one that runs is imported
            module = importlib.import_module(f"gpuprop.cli.{name}")
            command.epilog = (module.__doc__ or "").partition("\n\n")[2] or None
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser


class Terminated(KeyboardInterrupt):
    pass


class NoteFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"note: {in_flags(record.getMessage())}"


def _terminate(*_: object) -> None:
    raise Terminated


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    is_job = words[:1] in (["propagate"], ["navigate"], ["simulate"], ["fit"])
    if argv is None:  # this process is the command's own, and not that of a program which calls it
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin on the cores that propagate
        if is_job or words[:1] == ["align"]:
            keep_freed_memory()
    handler, level = logging.StreamHandler(sys.stderr), log.level
    handler.setFormatter(NoteFormatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        with (
            warnings.catch_warnings(action="default", category=GpupropWarning),
            contextlib.redirect_stdout(PlainOutput(sys.stdout)),
        ):
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {in_flags(str(message))}", file=sys.stderr
            )
            arguments = build_parser(words).parse_args(words)
            status = int(arguments.run(arguments) or 0)
            sys.stdout.flush()
            return status
    except GpupropError as error:
        print(f"gpuprop: error: {in_flags(str(error.args[0]), words)}", file=sys.stderr)
        return 2
    except MemoryError:
        print("gpuprop: error: out of memory; use a smaller map or --chunk-size", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        hint = "; go on with --resume" if is_job else ""
        print(f"gpuprop: interrupted{hint}", file=sys.stderr)
        return 128 + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT)
    except (OutputFailed, BrokenPipeError) as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        if isinstance(error, OutputFailed) and not isinstance(error.__cause__, BrokenPipeError):
            print(f"gpuprop: error: standard output cannot be written ({error})", file=sys.stderr)
            return 2
        return 141  # as if by SIGPIPE, which Windows does not have
    finally:
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(handler)
        log.setLevel(level)
