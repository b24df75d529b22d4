"""The host's own work in a call of the cuda backend with NumPy arrays. The mock GPU stands by and does nothing."""

import argparse
import functools
import json
import time
from unittest.mock import patch

import numpy as np

import gpuprop as gp
from benchmarks.mock import on_mock
from benchmarks.timing import medians, paper_sample, print_table
from gpuprop.backends.cuda import staging
from tests import mock_gpu

COUNT, ROUNDS = 1_000_000, 9


def host_work(arguments: argparse.Namespace) -> None:
    if rows := on_mock("benchmarks.copies"):
        header = ["Threads", "Bytes that the host copies", "CPU time, ns", "By the clock, ns"]
        print_table(f"The host's work for each of {COUNT:,} tracks of the paper's sample", header, rows)


def call(sample: tuple[gp.Tracks, gp.Surface], threads: int) -> list[float]:
    """The bytes that the host copies, the CPU's time in all threads, and the clock's time, for each track."""
    sizes, copy_on_host = [], staging.copy_on_host

    def counting(copies: list[staging.Copy]) -> None:
        sizes.extend(len(sink) for sink, _ in copies)
        copy_on_host(copies)

    with patch.multiple(staging, COPYING_THREADS=threads, copy_on_host=counting):
        began = np.array([time.process_time_ns(), time.perf_counter_ns()])
        gp.propagate(*sample, field="odd-approx", backend="cuda")
        spent = [time.process_time_ns(), time.perf_counter_ns()] - began
    return [each / COUNT for each in (sum(sizes), *spent)]


def measure() -> list[list]:
    mock_gpu.device.idle, mock_gpu.device.free_memory = True, 40 << 30
    sample, ways = paper_sample(COUNT), sorted({1, staging.COPYING_THREADS})
    figures = medians([functools.partial(call, sample, threads) for threads in ways], ROUNDS)
    return [[threads, *map(round, row)] for threads, row in zip(ways, figures, strict=True)]


if __name__ == "__main__":
    print(json.dumps(measure()))
