"""gpuprop validate

Here the field defaults to odd-approx and the material to CsI, and radiation is off, after the paper.

The exit status is 1 if a criterion fails. It needs the plot extra, and a map must cover 500 mm around the origin. A
full run takes about five minutes on two cores.

A pull's mean must be within 0.013 of zero, and its width within 0.01 of one. --quick widens these with the statistical
error. An element of the Jacobian passes if its median difference from Ridders' numerical derivative is below 1e-6, or
below three times that derivative's own uncertainty.
"""

import argparse
from pathlib import Path

from gpuprop.cli.given import field_files, given_options, take_field
from gpuprop.cli.options import FIELD, MACHINE, add_options
from gpuprop.errors import InputError, require
from gpuprop.io.files import check_output
from gpuprop.settings import check_whole
from gpuprop.transport.propagate import set_up
from gpuprop.validation.report import FILES, write_report
from gpuprop.validation.run import validate
from gpuprop.validation.study import FULL, QUICK, Study

USED = ("material", "particle", "stepper", "radiation", *MACHINE)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", required=True, metavar="DIR", help="the folder for the report, figures and numbers"
    )
    parser.add_argument("--quick", action="store_true", help="fewer tracks and looser tolerances")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument("--config", metavar="RUN.toml", help="a run's config, for the keys below and its materials")
    parser.add_argument("--material", metavar="NAME", default=argparse.SUPPRESS, help="a material's name, or none")
    add_options(parser, [*FIELD, *USED[1:], "overwrite"])


def run(arguments: argparse.Namespace) -> int:
    check_whole("seed", arguments.seed, 0)
    require("matplotlib", "plot", "the validation report")
    given = given_options(arguments)
    # A run's config that names no material means vacuum.
    options = {"field": "odd-approx", "material": None if arguments.config else "CsI"} | given
    inputs = [*field_files(options), *filter(None, [arguments.config])]
    field, overwrite = take_field(options), given.get("overwrite", False)
    options = {name: options[name] for name in (*USED, "materials") if name in options}
    backend = set_up(field, **options).backend
    folder = Path(arguments.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder ({error.strerror})") from error
    for name in FILES:
        check_output(folder / name, overwrite, inputs)

    size = QUICK if arguments.quick else FULL
    study = Study({"field": field, **options, "backend": backend.name}, size, arguments.seed)
    validation = validate(study, progress=True)
    write_report(validation, folder, overwrite)
    criteria = validation.criteria()
    for criterion in criteria:
        print(f"{'passed' if criterion.passed else 'FAILED'}   {criterion.name}: {criterion.found}")
    print(f"backend  {backend.describe()}; {validation.seconds:.0f} s")
    print(f"report   {folder / FILES[0]}")
    return int(not all(criterion.passed for criterion in criteria))
