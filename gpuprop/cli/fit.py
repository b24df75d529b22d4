"""gpuprop fit

If the errors are right, the summary's chi2/ndf is near 1, and 1% of the tracks have a p-value below 1%. Real tails
raise both.

A run takes one table or one folder, since two files may use the same numbers for different tracks. If any hit has a
time, all tracks get that sixth parameter. The hits are first copied to OUTPUT.partial, with 88 bytes for each. If the
track numbers do not ascend, sorting them needs room on the disk for up to four times the output.
"""

import argparse
from collections.abc import Iterable

from gpuprop.cli.file_runs import (
    add_file_options,
    print_closing,
    print_fit,
    print_hit_table,
    print_statuses,
    read_command,
    run_timed,
)
from gpuprop.cli.given import READING, detector_files, take_nominal_detector
from gpuprop.cli.options import FIELD, FITTING, GROUPS, NAVIGATION, OPTIONS, Option, flags_of
from gpuprop.errors import InputError
from gpuprop.keywords import FIT_FILE, HIT_TABLES

# The flags that mean something else than for propagate.
REWORDED = {
    "path_limit": Option(float, "MM", "the longest path of a whole track (default: 30000)"),
    "time": Option(bool, "", "give the tracks a sixth parameter, the time, even if no hit has one"),
    "radiation": Option(bool, "", "add a muon's radiative losses (default: yes)"),
    "angles": Option(str, "polar|slopes", "give the result phi and theta, or tx and ty (default: polar)"),
    "chunk_size": Option(int, "N", "tracks per chunk (default: 2048)"),
    "columns": Option(dict, "QUANTITY=COLUMN", "columns with unusual names, as in geometry_id=chip"),
    "units": Option(dict, "QUANTITY=UNIT", "the units of columns, as in length=cm or sigma_l0=um"),
    "tree": Option(str, "NAME", "the hits' tree in a ROOT file"),
    "collection": Option(str, "NAME", "which hits, where a file has several kinds"),
}
HITS = "a table in CSV, Parquet, ROOT or HDF5; the output of simulate; or ACTS's measurements.csv, or its folder"


def _taken(names: Iterable[str]) -> dict[str, Option]:
    """The flags of those of the names that a fit takes, with its own defaults."""
    flags = flags_of(FIT_FILE, [name for name in names if name in FIT_FILE.declared])
    return {name: REWORDED.get(name, option) for name, option in flags.items()}


OWN_GROUPS = {
    "detector": {
        "detector": Option(str, "FILE", "the detector, in any format that gpuprop reads"),
        **{name: OPTIONS[name] for name in READING},
    },
    "fit": {
        "to": Option(
            list,
            "SURFACE",
            "where the tracks are given: perigee[:X,Y,Z] | plane:z=Z | disc:z=Z | cylinder:r=R | geometry_id:ID "
            "(default: the surface of each track's first hit)",
        ),
        "seeds": FITTING["seeds"],
        "from": Option(str, "SURFACE", "the surface that the seeds refer to, in place of their file's"),
        **_taken(["bz", "momentum", "outliers", *NAVIGATION]),
    },
    "field": FIELD,
    **{title: _taken(GROUPS[title]) for title in ("physics", "numerics")},
    "tables": _taken(HIT_TABLES),
    "machine": GROUPS["machine"],
    "run": _taken(GROUPS["run"]) | {"strict": GROUPS["run"]["strict"]},
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s HITS -o OUT.h5 --detector FILE --field FIELD [options]"
    add_file_options(parser, OWN_GROUPS, "hits", HITS)


def run(arguments: argparse.Namespace) -> int:
    from gpuprop.io.files import check_output
    from gpuprop.jobs.fitting import fit_file

    options, strict = read_command("fit", arguments, OWN_GROUPS, "hits")
    if isinstance(options["hits"], list) and len(options["hits"]) == 1:
        (options["hits"],) = options["hits"]
    if isinstance(options.get("to"), list) and len(options["to"]) > 1:
        raise InputError("a fit takes one surface as `to`; propagate its result to reach others")
    check_output(options["output"], True, detector_files(options))
    options["detector"] = take_nominal_detector(options)
    summary, compiled = run_timed(fit_file, options)

    before = f", {summary.resumed_tracks:,} from before" if summary.resumed_tracks else ""
    print(f"tracks   {summary.tracks:,}{before}")
    print_statuses(summary.statuses)
    print_fit(summary, summary.statuses)
    print_closing(options, summary.backend, summary.tracks - summary.resumed_tracks, summary.seconds, compiled)
    print_hit_table(options["output"])
    return int(strict and summary.failed_tracks > 0)
