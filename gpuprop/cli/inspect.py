"""gpuprop inspect

A fit's picture takes its first 200,000 tracks and 500,000 hits. Right errors give the red curves, residuals with
medians at zero, and pulls that fill the green band. A width is half the range of the central 68%, so tails do not
change it.

True tracks are matched by their column "track", or else by their id, and must lie on the fit's surface. For a
simulation, that may be the surface that its tracks started on, or one on which they have true crossings. On a hit's
surface, the hit's smoothed state is compared, since it lies behind the layer as the truth does. Give --time for the
pull of a table's time.

A result holds no paths, so its picture propagates each leg again, and needs --field if that was a map's file. A solid
line joins two rows. A dashed one is a first leg, extrapolated back, and is wrong if that ended in a thick layer. A note
counts the legs that could not be drawn. For soft tracks in thick passive material, navigate with --rows all.
"""

import argparse
from pathlib import Path

import numpy as np

from gpuprop.cli.file_runs import print_fit, print_statuses
from gpuprop.cli.given import field_files, given_options, take_field
from gpuprop.cli.inspect_fit import examine_fit
from gpuprop.cli.options import FIELD, TABLES, add_options
from gpuprop.errors import InputError
from gpuprop.fit_result import QUALITY, FitResult
from gpuprop.flat_table import FREE
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.hdf5.reading import reading, text_of
from gpuprop.io.tables.arrays import is_own_file
from gpuprop.io.tables.compressed import unpacked
from gpuprop.io.tracks.fits import is_fit, stored_totals
from gpuprop.io.tracks.hdf5 import FORMAT, TracksFile, held_datasets, stored_counts
from gpuprop.io.tracks.partial import check_held, left_out
from gpuprop.io.tracks.read import read_tracks
from gpuprop.io.tracks.simulations import count_hits, is_simulation
from gpuprop.plots.result import plot_result
from gpuprop.result import Ends, Result
from gpuprop.settings import check_whole
from gpuprop.simulated_result import SimulatedResult
from gpuprop.status import Status
from gpuprop.surfaces import Kind
from gpuprop.tracks import Tracks

NAMES = ("l0", "l1", "phi", "theta", "q/p", "t")
SLOPE_NAMES = ("l0", "l1", "tx", "ty", "q/p", "t")
PLOTTED = 2000  # rows


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a result, a simulation, a fit, or any file of tracks")
    parser.add_argument("--rows", type=int, default=5, metavar="N", help="how many to show (default: 5)")
    parser.add_argument(
        "--plot",
        nargs="?",
        const="",
        metavar="OUT.png",
        help="draw a result's first tracks in xy and rz, or a fit's chi2 and residuals (default: its name with .png)",
    )
    parser.add_argument(
        "--truth",
        metavar="FILE",
        help="for a fit's pulls: its simulation, or true tracks on its surface, to which the flags for tables apply",
    )
    parser.add_argument(
        "--config", metavar="RUN.toml", help="a run's config, for the keys that say how to read a table"
    )
    add_options(parser, ["overwrite", "from", "time", *TABLES])
    add_options(parser.add_argument_group("for --plot: the result's field, if that was a map's file"), FIELD)


def run(arguments: argparse.Namespace) -> None:
    check_whole("rows", arguments.rows, 0)
    options, wanted = given_options(arguments), max(arguments.rows, PLOTTED if arguments.plot is not None else 0)
    source = unpacked(arguments.file)
    tracks = _open_own(source, wanted) if is_own_file(source) else _open_table(source, options)
    print(f"holds    {', '.join([*held_datasets(tracks), *(f'extra/{name}' for name in tracks.extra)])}")
    _print_rows(tracks[: arguments.rows])
    if isinstance(tracks, Result) and tracks.ends is not None:
        _print_ends(tracks.ends, arguments.rows)
    if isinstance(tracks, FitResult):
        examine_fit(source, arguments, options)
    elif arguments.truth is not None:
        raise InputError(f"{arguments.file}: only the HDF5 file of a fit can be compared with --truth")
    elif arguments.plot is not None:
        if not isinstance(tracks, Result):
            raise InputError(f"{arguments.file}: only a result can be drawn; run gpuprop propagate first")
        with blaming(arguments.file):
            check_held(tracks, "free_parameters", "path_length", "surface")
        path = arguments.plot or Path(arguments.file).with_suffix(".png")
        flags = {name: value for name, value in vars(arguments).items() if name in FIELD}
        inputs = [arguments.file, *field_files(flags)]
        field = take_field(flags) if flags else None
        plot_result(tracks, Path(arguments.file).name, path, options.get("overwrite", False), inputs, field)
        print(f"plot     {path}")


