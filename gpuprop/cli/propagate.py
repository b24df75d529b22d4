"""gpuprop propagate

--to overrides any targets in the tracks' file. The summary counts the legs that went backward, which shows if the
direction auto chose wrongly.

--datasets takes parameters, covariance, jacobian, noise, transport_jacobian, by_field, by_energy_loss, by_alignment,
free_parameters, path_length, steps, surface, extra and extra/NAME. Navigation adds sensitive, edge_distance and
x_over_x0. Naming a Jacobian turns it on.
"""

import argparse

from gpuprop.cli.file_runs import add_file_options, print_closing, print_statuses, read_command, run_timed
from gpuprop.cli.given import read_gdml_here
from gpuprop.cli.options import GROUPS
from gpuprop.status import Status


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s TRACKS [TRACKS ...] -o OUT.h5 --field FIELD [--to SURFACE] [options]"
    add_file_options(parser, GROUPS)


def run(arguments: argparse.Namespace) -> int:
    from gpuprop.jobs.propagation import propagate_file

    options, strict = read_command("propagate", arguments, GROUPS)
    read_gdml_here(options)
    summary, compiled = run_timed(propagate_file, options)

    before = f", {summary.resumed_rows:,} from before" if summary.resumed_rows else ""
    print(f"tracks   {summary.rows:,} rows{before}")
    print_statuses(summary.statuses)
    if summary.backward_legs:
        print(
            f"backward {summary.backward_legs:,} of {summary.rows:,} legs; if the tracks should only fly on, "
            "pass --direction forward, or let navigate find the surfaces that they cross"
        )
    print_closing(options, summary.backend, summary.rows - summary.resumed_rows, summary.seconds, compiled)
    return int(strict and summary.statuses[Status.ok] < summary.rows)
