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
from gpuprop.io.fields.load import save_field

JOB = "propagate in.h5 -o out.h5 --field odd-approx --material CsI --no-radiation"
# Whether the covariance and the Jacobian are computed under each of these flags.
COMPUTED = {
    "": (True, True),
    "--no-jacobian": (True, False),
    "--datasets parameters,covariance": (True, False),
    "--datasets parameters": (False, False),
}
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
    block, began = memoryview(os.urandom(1 << 24)), time.perf_counter()
    with tempfile.TemporaryFile(dir=folder) as file:
        for written in range(0, size, len(block)):
            file.write(block[: size - written])
        file.flush()
        os.fsync(file.fileno())
        return time.perf_counter() - began


def measure_job(folder: str, count: int, flags: str, threads: int, rounds: int) -> list:
    """The job, its stepping in memory and a bare write of its output take turns, and each gives its median."""
    (tracks, target), (covariance, jacobian) = paper_sample(500_000), COMPUTED[flags]
    if not covariance:
        tracks.covariance = None
    physics = {"field": "odd-approx", "material": "CsI", "radiation": False}
    in_memory = call_timer(tracks, target, **physics, jacobian=jacobian, threads=threads)
    in_memory()  # it compiles the kernels
    output, turns = Path(folder) / "out.h5", []
    for _ in range(rounds):
        os.sync()
        cost = command(f"{JOB} {flags} --threads {threads}", folder)
        size = output.stat().st_size
        output.unlink()
        os.sync()
        turns.append([cost.stepping, medians([in_memory], 3)[0], disk_seconds(folder, size) / count])
    job, stepping, disk = 1e6 * np.median(turns, axis=0)
    return [round(size / count), job, stepping, disk, job / max(stepping, disk), round(cost.megabytes)]


def file_to_file(arguments: argparse.Namespace) -> None:
    runs = {2 * 10**6: [(flags, 1) for flags in COMPUTED]}
    if not arguments.quick:
        runs = {10**6: [("", 1)], 10**7: [*runs[2 * 10**6], ("", 2)], 3 * 10**7: [("", 1)]}

    def rows(folder: str) -> Iterator[list]:
        for count, jobs in runs.items():
            command(f"generate -n {count} -o in.h5 --overwrite", folder)
            for flags, threads in jobs:
                figures = measure_job(folder, count, flags, threads, 1 if arguments.quick or count > 10**7 else 3)
                yield [f"`{flags}`" if flags else "none", f"{count:,}", threads, *figures]

    header = [
        "Flags",
        "Tracks",
        "Threads",
        "Bytes written per track",
        "µs per track",
        "Stepping in memory",
        "Bare write",
    ]
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        print_table("File to file: map + CsI", [*header, "Times the larger", "MB"], rows(folder))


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
        header = ["Tolerance", "One worker, µs per track", "Two workers", "Ratio of the rates"]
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
