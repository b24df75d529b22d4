"""The host's own work in a call of the cuda backend with NumPy arrays. The mock GPU stands by and does nothing."""

import argparse
import functools
import itertools
import json
import time
from unittest.mock import patch

import numpy as np

import gpuprop as gp
from benchmarks.mock import on_mock
from benchmarks.timing import medians, paper_sample, print_table
from gpuprop.backends.cuda import parcel, pinned
from tests import mock_gpu

COUNT, ROUNDS = 1_000_000, 9


def host_work(arguments: argparse.Namespace) -> None:
    if rows := on_mock("benchmarks.copies"):
        header = ["Pinned", "Threads", "Bytes that the host copies", "CPU time, ns", "By the clock, ns"]
        print_table(f"The host's work for each of {COUNT:,} tracks of the paper's sample", header, rows)


def call(sample: tuple[gp.Tracks, gp.Surface], pool: pinned.Pool, threads: int) -> list[float]:
    """The bytes that the host copies, the CPU's time in all threads, and the clock's time, for each track."""
    sizes, copy_on_host = [], parcel.copy_on_host

    def counting(copies: list[parcel.Copy]) -> None:
        sizes.extend(len(sink) for sink, _ in copies)
        copy_on_host(copies)

    with patch.object(pinned, "pool", pool), patch.multiple(parcel, COPYING_THREADS=threads, copy_on_host=counting):
        began = np.array([time.process_time_ns(), time.perf_counter_ns()])
        gp.propagate(*sample, field="odd-approx", backend="cuda")
        spent = [time.process_time_ns(), time.perf_counter_ns()] - began
    return [each / COUNT for each in (sum(sizes), *spent)]


def in_pinned_memory(array: np.ndarray) -> np.ndarray:
    import cupyx

    copy = cupyx.empty_like_pinned(array)
    copy[...] = array
    return copy


def measure() -> list[list]:
    mock_gpu.device.idle, mock_gpu.device.free_memory = True, 40 << 30
    tracks, target = paper_sample(COUNT)
    own = gp.Tracks(in_pinned_memory(tracks.parameters), tracks.surface, in_pinned_memory(tracks.covariance))
    cases = {
        "nothing": ((tracks, target), pinned.Pool(0)),
        "the results": ((tracks, target), pinned.pool),
        "the results, parameters and covariances": ((own, target), pinned.pool),
    }
    ways = list(itertools.product(cases, sorted({1, parcel.COPYING_THREADS})))
    figures = medians([functools.partial(call, *cases[name], threads) for name, threads in ways], ROUNDS)
    return [[*way, *map(round, row)] for way, row in zip(ways, figures, strict=True)]


if __name__ == "__main__":
    print(json.dumps(measure()))
