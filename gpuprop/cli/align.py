"""gpuprop align

The corrections are printed in um and mrad. The picture shows the unbiased residuals before and after, and is by default
named after the output. With --alignment, the output holds the total, and so replaces that file in later commands. A
fitted scale of the field is stored but never applied, so give later commands the --scale that is printed.

One pass of "pede tracks.steer.txt" on the records of --mille tracks.bin gives the total corrections. Each measurement
there is scaled to an error of 1, each component of a leg's noise is a local parameter, and the field's label is for the
relative change of its scale.

The hits are copied to a hidden folder beside the output, with 88 bytes for each. An interrupted run cannot be resumed.
"""

import argparse
import importlib.util
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpuprop.alignment_result import PARAMETERS, Alignment
from gpuprop.cli import fit
from gpuprop.cli.file_runs import add_file_options, command_options
from gpuprop.cli.given import detector_files, field_files, field_scale, take_field, take_nominal_detector
from gpuprop.cli.options import ALIGNING, FIELD, GROUPS, Option, flags_of
from gpuprop.errors import install_hint, log
from gpuprop.io.alignments.mille import mille_files
from gpuprop.io.fields.load import describe_field
from gpuprop.keywords import ALIGN_FILE, HIT_TABLES

MOST_ROWS = 40  # of corrections that are printed one by one
LARGEST = 10  # how many are printed of more than that
MOST_IDS = 20
REWORDED = fit.REWORDED | {"chunk_size": Option(int, "N", "tracks per chunk (default: 8192)")}


def _taken(names: Iterable[str]) -> dict[str, Option]:
    flags = flags_of(ALIGN_FILE, [name for name in names if name in ALIGN_FILE.declared])
    return {name: REWORDED.get(name, option) for name, option in flags.items()}


OWN_GROUPS = {
    "detector": fit.OWN_GROUPS["detector"]
    | {"alignment": Option(str, "FILE", "an earlier alignment to start from; the output includes its corrections")},
    "alignment": ALIGNING | _taken(fit.OWN_GROUPS["fit"]),
    "field": FIELD,
    **{title: _taken(GROUPS[title]) for title in ("physics", "numerics")},
    "tables": _taken(HIT_TABLES),
    "machine": GROUPS["machine"],
    "run": _taken(GROUPS["run"]),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s HITS -o OUT.h5 --detector FILE --field FIELD --free NAMES --fixed IDS [options]"
    parser.add_argument("--plot", metavar="OUT.png", help="the residuals' picture (default: the output with .png)")
    add_file_options(parser, OWN_GROUPS, "hits", fit.HITS)


def run(arguments: argparse.Namespace) -> None:
    from gpuprop.jobs.alignment import align_file, check_outputs

    options = command_options("align", arguments, OWN_GROUPS, "hits", {"plot": (str,)})
    if isinstance(options["hits"], list) and len(options["hits"]) == 1:
        (options["hits"],) = options["hits"]
    output, mille = options["output"], options.get("mille")
    plot = options["plot"] = arguments.plot or options.get("plot") or _default_plot(output)
    inputs = [*detector_files(options), *field_files(options), *filter(None, [arguments.config])]
    check_outputs(output, mille, plot, options.get("overwrite", False), inputs)
    scale = field_scale(options)
    options["field"], options["detector"] = take_field(options), take_nominal_detector(options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*`too_few_hits`")  # the summary lists them
        result = align_file(**options, progress=True)

    _print_corrections(result)
    _print_quality(result)
    print(f"field    {describe_field(options['field'])}")
    if result.field_scale_error:
        print(
            f"scale    {result.field_scale:.6f} +- {result.field_scale_error:.6f} of that field. The alignment file "
            f"does not apply it, so give other commands --scale {scale * result.field_scale:.7g}"
        )
    print(f"output   {output}, for --alignment")
    if mille is not None:
        print("mille    {}, with the labels in {} and pede's steering in {}".format(*mille_files(mille)))
    if plot is not None:
        print(f"plot     {plot}")


def _default_plot(output: str | Path) -> Path | None:
    if importlib.util.find_spec("matplotlib") is None:
        log.info(f"the residuals are not plotted, since that needs matplotlib; {install_hint('plot')}")
        return None
    return Path(output).parent / f"{Path(output).stem}.png"


def _print_quality(result: Alignment) -> None:
    for when, each in (("before", result.before), ("after", result.after)):
        ratio = f"{each.chi2 / each.ndf:,.3f}" if each.ndf else "none"
        failed = f"; {each.failed_tracks:,} more could not be fitted" if each.failed_tracks else ""
        rounds = f", in {result.iterations} iterations" if when == "after" else ""
        print(f"{when:8} chi2/ndf {ratio} with {each.tracks - each.failed_tracks:,} tracks{rounds}{failed}")
    if count := len(few := result.too_few_hits):
        listed = ", ".join(map(str, few[:MOST_IDS])) + f" and {count - MOST_IDS:,} more" * (count > MOST_IDS)
        print(f"skipped  {count:,} with too few hits, which stay where they were (see --min-hits): {listed}")


def _print_corrections(result: Alignment) -> None:
    """In um and mrad. Many surfaces get a summary of each parameter, and the rows of those that moved the most."""
    values, errors = 1e3 * result.corrections, 1e3 * result.errors
    shown = (values != 0) | (errors != 0)
    if not len(columns := np.flatnonzero(shown.any(axis=0))):
        return
    titles = {i: f"{PARAMETERS[i]} [{'mrad' if i > 2 else 'um'}]" for i in columns}
    rows = np.arange(len(values))
    if len(rows) > MOST_ROWS:
        solved = errors > 0
        table = [["parameter", "surfaces", "mean", "rms", "largest", "median error"]]
        for i in np.flatnonzero(solved.any(axis=0)):
            own, error = values[solved[:, i], i], np.median(errors[solved[:, i], i])
            figures = (own.mean(), np.sqrt(np.mean(own**2)), own[abs(own).argmax()], error)
            table.append([titles[i], f"{len(own):,}", *(f"{x:.{_decimals(error)}f}" for x in figures)])
        _print_table(table)
        significance = np.divide(abs(values), errors, out=np.zeros(values.shape), where=solved).max(axis=1)
        rows = np.argsort(-significance, kind="stable")[:LARGEST]
        print(f"\nThe {LARGEST} of {len(values):,} surfaces that moved by the most errors; the output has all:")
    table = [["geometry_id", "hits", *titles.values()]]
    for row in rows:
        cells = (_with_error(values[row, i], errors[row, i]) for i in columns)
        table.append([str(result.geometry_id[row]), f"{result.hits[row]:,}", *cells])
    _print_table(table)
    print()


def _decimals(error: float) -> int:
    """Those that give the error two digits."""
    return max(1 - int(np.floor(np.log10(error))), 0)


def _with_error(value: float, error: float) -> str:
    if error > 0:
        return f"{value:.{_decimals(error)}f} +- {error:.{_decimals(error)}f}"
    return (f"{value:.5g}, " if value else "") + ("fixed" if error == 0 else "few hits")


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("   ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
