"""gp.fit from its own seeds, beside ACTS's Kalman fitter in the same detector."""

import argparse
import functools
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gpuprop as gp
from benchmarks.navigation import GENERIC_MAP, TESLA, muons
from benchmarks.timing import medians, print_table

COPIES = 40  # of the file's 500 muons


def fitting(arguments: argparse.Namespace) -> None:
    folder = Path(arguments.detectors)
    table = folder.parent / "fits/muons/flat.csv.gz"
    if not (table.is_file() and (folder / GENERIC_MAP).is_file()):
        print(f"\nThe fit is not timed: it needs {table} and {folder / GENERIC_MAP}. See --detectors.")
        return
    from benchmarks.acts_fitting import KalmanFitter  # acts.examples takes a while to load

    detector, once = gp.read_detector(folder / GENERIC_MAP), gp.read_hits(table).to_table()
    hits = {name: np.tile(column, COPIES) for name, column in once.items()}
    hits["track"] = np.concatenate([once["track"] + copy * (once["track"].max() + 1) for copy in range(COPIES)])

    def timer(threads: int, clock: Callable[[], float]) -> float:
        began = clock()
        fitted = gp.fit(hits, detector, field=(0, 0, TESLA), to=gp.Line(), backend="cpu", threads=threads)
        if not fitted.ok.all():
            raise RuntimeError(f"a run that fails is not worth timing: {fitted}")
        return (clock() - began) / len(fitted)

    cases = {
        "gp.fit, one thread": functools.partial(timer, 1, time.process_time),
        "one thread, by the wall clock": functools.partial(timer, 1, time.perf_counter),
        "two threads, by the wall clock": functools.partial(timer, 2, time.perf_counter),
    }
    with tempfile.TemporaryDirectory() as scratch:
        kalman = KalmanFitter(folder / GENERIC_MAP, muons(3000), TESLA, Path(scratch)).seconds_to_fit_a_track
        seconds = medians([kalman, *cases.values()], arguments.rounds)
    names, gains = ["ACTS's Kalman fitter, from true seeds", *cases], ["", "", 1.0, seconds[2] / seconds[3]]
    rows = zip(names, 1e6 * seconds, seconds[0] / seconds, gains, strict=True)
    print_table("The fit", ["", "µs per track", "Times ACTS's rate", "Times one thread's rate"], rows)
