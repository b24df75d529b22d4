"""What gpuprop inspect adds for a fit."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.cli.options import TABLES
from gpuprop.errors import InputError
from gpuprop.fit_result import FitResult
from gpuprop.flat_table import parameter_names
from gpuprop.io.files import FilePath, blaming
from gpuprop.io.hdf5.reading import dataset, reading
from gpuprop.io.hits.simulated import holds_simulation
from gpuprop.io.tables.arrays import is_own_file
from gpuprop.io.tables.compressed import unpacked
from gpuprop.io.tracks.hdf5 import FORMAT, TracksFile
from gpuprop.io.tracks.read import read_tracks
from gpuprop.io.tracks.truth import parameter_pulls
from gpuprop.plots import save_figure
from gpuprop.plots.fit import fit_figure, median_and_width
from gpuprop.tracks import Tracks

MOST_TRACKS, MOST_HITS = 200_000, 500_000  # that pulls and pictures are made from


def examine_fit(source: FilePath, arguments: argparse.Namespace, options: Mapping[str, Any]) -> None:
    """Compare it with the truth and draw it, as far as the arguments ask for that."""
    if arguments.truth is None and arguments.plot is None:
        return
    with reading(source, FORMAT) as file:
        fit = TracksFile(file).result(slice(MOST_TRACKS), slice(MOST_HITS))
        assert isinstance(fit, FitResult)
        is_whole = (len(fit), len(fit.hits)) == (len(file["status"]), len(file["hits/used"]))
    sample = f"{'' if is_whole else 'the first '}{len(fit):,} tracks and {len(fit.hits):,} hits"
    pulls = None
    if arguments.truth is not None:
        truth = _read_truth(arguments.truth, options, int(fit.track.max(initial=0)) + 1)
        with blaming(arguments.truth):
            pulls = parameter_pulls(fit, truth)
        compared = f"{len(pulls):,} of the {fit.ok.sum():,} ok tracks"
        print(f"truth    {arguments.truth}: compared with {compared}, among {sample}")
        for name, values in zip(parameter_names(fit.angles), pulls.T, strict=False):
            median, width = median_and_width(values)
            text = f"median {median:+.3f}, width {width:.3f}, {np.mean(abs(values) > 3):.1%} beyond 3"
            print(f"pull     {name:6}{'not fitted' if np.isnan(median) else text}")
    if arguments.plot is not None:
        path = arguments.plot or Path(arguments.file).with_suffix(".png")
        title = f"{Path(arguments.file).name}: {sample}, with {fit.ok.sum():,} ok and {fit.hits.used.sum():,} used"
        inputs = [arguments.file, *filter(None, [arguments.truth])]
        save_figure(fit_figure(fit, pulls, title), path, options.get("overwrite", False), inputs)
        print(f"plot     {path}")


def _read_truth(path: FilePath, options: Mapping[str, Any], tracks: int) -> Tracks:
    """Of a simulation, only so many tracks are read."""
    path, table = unpacked(path), {name: options[name] for name in ("time", *TABLES) if name in options}
    if not is_own_file(path) or not holds_simulation(path):
        return read_tracks(path, from_=options.get("from"), **table)
    with reading(path, FORMAT) as file:
        if "from" in options:
            raise InputError("a simulation knows the surfaces of its tracks; leave out `from`")
        rows = int(dataset(file, "ends/crossings", (None,), kinds="iu")[:tracks].sum())
        return TracksFile(file).result(slice(rows), slice(tracks))
