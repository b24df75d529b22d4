"""gp.simulate beside ACTS's Fatras, in ACTS's generic detector."""

import argparse
import functools
import tempfile
import time
from pathlib import Path

import gpuprop as gp
from benchmarks.navigation import GENERIC_MAP, TESLA, muons
from benchmarks.timing import medians, print_table

CASES = {"gp.simulate": {}, "without tails": {"tails": False}, "in air": {"material": "air"}}


def simulation(arguments: argparse.Namespace) -> None:
    path = Path(arguments.detectors) / GENERIC_MAP
    if not path.is_file():
        print(f"\nThe simulation is not timed: it needs {path}. See --detectors.")
        return
    from benchmarks.acts_navigation import GenericDetector  # acts.examples takes a while to load

    detector, sample = gp.read_detector(path, resolution=(0.015, 0.05)), muons(5000)
    tracks = gp.Tracks.from_momentum(*sample)

    def timer(options: dict) -> float:
        began = time.process_time()
        truth = gp.simulate(tracks, detector, field=(0, 0, TESLA), backend="cpu", threads=1, **options)
        if len(truth.hits) < 10 * len(tracks):
            raise RuntimeError(f"a run that fails is not worth timing: {truth}")
        return (time.process_time() - began) / len(tracks)

    with tempfile.TemporaryDirectory() as scratch:
        fatras = GenericDetector(path, sample, TESLA, Path(scratch)).seconds_to_simulate_a_track
        seconds = medians([fatras, *(functools.partial(timer, case) for case in CASES.values())], arguments.rounds)
    rows = [[name, 1e6 * each, seconds[0] / each] for name, each in zip(["Fatras", *CASES], seconds, strict=True)]
    print_table("Simulation, one thread", ["", "µs per track", "Times Fatras's rate"], rows)
