"""One backend under test, and what a check finds on it."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from gpuprop.backends import Backend
from gpuprop.result import Result
from gpuprop.validation.selfcheck.cases import Case
from gpuprop.validation.selfcheck.compare import BOUNDS, differences, faults_of, mismatches
from gpuprop.validation.selfcheck.rows import HostResult

Value = TypeVar("Value")


def timed(work: Callable[[], Value]) -> tuple[Value, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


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
    propagate_file: Callable[..., object]  # passed in, since validation may not import jobs
    case: Case
    compared: int  # how many of the case's first tracks
    expected: Callable[[], HostResult]  # for those, from numpy

    @property
    def bounds(self) -> dict[str, float]:
        return BOUNDS[self.options["precision"]]

    @property
    def first(self) -> Case:
        return self.case.of_tracks(np.arange(self.compared))

    def run(self, case: Case) -> Result:
        return case.run(backend=self.backend.name, **self.options)

    def judge(self, found: HostResult, seconds: float | None = None) -> Verdict:
        """The result of the whole case must be sound, and that of its first tracks must agree with numpy's."""
        verdict = Verdict(list(faults_of(found)), rate=len(self.case.tracks) / seconds if seconds else None)
        first, expected = found.of_tracks(np.arange(self.compared)), self.expected()
        verdict.problems += [f"on numpy, {fault}" for fault in faults_of(expected)]
        verdict.problems += list(mismatches(first, expected, exact=False))[:1]
        if not verdict.problems:
            with np.errstate(all="ignore"):
                verdict.worst = differences(first, expected, self.case.tracks)
            if beyond := [name for name, worst in verdict.worst.items() if not worst < self.bounds[name]]:
                verdict.problems.append(f"beyond the bound in {', '.join(beyond)}")
        return verdict
