"""Whole commands, as processes: their time and their peak memory."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gpuprop as gp
from benchmarks.in_memory import large_map
from benchmarks.timing import call_timer, medians, paper_sample, print_table
from gpuprop.io.fields import save_field

JOB = "propagate in.h5 -o out.h5 --field odd-approx --material CsI --no-radiation"
# A small parent, since a child's peak memory starts from its parent's.
WATCH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    output: str

    @property
    def stepping(self) -> float:
        """Seconds a track by the run's own summary, which leaves out start-up."""
        return 1 / float(re.search(r"([\d,]+) tracks/s", self.output)[1].replace(",", ""))


def command(words: str, folder: str, **environment: str) -> Cost:
    (Path(folder) / "out.h5").unlink(missing_ok=True)
    began = time.perf_counter()
    line = [sys.executable, "-c", WATCH, sys.executable, "-m", "gpuprop", *words.split()]
    output = subprocess.check_output(
        line, cwd=folder, env=os.environ | environment, text=True, stderr=subprocess.STDOUT
    )
    return Cost(time.perf_counter() - began, int(output.split()[-1]) / 1024, output)


def disk_seconds(folder: str, size: int) -> float:
    """To write that many bytes and nothing else, and have them on the disk."""
    block, began = os.urandom(1 << 24), time.perf_counter()
    with tempfile.TemporaryFile(dir=folder) as file:
        for _ in range(0, size, len(block)):
            file.write(block)
        os.fsync(file.fileno())
        return time.perf_counter() - began


def file_to_file(arguments: argparse.Namespace) -> None:
    def rows(folder: str) -> Iterator[list]:
        for count in [10**6] if arguments.quick else [10**6, 10**7, 3 * 10**7]:
            command(f"generate -n {count} -o in.h5 --overwrite", folder)
            os.sync()
            for threads in (1, 2):
                timer = call_timer(
                    *paper_sample(500_000), field="odd-approx", material="CsI", radiation=False, threads=threads
                )
                (memory,), cost = medians([timer], 3), command(f"{JOB} --threads {threads}", folder)
                size = (Path(folder) / "out.h5").stat().st_size
                (Path(folder) / "out.h5").unlink()
                ratio, disk = memory / cost.stepping, 1e6 * disk_seconds(folder, size) / count
                yield [f"{count:,}", threads, cost.seconds, 1e6 * cost.stepping, ratio, disk, round(cost.megabytes)]

    header = [
        "Tracks",
        "Threads",
        "Command, s",
        "us a track",
        "Share of the rate in memory",
        "Bare write, us a track",
        "MB",
    ]
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        print_table("File to file: map + CsI", header, rows(folder))


def cluster(arguments: argparse.Namespace) -> None:
    def rows(folder: str) -> Iterator[list]:
        command(f"generate -n {10**6 if arguments.quick else 5 * 10**6} -o in.h5", folder)
        os.sync()
        for tolerance in (1e-4, 1e-8):
            lines = [f"{JOB} --tolerance {tolerance} --cluster local:{workers}" for workers in (1, 2)]
            one, two = medians(
                [lambda line=line: command(line, folder).stepping for line in lines], 1 if arguments.quick else 3
            )
            yield [tolerance, 1e6 * one, 1e6 * two, one / two]

    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        header = ["Tolerance", "One worker, us a track", "Two workers", "Ratio of the rates"]
        print_table("Dask: map + CsI, file to file", header, rows(folder))


def start_up(arguments: argparse.Namespace) -> None:
    def rows(folder: str) -> Iterator[list]:
        command("generate -n 1000 -o in.h5", folder)
        for name, words in (("--help", "--help"), ("1,000 tracks, empty cache", JOB), ("the same again", JOB)):
            cost = command(words, folder, GPUPROP_CACHE_DIR=os.path.abspath(f"{folder}/cache"))
            yield [name, cost.seconds, round(cost.megabytes)]
        field = large_map()
        for name in ["odd.cvf"] if arguments.quick else ["odd.cvf", "odd.h5", "odd.csv"]:
            save_field(path := Path(folder) / name, field, overwrite=False)
            cost = command(f"field probe {name} 0,0,0", folder)
            np.testing.assert_allclose(gp.load_field(path).b, field.b, rtol=2e-7)
            yield [
                f"a map of 201 x 201 x 301 nodes, {path.stat().st_size / 1e6:.0f} MB of {path.suffix}",
                cost.seconds,
                round(cost.megabytes),
            ]

    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        print_table("Starting and loading", ["Command", "s", "MB"], rows(folder))
