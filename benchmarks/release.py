"""Today's speed beside that of the first release, which is taken from git and runs in a process of its own."""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import Timer, print_table

RELEASE = "27d6415"
ROOT = Path(__file__).resolve().parents[1]
CASES = ["constant 2 T", "map", "map + CsI", "map, stepper paper", "ten layers", "ten layers, one track"]


@contextlib.contextmanager
def worker(package: Path) -> Iterator[Callable[[str], Timer]]:
    """Timers for the cases of benchmarks/workloads.py, on the gpuprop in a folder."""
    environment = os.environ | {"PYTHONPATH": str(package)}
    command = [sys.executable, str(ROOT / "benchmarks/workloads.py")]
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def run(case: str) -> float:
            print(case, file=child.stdin, flush=True)
            return float(child.stdout.readline())

        yield lambda case: lambda: run(case)


@contextlib.contextmanager
def released_package() -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def beside_release(arguments: argparse.Namespace, cases: list[str] = CASES) -> None:
    """The ratio is the median over pairs of neighbouring runs, which a drifting machine slows alike."""

    def rows() -> Iterator[list]:
        with released_package() as folder, worker(folder) as old, worker(ROOT) as new:
            for case in cases:
                times = np.array([[old(case)(), new(case)()] for _ in range(5 * arguments.rounds + 1)][1:])
                yield [case, *(1e6 * np.median(times, axis=0)), np.median(times[:, 0] / times[:, 1])]

    print_table(f"Beside {RELEASE}, one thread", ["Case", "Then, µs per track", "Now", "Times that rate"], rows())
