"""gpuprop navigate

Any targets in the tracks' file are ignored. --through counts the tracks through all inputs, while --hits names them by
an id. With either, the table's other columns pass to the output, and hold NaN, empty text or -1 on a target's row.
"""

import argparse
from typing import TYPE_CHECKING

from gpuprop.cli.file_runs import add_file_options, print_closing, print_statuses, read_command, run_timed
from gpuprop.cli.given import read_gdml_here
from gpuprop.cli.options import GDML, GROUPS, NAVIGATION, SURFACES, Option
from gpuprop.errors import InputError
from gpuprop.status import Status

if TYPE_CHECKING:
    from gpuprop.jobs.navigation import NavigationSummary

# The flags that mean something else than for propagate.
REWORDED = {
    "path_limit": Option(float, "MM", "the longest path of a whole track (default: 30000)"),
    "chunk_size": Option(int, "N", "tracks per chunk (default: 4096; on a cluster, 8192)"),
    "strict": Option(bool, "", "exit with 1 if any track fails; left_detector and turn_limit do not count"),
}
DETECTOR = {
    "detector": Option(str, "FILE", "the detector, in any format that gpuprop reads"),
    "alignment": SURFACES["alignment"],
    **GDML,
    **NAVIGATION,
    "hits": Option(str, "FILE", "the same, for the tables that propagate --hits takes, which name tracks by an id"),
    "to": Option(list, "SURFACE", "end each track on this one target, named as for propagate, or as geometry_id:99"),
    **{name: SURFACES[name] for name in ("from", "start_layer")},
    "direction": Option(str, "forward|backward", "which way tracks go (default: forward)"),
}
OWN_GROUPS = {"detector": DETECTOR} | {
    title: {name: REWORDED.get(name, option) for name, option in group.items()}
    for title, group in GROUPS.items()
    if group is not SURFACES
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s TRACKS [TRACKS ...] -o OUT.h5 --field FIELD --detector FILE [options]"
    add_file_options(parser, OWN_GROUPS)


def run(arguments: argparse.Namespace) -> int:
    from gpuprop.jobs.navigation import navigate_file

    options, strict = read_command("navigate", arguments, OWN_GROUPS)
    if "detector" not in options:
        raise InputError("a detector must be named: --detector FILE")
    read_gdml_here(options)
    summary, compiled = run_timed(navigate_file, options)

    print_crossings(summary)
    print_closing(options, summary.backend, summary.tracks - summary.resumed_tracks, summary.seconds, compiled)
    return int(strict and has_failures(summary))


def print_crossings(summary: "NavigationSummary") -> None:
    before = f", {summary.resumed_tracks:,} from before" if summary.resumed_tracks else ""
    print(f"tracks   {summary.tracks:,}{before}")
    print_statuses(summary.ends, "ended")
    print(f"rows     {summary.rows:,} crossings, {summary.rows / max(summary.tracks, 1):.1f} for each track")
    print_statuses({status: count for status, count in summary.statuses.items() if status != Status.ok})


def has_failures(summary: "NavigationSummary") -> bool:
    return summary.failed_tracks > 0 or summary.statuses[Status.ok] < summary.rows
