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

MUONS = 20_000  # all distinct, since equal tracks would share their way through the search


def fitting(arguments: argparse.Namespace) -> None:
    path = Path(arguments.detectors) / GENERIC_MAP
    if not path.is_file():
        print(f"\nThe fit is not timed: it needs {path}. See --detectors.")
        return
    from benchmarks.acts_fitting import LEAST_HITS, WIDTHS, KalmanFitter  # acts.examples takes a while to load

    detector = gp.read_detector(path, resolution={volume: (*widths, None)[:2] for volume, widths in WIDTHS.items()})
    hits = gp.simulate(gp.Tracks.from_momentum(*muons(MUONS)), detector, field=(0, 0, TESLA), backend="cpu").hits
    hits = hits[np.bincount(hits.track)[hits.track] >= LEAST_HITS]

    def timer(threads: int, clock: Callable[[], float]) -> float:
        began = clock()
        fitted = gp.fit(hits, detector, field=(0, 0, TESLA), to=gp.Line(), backend="cpu", threads=threads)
        if fitted.ok.mean() < 0.999:
            raise RuntimeError(f"a run that fails is not worth timing: {fitted}")
        return (clock() - began) / MUONS

    cases = {
        "gp.fit, one thread": functools.partial(timer, 1, time.process_time),
        "one thread, by the wall clock": functools.partial(timer, 1, time.perf_counter),
        "two threads, by the wall clock": functools.partial(timer, 2, time.perf_counter),
    }
    with tempfile.TemporaryDirectory() as scratch:
        kalman = KalmanFitter(path, muons(3000), TESLA, Path(scratch)).seconds_to_fit_a_track
        seconds = medians([kalman, *cases.values()], arguments.rounds)
    names, gains = ["ACTS's Kalman fitter, from true seeds", *cases], ["", "", 1.0, seconds[2] / seconds[3]]
    rows = zip(names, 1e6 * seconds, seconds[0] / seconds, gains, strict=True)
    print_table("The fit", ["", "µs per track", "Times ACTS's rate", "Times one thread's rate"], rows)
