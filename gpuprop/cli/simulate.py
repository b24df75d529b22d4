"""gpuprop simulate

A track's id keys its random numbers. If an id occurs twice among the inputs, as in two files from "gpuprop generate",
the run warns and takes each track's index instead. The hits carry no variances, so give the fit the same --resolution.
"""

import argparse
from collections.abc import Mapping

from gpuprop.cli import navigate
from gpuprop.cli.file_runs import add_file_options, print_closing, print_hit_table, read_command, run_timed
from gpuprop.cli.given import detector_files, take_nominal_detector
from gpuprop.cli.options import FIELD, MEASURING, SIMULATION, Option, flags_of
from gpuprop.io.files import check_output
from gpuprop.keywords import NAVIGATE, SIMULATE_FILE

# The flags that mean something else than for navigate.
REWORDED = {
    "radiation": Option(bool, "", "add a muon's radiative losses (default: yes)"),
    "scattering": flags_of(SIMULATE_FILE, ["scattering"])["scattering"]._replace(
        help="deflect the tracks by multiple scattering (default: highland)"
    ),
    "start_layer": Option(bool, "", "cross the layer that a track starts on (default: no)"),
    "straggling": Option(bool, "", "let the energy loss fluctuate (default: on with scattering)"),
}
NOT_TAKEN = {"through", "hits", "datasets", *NAVIGATE.declared} - SIMULATE_FILE.declared.keys()


def _taken(group: Mapping[str, Option]) -> dict[str, Option]:
    return {name: REWORDED.get(name, option) for name, option in group.items() if name not in NOT_TAKEN}


OWN_GROUPS = {"simulation": SIMULATION, "detector": _taken(navigate.DETECTOR) | MEASURING, "field": FIELD} | {
    title: _taken(group) for title, group in navigate.OWN_GROUPS.items() if title not in ("detector", "field")
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s TRACKS [TRACKS ...] -o OUT.h5 --detector FILE --field FIELD [options]"
    add_file_options(parser, OWN_GROUPS)


def run(arguments: argparse.Namespace) -> int:
    from gpuprop.jobs.simulation import simulate_file

    options, strict = read_command("simulate", arguments, OWN_GROUPS)
    check_output(options["output"], True, detector_files(options))
    options["detector"] = take_nominal_detector(options)
    summary, compiled = run_timed(simulate_file, options)

    navigate.print_crossings(summary)
    print(f"hits     {summary.hits:,}, {summary.hits / max(summary.tracks, 1):.1f} for each track")
    print_closing(options, summary.backend, summary.tracks - summary.resumed_tracks, summary.seconds, compiled)
    print_hit_table(options["output"])
    return int(strict and navigate.has_failures(summary))
