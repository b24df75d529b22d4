"""gp.fit from its own seeds, beside gpuprop's and ACTS's navigation in the same detector."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import gpuprop as gp
from benchmarks.navigation import GENERIC_MAP, TESLA, as_tracks, muons, navigation_timer
from benchmarks.timing import medians, print_table

COPIES = 20  # of the file's 500 muons


def fitting(arguments: argparse.Namespace) -> None:
    folder = Path(arguments.detectors)
    table = folder.parent / "fits/muons/flat.csv.gz"
    if not (table.is_file() and (folder / GENERIC_MAP).is_file()):
        print(f"\nThe fit is not timed: it needs {table} and {folder / GENERIC_MAP}. See --detectors.")
        return
    from benchmarks.acts_navigation import GenericDetector  # acts.examples takes a while to load

    detector, once, sample = gp.read_detector(folder / GENERIC_MAP), gp.read_hits(table).to_table(), muons(5000)
    hits = {name: np.tile(column, COPIES) for name, column in once.items()}
    hits["track"] = np.concatenate([once["track"] + copy * (once["track"].max() + 1) for copy in range(COPIES)])

    def fit_timer() -> float:
        began = time.process_time()
        fitted = gp.fit(hits, detector, field=(0, 0, TESLA), to=gp.Line(), backend="cpu", threads=1)
        if not fitted.ok.all():
            raise RuntimeError(f"a run that fails is not worth timing: {fitted}")
        return (time.process_time() - began) / len(fitted)

    with tempfile.TemporaryDirectory() as scratch:
        peer = GenericDetector(folder / GENERIC_MAP, sample, TESLA, Path(scratch))
        timers = [peer.seconds_a_track, navigation_timer(as_tracks(sample), detector), fit_timer]
        seconds = medians(timers, arguments.rounds)
    names = ["ACTS's navigation", "gp.navigate", "gp.fit"]
    rows = [[name, 1e6 * each, each / seconds[0]] for name, each in zip(names, seconds, strict=True)]
    print_table("The fit, one thread", ["", "µs per track", "Times the time of ACTS's navigation"], rows)
