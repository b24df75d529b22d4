"""gpuprop field

"info" estimates each interpolation's error by predicting every second node from the others. At a coil or an iron edge,
the true error is larger. It gives div B and curl B as shares of the gradient, which are a few per cent or less in a
good map. A unit or a sign that is wrong for all components alike changes neither, so check |B| and the extent too.

In a config, a [[field]] table takes field, offset, rotation, length_unit, field_unit, mirror, scale, field_tree,
field_columns, resample and interpolation. A rotation is { axis = "x", degrees = 90 } or a matrix, and comes before the
offset. The run's own scale, interpolation and outside apply to the whole sum.
"""

import argparse

import numpy as np

from gpuprop.cli.field_info import print_info
from gpuprop.cli.given import field_files, given_options, take_field
from gpuprop.cli.options import FIELD, add_options
from gpuprop.errors import InputError
from gpuprop.fields import Field
from gpuprop.fields.contents import maps_of
from gpuprop.fields.grid import has_gaps
from gpuprop.io.fields.load import describe_field, save_field
from gpuprop.io.files import check_output
from gpuprop.plots.field import plot_field

ACTIONS = {
    "info": "show its grid, strength, interpolation error and divergence",
    "probe": "show its value at points",
    "plot": "draw it in xz and xy, and along z",
    "convert": "write it in mm and T as .h5, .cvf, .csv or .txt",
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, dest="action", metavar="ACTION")
    for name, summary in ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        action.add_argument("field", metavar="FIELD", help=FIELD["field"].help)
        if name == "probe":
            action.add_argument("points", nargs="+", metavar="X,Y,Z", help="in mm")
        if name in ("plot", "convert"):
            action.add_argument("-o", "--output", required=True, metavar="OUT.png" if name == "plot" else "OUT.h5")
            add_options(action, ["overwrite"])
        add_options(action, [option for option in FIELD if option != "field"])


def run(arguments: argparse.Namespace) -> None:
    options = given_options(arguments)
    overwrite = options.get("overwrite", False)
    if "output" in arguments:
        check_output(arguments.output, overwrite, field_files(options))
    field = take_field(options)
    if arguments.action == "probe":
        return _probe(field, arguments.points)
    print(f"field    {describe_field(field)}")
    if arguments.action == "info":
        print_info(field)
    elif arguments.action == "plot":
        plot_field(field, arguments.output, overwrite)
    elif arguments.action == "convert":
        save_field(arguments.output, field, overwrite)
    if "output" in arguments:
        print(f"output   {arguments.output}")


def _probe(field: Field, words: list[str]) -> None:
    try:
        points = np.array([float(x) for word in words for x in word.split(",")]).reshape(-1, 3)
    except ValueError:
        raise InputError(f"points are X,Y,Z in mm, not '{' '.join(words)}'") from None
    nothing = "outside the map" + (", or in a gap of it" if any(map(has_gaps, maps_of(field))) else "")
    for point, b in zip(points, field.at(points), strict=True):
        value = nothing if np.isnan(b).any() else f"({', '.join(f'{x + 0:.9g}' for x in b)}) T"
        print(f"B({', '.join(f'{x:g}' for x in point)}) = {value}")
