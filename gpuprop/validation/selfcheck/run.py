"""Runs the checks on each backend, and describes what they find."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpuprop.backends import Backend
from gpuprop.backends.cuda.backend import CudaBackend
from gpuprop.backends.cuda.device import import_cupy, using
from gpuprop.validation.selfcheck.checks import CHECKS, CUDA, Check, Trial, Verdict
from gpuprop.validation.selfcheck.compare import UNITS, HostResult
from gpuprop.validation.selfcheck.machine import describe_error, is_mock

FEWEST = 8  # tracks in a check, however small the count


@dataclasses.dataclass
class Checker:
    backends: Mapping[str, Backend]  # those that are available
    count: int
    options: dict[str, Any]  # precision, threads and device
    failed: list[str] = dataclasses.field(default_factory=list)
    passed: int = 0
    rates: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)  # by check and backend, if it agreed
    _expected: dict[tuple, HostResult] = dataclasses.field(default_factory=dict)  # which some checks share
    _cuda_failed_in: str | None = None  # the check that left CUDA unusable

    def lines(self, names: Sequence[str]) -> Iterator[str]:
        """A heading is given before its check runs, so that the output shows where a crash or a hang was."""
        for name in names:
            yield ""
            yield from self._check(name, CHECKS[name])
        yield ""
        yield from self._speeds()
        yield from self._summary()

    def _count_for(self, check: Check) -> int:
        return max(FEWEST, round(check.fraction * self.count))

    def _check(self, name: str, check: Check) -> Iterator[str]:
        count = self._count_for(check)
        compared = min(count, check.compared)
        against = f"worst difference from numpy in {compared:,} tracks" if compared else f"{count:,} tracks"
        yield f"{check.title}; {against} ({name})"
        case = functools.cache(lambda: check.case(count))

        def expected() -> HostResult:
            if (key := (check.case, count, compared)) not in self._expected:
                first = case().of_tracks(np.arange(compared))
                self._expected[key] = HostResult.of(first.run(backend="numpy", **self.options))
            return self._expected[key]

        def attempt(backend: Backend) -> tuple[bool, str]:
            trial = Trial(backend, self.options, case(), compared, expected, not _is_mock(backend))
            if backend.name == "numpy":  # which would take long over them all
                trial.case = trial.first
            verdict = check.method(trial)
            _wait_for(backend)
            if verdict.rate and not verdict.problems and backend.name != "numpy":
                self.rates.setdefault(name, {})[backend.name] = verdict.rate
            return not verdict.problems, _describe(verdict, trial.bounds)

        for backend in dict.fromkeys([*check.backends, "cpu"]):
            yield f"{backend:9}{self._skipped(backend, check) or self._outcome(name, self.backends[backend], attempt)}"

    def _skipped(self, backend: str, check: Check) -> str | None:
        if backend not in self.backends:
            return "skipped: the backend is not available"
        if check.backends == CUDA and backend != "cuda":
            return "skipped: only cuda takes CuPy arrays"
        if backend == "cuda" and self._cuda_failed_in:
            return f"skipped: CUDA is unusable since the error in {self._cuda_failed_in}"
        return None

    def _outcome(self, name: str, backend: Backend, attempt: Callable[[Backend], tuple[bool, str]]) -> str:
        try:
            passed, words = attempt(backend)
        except Exception as error:  # whatever it is, it belongs in the report
            passed, words = False, f"FAILED: {describe_error(error)}"
            try:
                _wait_for(backend)
            except Exception:
                self._cuda_failed_in = name
                words += "; this error is sticky, so CUDA stays unusable in this process"
        if passed:
            self.passed += 1
        else:
            self.failed.append(f"{name} on {backend.name}")
        return words

    def _speeds(self) -> Iterator[str]:
        if not self.rates:
            return
        threads = f"; threads on cpu: {self.backends['cpu'].threads}" if "cpu" in self.backends else ""
        yield f"speed    in tracks/s of whole calls, with their copies and host work but no compiling{threads}"
        row = "         {:20}{:>9}{:>14}{:>14}{:>10}".format
        yield row("check", "tracks", "cuda", "cpu", "cuda/cpu")
        for name, rates in self.rates.items():
            each = (f"{rates[backend]:,.0f}" if backend in rates else "-" for backend in ("cuda", "cpu"))
            ratio = f"{rates['cuda'] / rates['cpu']:.2f}" if len(rates) == 2 else "-"
            yield row(name, f"{self._count_for(CHECKS[name]):,}", *each, ratio)
        yield ""

    def _summary(self) -> Iterator[str]:
        if _is_mock(self.backends.get("cuda")):
            yield "note     cuda ran on a mock and on no GPU, so it was not timed"
        if self._cuda_failed_in:
            yield "note     run each check that CUDA's error cut off in a process of its own, with --only"
        if "cuda" not in self.backends:
            if self.options.get("device") is not None:
                self.failed.append(f"opening device {self.options['device']}")
            yield "note     no GPU was checked"
        if self.failed:
            yield f"result   FAILED: {', '.join(self.failed)}; {self.passed} passed"
        else:
            yield f"result   {self.passed} passed, and none failed" if self.passed else "result   nothing was checked"


def _is_mock(backend: Backend | None) -> bool:
    return isinstance(backend, CudaBackend) and is_mock(backend.gpu.index)


def _wait_for(backend: Backend) -> None:
    """A kernel's error shows only at a later wait, which must not be the next check's."""
    if isinstance(backend, CudaBackend):
        with using(backend.gpu):
            import_cupy().cuda.runtime.deviceSynchronize()


def _describe(verdict: Verdict, bounds: Mapping[str, float]) -> str:
    worst, parts = verdict.worst, []
    if worst:
        parts.append(", ".join(f"{name} {value:.1e}{UNITS.get(name, '')}" for name, value in worst.items()))
    if verdict.rate:
        parts.append(f"{verdict.rate:,.0f} tracks/s")
    if worst:
        parts.append("bounds " + ", ".join(f"{bounds[name]:.0e}{UNITS.get(name, '')}" for name in worst))
    if verdict.identical_rows and not verdict.problems:
        parts.append(f"{verdict.identical_rows:,} rows the same bit for bit")
    parts += verdict.problems[:3]
    return f"{'DISAGREES' if verdict.problems else 'agrees'}: {'; '.join(parts)}"
