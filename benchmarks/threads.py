"""What a second thread gains in each job. The fit's part has its own row for that."""

import argparse
import functools
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import gpuprop as gp
from benchmarks.navigation import GENERIC_MAP, OPTIONS, as_tracks, muons
from benchmarks.timing import paper_sample, print_table
from benchmarks.volumes import navigations

Job = Callable[..., object]  # takes `threads`


def _jobs(detectors: Path) -> Iterator[tuple[str, Job]]:
    leg = functools.partial(gp.propagate, *paper_sample(200_000), field=gp.load_field("odd-approx"), backend="cpu")
    yield "one leg in the map", leg
    yield "the same with CsI", functools.partial(leg, material="CsI", radiation=False)
    if (detectors / GENERIC_MAP).is_file():
        detector, sample = gp.read_detector(detectors / GENERIC_MAP, resolution=(0.015, 0.05)), muons(20_000)
        yield "navigating the generic detector", functools.partial(gp.navigate, as_tracks(sample), detector, **OPTIONS)
        tracks = gp.Tracks.from_momentum(*sample)
        yield (
            "simulating there",
            functools.partial(gp.simulate, tracks, detector, field=OPTIONS["field"], backend="cpu"),
        )
    for name in ("emphatic", "lhcb_calorimeters"):
        if (folder := detectors.parent / "gdml" / name).is_dir():
            yield f"navigating {name}", navigations(folder)[1]


def _wall_seconds(job: Job, threads: int) -> float:
    began = time.perf_counter()
    job(threads=threads)
    return time.perf_counter() - began


def _gain(job: Job, rounds: int) -> float:
    return float(np.median([_wall_seconds(job, 1) / _wall_seconds(job, 2) for _ in range(rounds + 1)][1:]))


def two_threads(arguments: argparse.Namespace) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.GpupropWarning)  # of overlaps, and of muons that would radiate
        rows = [[name, _gain(job, arguments.rounds)] for name, job in _jobs(Path(arguments.detectors))]
    print_table("Two threads, by the wall clock", ["Job", "Times one thread's rate"], rows)
