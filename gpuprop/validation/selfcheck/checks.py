"""The checks. Each runs a case on one backend, in a way that a first run on new hardware could break."""

import contextlib
import dataclasses
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gpuprop.alignment_result import Alignment
from gpuprop.backends import Backend
from gpuprop.backends.compiling import compiling
from gpuprop.backends.cuda.backend import CudaBackend
from gpuprop.backends.cuda.device import import_cupy, using
from gpuprop.basics.arrays import on_device
from gpuprop.io.fields.load import save_field
from gpuprop.io.tracks.hdf5 import write_tracks
from gpuprop.io.tracks.read import read_tracks
from gpuprop.jobs.alignment import align_file
from gpuprop.jobs.fitting import fit_file
from gpuprop.jobs.propagation import propagate_file
from gpuprop.jobs.simulation import simulate_file
from gpuprop.result import Result
from gpuprop.surfaces import Surface
from gpuprop.validation.selfcheck import cases
from gpuprop.validation.selfcheck.cases import Case
from gpuprop.validation.selfcheck.compare import BOUNDS, HostResult, arrays_of, differences, faults_of, mismatches

Value = TypeVar("Value")
FILE_CHUNKS = 5
PIECE = 4001  # tracks: far less than a device's chunk, and no whole number of warps
THREADS, REPEATS = 4, 2
LEAST_MEMORY = 500_000  # bytes, in which the smallest device chunks fit


def timed(work: Callable[[], Value]) -> tuple[Value, float]:
    """Runs it again if it had to compile. That ends, since a process compiles each build of a kernel once."""
    while True:
        compiled, began = compiling.seconds, time.perf_counter()
        value, seconds = work(), time.perf_counter() - began
        if compiling.seconds == compiled:
            return value, seconds


@dataclasses.dataclass
class Verdict:
    problems: list[str] = dataclasses.field(default_factory=list)
    worst: dict[str, float] = dataclasses.field(default_factory=dict)  # differences from numpy
    identical_rows: int = 0
    rate: float | None = None  # tracks a second

    def compare_bits(self, found: HostResult, expected: HostResult, against: str) -> None:
        if differing := list(mismatches(found, expected, exact=True)):
            self.problems.append(f"against {against}, {differing[0]}")
        else:
            self.identical_rows += len(found.arrived)


@dataclasses.dataclass
class Trial:
    backend: Backend
    options: dict[str, Any]  # precision, threads and device
    case: Case
    compared: int  # how many of the case's first tracks
    expected: Callable[[], HostResult]  # for those, from numpy
    is_timed: bool

    @property
    def bounds(self) -> dict[str, float]:
        return BOUNDS[self.case.settings(**self.options).get("precision", "float64")]

    @property
    def first(self) -> Case:
        return self.case.of_tracks(np.arange(self.compared))

    def run(self, case: Case) -> Result | Alignment:
        return case.run(backend=self.backend.name, **self.options)

    def measure(self, work: Callable[[], Value], is_warm: bool = False) -> tuple[Value, float | None]:
        """Its value, and its seconds if they mean something.

        A first run loads the kernels. On a GPU it also uploads the map, and fills CuPy's pools of memory.
        """
        if not self.is_timed:
            return work(), None
        if not is_warm and self.backend.name != "numpy":
            work()
        return timed(work)

    def judge(self, found: HostResult, seconds: float | None = None) -> Verdict:
        """The result of the whole case must be sound, and that of its first tracks must agree with numpy's."""
        verdict = Verdict(list(faults_of(found)), rate=len(self.case.tracks) / seconds if seconds else None)
        first, expected = self._of_first_tracks(found), self.expected()
        verdict.problems += [f"on numpy, {fault}" for fault in faults_of(expected)]
        verdict.problems += list(mismatches(first, expected, exact=False))[:1]
        if not verdict.problems:
            with np.errstate(all="ignore"):
                verdict.worst = differences(first, expected, self.case.tracks)
            if beyond := [name for name, worst in verdict.worst.items() if not worst < self.bounds[name]]:
                verdict.problems.append(f"beyond the bound in {', '.join(beyond)}")
        return verdict

    def _of_first_tracks(self, found: HostResult) -> HostResult:
        if self.case.call != "align":
            return found.of_tracks(np.arange(self.compared))
        return found if self.compared == len(self.case.tracks) else HostResult.of(self.run(self.first))


def one_call(trial: Trial) -> Verdict:
    result, seconds = trial.measure(lambda: trial.run(trial.case))
    return trial.judge(HostResult.of(result), seconds)


