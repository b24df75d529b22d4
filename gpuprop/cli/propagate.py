"""gpuprop propagate"""

import argparse

from gpuprop.cli.given import given_options, take_field
from gpuprop.cli.options import GROUPS, add_options
from gpuprop.errors import InputError
from gpuprop.status import MEANING, Status


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s TRACKS [TRACKS ...] -o OUT.h5 --field FIELD [--to SURFACE] [options]"
    parser.add_argument(
        "tracks", nargs="*", metavar="TRACKS", help="HDF5, CSV, Parquet or ROOT; several files give one output"
    )
    parser.add_argument("-o", "--output", metavar="OUT.h5")
    parser.add_argument("--config", metavar="RUN.toml", help="a file of these settings; flags override it")
    for title, names in GROUPS.items():
        add_options(parser.add_argument_group(title), names)


def run(arguments: argparse.Namespace) -> int:
    from gpuprop.io.fields import describe_field
    from gpuprop.io.files import check_output
    from gpuprop.jobs.allocator import keep_freed_memory
    from gpuprop.jobs.run import propagate_file

    options = given_options(arguments)
    tracks, output = (getattr(arguments, name) or options.get(name) for name in ("tracks", "output"))
    if not tracks or not output:
        raise InputError("name the tracks and the output: gpuprop propagate TRACKS -o OUT.h5")
    # Check the output first, since a large map takes long to load.
    inputs = [*(tracks if isinstance(tracks, list) else [tracks]), *filter(None, [arguments.config])]
    check_output(output, bool(options.get("overwrite") or options.get("resume")), inputs)
    field, strict, start = take_field(options), options.get("strict"), options.get("from")
    options = {name: value for name, value in options.items() if name not in ("tracks", "output", "strict", "from")}
    keep_freed_memory()
    summary = propagate_file(tracks, output, field=field, from_=start, progress=True, **options)

    new = summary.rows - summary.resumed_rows
    print(
        f"tracks   {summary.rows:,} rows" + (f", {summary.resumed_rows:,} from before" if summary.resumed_rows else "")
    )
    print_statuses(summary.statuses)
    if summary.backward_legs:
        print(
            f"backward {summary.backward_legs:,} of {summary.rows:,} legs; if the tracks should only fly on, "
            "pass --direction forward, or let navigate find the surfaces that they cross"
        )
    print(f"field    {describe_field(field)}")
    print(f"backend  {summary.backend}")
    print(f"rate     {new / summary.seconds:,.0f} tracks/s ({summary.seconds:.2f} s)")
    print(f"output   {output}")
    return int(bool(strict) and summary.statuses[Status.ok] < summary.rows)


def print_statuses(counts: dict[Status, int]) -> None:
    for status, count in counts.items():
        if count:
            print(f"status   {count:,} {status.name}" + (f" ({MEANING[status]})" if status else ""))
