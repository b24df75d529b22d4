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
from gpuprop.validation.selfcheck.compare import HostResult
from gpuprop.validation.selfcheck.machine import describe_error

FEWEST = 8  # tracks in a check, however small the count


@dataclasses.dataclass
class Checker:
    backends: Mapping[str, Backend]  # those that are available
    count: int
    options: dict[str, Any]  # precision, threads and device
    propagate_file: Callable[..., object]
    failed: list[str] = dataclasses.field(default_factory=list)
    passed: int = 0
    _cuda_failed_in: str | None = None  # the check that left CUDA unusable

    def lines(self, names: Sequence[str]) -> Iterator[str]:
        """A heading is given before its check runs, so that the output shows where a crash or a hang was."""
        for name in names:
            yield ""
            yield from self._check(name, CHECKS[name])
        yield ""
        yield from self._summary()

    def _check(self, name: str, check: Check) -> Iterator[str]:
        count = max(FEWEST, round(check.fraction * self.count))
        compared = min(count, check.compared)
        against = f"worst difference from numpy in {compared:,} tracks" if compared else f"{count:,} tracks"
        yield f"{check.title}; {against} ({name})"
        case = functools.cache(lambda: check.case(count))

        @functools.cache
        def expected() -> HostResult:
            return HostResult.of(case().of_tracks(np.arange(compared)).run(backend="numpy", **self.options))

        def attempt(backend: Backend) -> tuple[bool, str]:
            trial = Trial(backend, self.options, self.propagate_file, case(), compared, expected)
            if backend.name == "numpy":  # which would take long over them all
                trial.case = trial.first
            verdict = check.method(trial)
            _wait_for(backend)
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

    def _summary(self) -> Iterator[str]:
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


def _wait_for(backend: Backend) -> None:
    """A kernel's error shows only at a later wait, which must not be the next check's."""
    if isinstance(backend, CudaBackend):
        with using(backend.gpu):
            import_cupy().cuda.runtime.deviceSynchronize()


def _describe(verdict: Verdict, bounds: Mapping[str, float]) -> str:
    worst, parts = verdict.worst, []
    if worst:
        parts.append(", ".join(f"{name} {value:.1e}{_unit(name)}" for name, value in worst.items()))
    if verdict.rate:
        parts.append(f"{verdict.rate:,.0f} tracks/s")
    if worst:
        parts.append("bounds " + ", ".join(f"{bounds[name]:.0e}{_unit(name)}" for name in worst))
    if verdict.identical_rows and not verdict.problems:
        parts.append(f"{verdict.identical_rows:,} rows the same bit for bit")
    parts += verdict.problems[:3]
    return f"{'DISAGREES' if verdict.problems else 'agrees'}: {'; '.join(parts)}"


def _unit(measure: str) -> str:
    return " mm" if measure == "position" else ""