def file_job(trial: Trial) -> Verdict:
    case, in_memory = trial.case, HostResult.of(trial.run(trial.case))
    options = case.settings(**trial.options, backend=trial.backend.name, overwrite=True)
    options["chunk_size"] = len(case.tracks) // FILE_CHUNKS + 1
    with tempfile.TemporaryDirectory(prefix="gpuprop-") as folder:
        tracks, field, output = (Path(folder) / name for name in ("tracks.h5", "map.h5", "result.h5"))
        if case.call == "propagate":
            write_tracks(tracks, case.tracks, cast(Surface, case.target))
            save_field(field, case.options["field"], False)
            options["field"] = field
        else:
            write_tracks(tracks, case.tracks)
            options["detector"] = case.target
        jobs: dict[str, Callable[..., Any]] = {
            "propagate": propagate_file,
            "simulate": simulate_file,
            "fit": fit_file,
            "align": align_file,
        }
        source = tracks if case.hits is None else case.hits
        summary, seconds = trial.measure(lambda: jobs[case.call](source, output, **options), is_warm=True)
        found = HostResult.of(summary if case.call == "align" else cast(Result, read_tracks(output)))
    verdict = trial.judge(found, seconds)
    if case.call != "align":  # whose sums round with the chunks
        verdict.compare_bits(found, in_memory, "one call")
    return verdict


def in_pieces(trial: Trial) -> Verdict:
    return _against_pieces(trial, HostResult.of(trial.run(trial.case)))


def in_pieces_and_chunks(trial: Trial) -> Verdict:
    """A large GPU may take a batch in one chunk, so it runs again with no more memory than its result takes."""
    whole = HostResult.of(trial.run(trial.case))
    verdict = _against_pieces(trial, whole)
    if trial.backend.name == "cuda":
        with _limited_memory(trial, max(LEAST_MEMORY, sum(array.nbytes for array in whole.columns.values()))):
            verdict.compare_bits(HostResult.of(trial.run(trial.case)), whole, "a run in smaller chunks")
    return verdict


@contextlib.contextmanager
def _limited_memory(trial: Trial, size: int) -> Iterator[None]:
    with _on_gpu(trial) as cupy:
        pool = cupy.get_default_memory_pool()
        pool.free_all_blocks()
        before, limit = pool.get_limit(), pool.total_bytes() + size
        pool.set_limit(min(before or limit, limit))
        try:
            yield
        finally:
            pool.set_limit(before)