def _open_own(path: FilePath, rows: int) -> Tracks:
    with reading(path, FORMAT) as file:
        source, is_result = TracksFile(file), "status" in file
        print(f"file     {path}: {source.count:,} rows" + (", with targets" if source.has_target else ""))
        if is_result:
            print_statuses(statuses := dict(zip(Status, stored_counts(file).tolist(), strict=True)))
        if is_fit(file):
            print_fit(stored_totals(file), statuses)
        if is_result and "ends" in file:
            print_statuses(dict(zip(Status, stored_counts(file, "ends/status").tolist(), strict=True)), "ended")
        if is_simulation(file):
            print(f"hits     {count_hits(file):,}")
        for name, value in file.attrs.items():
            print(f"  {name} = {text_of(value)}")
        return source.result(slice(0, rows), slice(0, rows)) if is_result else source.tracks(slice(0, rows))


def _open_table(path: FilePath, options: dict) -> Tracks:
    own = {name: options[name] for name in ("time", *TABLES) if name in options}
    tracks = read_tracks(path, from_=options.get("from"), **own)
    print(f"file     {path}: {len(tracks):,} rows")
    return tracks


def _print_rows(tracks: Tracks) -> None:
    columns = {"row": [str(row) for row in range(len(tracks))]}
    for name in ("track", "id", "geometry_id"):
        if getattr(tracks, name, None) is not None:
            columns[name] = [str(value) for value in getattr(tracks, name)]
    if tracks.facing is not None:
        columns["facing"] = [f"{sign:+.0f}" for sign in np.broadcast_to(tracks.facing, len(tracks))]
    if not left_out(tracks, "surface"):
        columns["surface"] = [Kind(code).name for code in np.broadcast_to(tracks.surface.kind, len(tracks))]
    numbers: dict[str, np.ndarray] = {}
    if not left_out(tracks, "parameters"):
        numbers |= zip(SLOPE_NAMES if tracks.angles == "slopes" else NAMES, tracks.parameters.T, strict=False)
    elif isinstance(tracks, Result) and tracks.free_parameters is not None:
        numbers |= zip(FREE, tracks.free_parameters.T, strict=True)
    if tracks.covariance is not None:
        numbers |= {f"var({NAMES[i]})": tracks.covariance[:, i, i] for i in (0, 1)}
    if isinstance(tracks, FitResult):
        numbers |= {name: getattr(tracks, name) for name in QUALITY}
    if isinstance(tracks, SimulatedResult):
        columns["hit"] = ["yes" if each else "no" for each in tracks.has_hit]
        numbers["energy_lost"] = tracks.energy_lost
    if isinstance(tracks, Result):
        numbers |= {} if tracks.path_length is None else {"path": tracks.path_length}
        numbers |= {} if tracks.x_over_x0 is None else {"x/X0": tracks.x_over_x0}
        columns["status"] = _status_names(tracks.status)
    _print_table(columns, numbers)


def _print_ends(ends: Ends, rows: int) -> None:
    status = ends.status[:rows]
    columns = {
        "track": [str(row) for row in range(len(status))],
        "ended": _status_names(status),
        "crossings": [str(count) for count in ends.crossings[:rows]],
    }
    numbers = dict(zip("xyz", ends.free_parameters[:rows].T, strict=False))
    _print_table(columns, numbers | {"path": ends.path_length[:rows], "x/X0": ends.x_over_x0[:rows]})


def _status_names(codes: np.ndarray) -> list[str]:
    return [Status(code).name if 0 <= code <= max(Status) else str(code) for code in codes]


def _print_table(columns: dict[str, list[str]], numbers: dict[str, np.ndarray]) -> None:
    columns |= {name: [f"{value:.8g}" for value in values] for name, values in numbers.items()}
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    for row in [list(columns), *zip(*columns.values(), strict=True)] if any(columns.values()) else []:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
