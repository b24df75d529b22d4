"""What the commands that run from file to file share."""

import argparse
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from gpuprop.cli.config import OwnKeys, read_config
from gpuprop.cli.given import field_files, given_options, take_field
from gpuprop.cli.options import OPTIONS, Option, add_options
from gpuprop.cli.terminal import in_flags
from gpuprop.errors import InputError
from gpuprop.io.fields.load import describe_field
from gpuprop.io.files import FilePath, check_output
from gpuprop.status import MEANING, Status

if TYPE_CHECKING:
    from gpuprop.io.tracks.fits import FitTotals
    from gpuprop.jobs.fitting import FitSummary

Groups = Mapping[str, Mapping[str, Option]]
TRACKS = "HDF5, CSV, Parquet or ROOT; several files give one output"


def add_file_options(
    parser: argparse.ArgumentParser, groups: Groups, takes: str = "tracks", help: str = TRACKS
) -> None:
    """`takes` is the word for the input, and its key in a config."""
    parser.add_argument("inputs", nargs="*", metavar=takes.upper(), help=help)
    parser.add_argument(
        "-o", "--output", metavar="OUT.h5", help="HDF5, or a table if it ends in .parquet, .csv or .root"
    )
    parser.add_argument("--config", metavar="RUN.toml", help="a file of these settings; flags override it")
    for title, group in groups.items():
        add_options(parser.add_argument_group(title), group, group)


def read_command(
    command: str, arguments: argparse.Namespace, groups: Groups, takes: str = "tracks"
) -> tuple[dict[str, Any], bool]:
    """The keywords for the command's function, with the field loaded, and whether the run is strict."""
    options = command_options(command, arguments, groups, takes)
    field, strict, start = take_field(options), options.pop("strict", False), options.pop("from", None)
    return options | {"field": field, "from_": start}, strict


def command_options(
    command: str, arguments: argparse.Namespace, groups: Groups, takes: str, own: OwnKeys | None = None
) -> dict[str, Any]:
    """The flags and the config's keys, with the output checked. `own` is as for ``read_config``."""
    options = given_options(arguments, read_config(arguments.config, own) if arguments.config else None)
    for name in options:
        if name in (*OPTIONS, "tracks") and name != takes and not any(name in group for group in groups.values()):
            raise InputError(f"{arguments.config}: the key {name} does not apply to gpuprop {command}; remove it")
    tracks, output = arguments.inputs or options.get(takes), arguments.output or options.get("output")
    if not tracks or not output:
        raise InputError(f"name the {takes} and the output: gpuprop {command} {takes.upper()} -o OUT.h5")
    # Check the output first, since a large map takes long to load.
    inputs = [*(tracks if isinstance(tracks, list) else [tracks]), *filter(None, [arguments.config])]
    check_output(output, bool(options.get("overwrite") or options.get("resume")), [*inputs, *field_files(options)])
    return options | {takes: tracks, "output": output}


def print_statuses(counts: Mapping[Status, int], title: str = "status") -> None:
    for status, count in counts.items():
        if count:
            print(f"{title:9}{count:,} {status.name}" + (f" ({in_flags(MEANING[status])})" if status else ""))


def print_fit(totals: "FitTotals | FitSummary", statuses: Mapping[Status, int]) -> None:
    from gpuprop.io.tracks.fits import POOR_FIT

    ok, left_out = statuses[Status.ok], totals.hits - totals.used_hits
    reason = f"; {left_out:,} are outliers or belong to tracks that failed" if left_out else ""
    print(f"hits     {totals.used_hits:,} of {totals.hits:,} used{reason}")
    if totals.ndf:
        poor = f"{totals.poor_fits:,} tracks ({totals.poor_fits / ok:.1%}) have a p-value below {POOR_FIT:.0%}"
        print(f"chi2/ndf {totals.chi2 / totals.ndf:.3f}, with an ndf of {totals.ndf / ok:.1f} for each track; {poor}")
    if ok:
        print(f"holes    {totals.holes:,}, {totals.holes / ok:.2f} for each track")


def run_timed(call: Callable[..., Any], options: Mapping[str, Any]) -> tuple[Any, float]:
    """The call's summary, and how many of its seconds went into compiling kernels."""
    from gpuprop.backends.compiling import compiling

    before = compiling.seconds
    return call(**options, progress=True), compiling.seconds - before


def print_closing(options: Mapping[str, Any], backend: str, tracks: int, seconds: float, compiled: float) -> None:
    """Of the `seconds`, those `compiled` went into building kernels."""
    print(f"field    {describe_field(options['field'])}")
    print(f"backend  {backend}")
    seconds = max(seconds - compiled, 1e-3)
    rate, aside = tracks / seconds, f", after {compiled:.1f} s of compiling" if compiled else ""
    print(f"rate     {rate:,.{2 if 0 < rate < 10 else 0}f} tracks/s ({seconds:.2f} s{aside})")
    print(f"output   {options['output']}")


def print_hit_table(output: FilePath) -> None:
    """An output that is a table has its hits in a second file."""
    from gpuprop.io.tables.writers import sibling_table, table_format

    if table_format(output):
        print(f"output   {sibling_table(output, 'hits')}")