def _against_pieces(trial: Trial, whole: HostResult) -> Verdict:
    """No track's result may depend on its chunk, its lane or its neighbours."""
    count = len(trial.case.tracks)
    verdict = Verdict(list(faults_of(whole)))
    for piece in np.array_split(np.random.default_rng(0).permutation(count), max(2, count // PIECE)):
        if not verdict.problems:
            found = HostResult.of(trial.run(trial.case.of_tracks(piece)))
            verdict.compare_bits(whole.of_tracks(piece), found, "a shuffled piece")
    return verdict


def on_threads(trial: Trial) -> Verdict:
    """The threads start together on a map that no call has used, so they race to upload it."""
    case, count = trial.case, len(trial.case.tracks)
    alone = HostResult.of(trial.run(case))
    fresh = dataclasses.replace(case, options=case.options | {"field": cases.asymmetric_map()})
    parts = np.array_split(np.arange(count), THREADS)
    ready = threading.Barrier(THREADS)

    def work(part: Case) -> list[HostResult]:
        ready.wait()
        return [HostResult.of(trial.run(part)) for _ in range(REPEATS)]

    with ThreadPoolExecutor(THREADS) as pool:
        results = list(pool.map(work, [fresh.of_tracks(part) for part in parts]))
    verdict = trial.judge(alone)
    for part, repeats in zip(parts, results, strict=True):
        for found in repeats:
            verdict.compare_bits(found, alone.of_tracks(part), "one thread")
    return verdict


def with_cupy(trial: Trial) -> Verdict:
    with _on_gpu(trial) as cupy:
        moved = trial.case.on_device(cupy.asarray)

        def work() -> Result | Alignment:
            result = trial.run(moved)
            cupy.cuda.get_current_stream().synchronize()
            return result

        return _judge_on_gpu(trial, *trial.measure(work))


def on_a_stream(trial: Trial) -> Verdict:
    """Work queued on the stream restores the input, so a launch on any other stream reads a wrong one."""
    with _on_gpu(trial) as cupy, cupy.cuda.Stream(non_blocking=True) as stream:
        moved = trial.case.on_device(cupy.asarray)
        parameters = moved.tracks.parameters
        parameters *= 0.5
        stream.synchronize()
        trial.run(moved)
        parameters *= 2.0
        result = trial.run(moved)
        del moved, parameters  # while the kernels may still be queued
        return _judge_on_gpu(trial, result, None)


@contextlib.contextmanager
def _on_gpu(trial: Trial) -> Iterator[ModuleType]:
    with using(cast(CudaBackend, trial.backend).gpu):
        yield import_cupy()


def _judge_on_gpu(trial: Trial, result: Result | Alignment, seconds: float | None) -> Verdict:
    found = HostResult.of(result)
    verdict = trial.judge(found, seconds)
    if on_host := [name for name, array in arrays_of(cast(Result, result)).items() if not on_device(array)]:
        verdict.problems.append(f"not on the device: {', '.join(on_host)}")
    verdict.compare_bits(found, HostResult.of(trial.run(trial.case)), "NumPy arrays")
    return verdict


class Check(NamedTuple):
    title: str
    case: Callable[[int], Case]
    method: Callable[[Trial], Verdict]
    fraction: float = 0.25  # its number of tracks, over the user's count
    compared: int = 2000  # the most tracks that numpy runs too
    backends: tuple[str, ...] = ("cuda", "cpu")


CUDA, ALL = ("cuda",), ("cuda", "cpu", "numpy")
FEW = cases.DISTINCT
CHECKS = {
    "one-leg": Check("The paper's sample in odd-approx and CsI", cases.one_leg, one_call, 1, 10_000, ALL),
    "rz": Check("An rz map, with CsI", cases.rz_map, one_call),
    "cubic": Check("An asymmetric map with cubic interpolation", cases.cubic_map, one_call),
    "volume-noise": Check("Scattering and straggling in CsI", cases.volume_noise, one_call),
    "sequences": Check("Ragged sequences of silicon layers, with noise", cases.layers, one_call),
    "navigation": Check("Navigation through a small tracker, with noise", cases.navigation, one_call),
    "derivatives": Check("Derivatives by two magnets, the loss and the alignment", cases.derivatives, one_call),
    "no-derivatives": Check("Navigation without derivatives", cases.without_derivatives, one_call, 1, FEW),
    "through-hits": Check("Navigation through given hits", cases.through_hits, one_call, 0.5, FEW),
    "simulate": Check("Simulation in a tracker of six layers", cases.simulation, one_call, 1, FEW),
    "fit": Check("Fits of simulated hits there", cases.fit, one_call, 0.5, FEW),
    "resolution": Check("The resolution there", cases.resolution, one_call, 0.5, FEW),
    "align": Check("Alignment of two of its layers, with all iterations", cases.alignment, one_call, 0.25, FEW),
    "volumes": Check("Navigation through solids, with their noise", cases.navigation_in_volumes, one_call, 0.25, FEW),
    "volumes-simulate": Check("Simulation through solids", cases.simulation_in_volumes, one_call, 0.5, FEW),
    "volumes-resolution": Check("The resolution through solids", cases.resolution_in_volumes, one_call, 0.25, FEW),
    "file": Check("A file job of several chunks, with an asymmetric map's file", cases.xyz_map, file_job),
    "file-simulate": Check("A simulation from file to file", cases.simulation, file_job, 0.25, FEW),
    "file-fit": Check("A fit into a file", cases.fit, file_job, 0.25, FEW),
    "file-align": Check("An alignment in chunks, into a file", cases.alignment, file_job, 0.05, FEW),
    "cupy": Check("CuPy arrays", cases.one_leg, with_cupy, 1, backends=CUDA),
    "cupy-navigation": Check("Navigation of CuPy arrays", cases.navigation, with_cupy, backends=CUDA),
    "cupy-simulate": Check("Simulation of CuPy arrays", cases.simulation, with_cupy, 1, FEW, CUDA),
    "cupy-stream": Check("CuPy arrays on a busy, non-default stream", cases.xyz_map, on_a_stream, backends=CUDA),
    "large": Check("Uneven tracks at once, in chunks and in shuffled pieces", cases.uneven, in_pieces_and_chunks, 2, 0),
    "large-navigation": Check("Navigation at once, and in shuffled pieces", cases.navigation, in_pieces, 1, 0),
    "threads": Check(f"{THREADS} threads at once", cases.xyz_map, on_threads),
}
