"""Tracks with ten legs each: what many materials cost, a single track's time, and the peak memory."""

import argparse
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.timing import Timer, call_timer, medians, print_table
from benchmarks.workloads import CASES

MIXTURES = [
    "one material, one kind",
    "10,000 materials as objects, three kinds",
    "10,000 materials by name, three kinds",
]


def many_legs(arguments: argparse.Namespace) -> None:
    seconds = medians([timer_of(case) for case in MIXTURES], arguments.rounds)
    rows = zip(MIXTURES, 1e6 * seconds, seconds / seconds[0], strict=True)
    print_table("Each track's own ten layers, one thread", ["Case", "µs per track", "Times the first row's cost"], rows)

    (single,) = medians([timer_of("ten layers, one track", repeats=50)], arguments.rounds)
    print_table("A single track", ["Case", "ms per call"], [["ten layers", 1e3 * single]])

    if sys.platform == "linux":
        cases = ["ten layers"] if arguments.quick else ["ten layers", "ten layers, 100,000 tracks"]
        print_table("Peak memory of a call", ["Case", "Peak, MB", "Result, MB", "Ratio"], memory_rows(cases))


def timer_of(case: str, repeats: int = 1) -> Timer:
    tracks, target, options = CASES[case]()
    return call_timer(tracks, target, repeats, backend="cpu", threads=1, **options)


def memory_rows(cases: list[str]) -> Iterator[list]:
    """Each runs in a fresh process, where no memory that an earlier call freed can hide its needs."""
    for case in cases:
        done = subprocess.run([sys.executable, "-m", "benchmarks.workloads", case], stdout=subprocess.PIPE, check=True)
        peak, size = map(int, done.stdout.split())
        yield [case, peak / 1e6, size / 1e6, peak / size]
