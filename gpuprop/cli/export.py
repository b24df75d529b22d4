"""gpuprop export"""

import argparse

from gpuprop.errors import InputError
from gpuprop.io.files import creating
from gpuprop.io.tables.writers import table_format
from gpuprop.io.tracks.export import export_result

FLAGS = {
    "covariance": "add the covariance's upper triangle, as cov_l0_l1",
    "jacobian": "add the Jacobians and the noise, as jac_l0_qop and noise_l0_l1",
    "ends": "for a navigated result: write how each track ended, in place of its crossings",
    "hits": "write a simulation's hits, or a fit's with their residuals and smoothed states, in place of the rows",
    "overwrite": "replace an output that exists",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.h5")
    parser.add_argument("-o", "--output", required=True, metavar="TABLE", help="named .parquet, .csv or .root")
    for name, text in FLAGS.items():
        parser.add_argument(f"--{name}", action="store_true", help=text)


def run(arguments: argparse.Namespace) -> None:
    kind = table_format(arguments.output)
    if kind is None:
        raise InputError(f"{arguments.output}: the name gives the format; end it in .parquet, .csv or .root")
    if arguments.ends and (arguments.covariance or arguments.jacobian or arguments.hits):
        raise InputError("a track's end has no covariance, Jacobian or hits; give --ends alone")
    wanted = {name: getattr(arguments, name) for name in ("covariance", "jacobian")}
    table = "ends" if arguments.ends else "hits" if arguments.hits else "rows"
    with creating(arguments.output, arguments.overwrite, [arguments.result]) as temporary:
        rows = export_result(arguments.result, temporary, kind, table=table, **wanted)
    print(f"output   {arguments.output}: {rows:,} rows")
