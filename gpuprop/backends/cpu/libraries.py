"""Which build of a kernel runs. Every build gives the same bits, so only the speed depends on the choice.

Optimising a kernel takes five times as long as compiling it plainly, and pays only after thousands of legs. So a
process starts with the quick build, unless the optimised one is in the cache or the batch is large.
"""

import ctypes
import dataclasses
import functools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, TypeVar

from gpuprop.backends.compiling import announce
from gpuprop.backends.cpu.compiler import find_compiler
from gpuprop.backends.cpu.running import share_out, usable_cores
from gpuprop.errors import unknown

QUICK = ("-O0", "-DGP_QUICK")
BUILDS = {"optimised": ("-O2",), "quick": QUICK, "debug": (*QUICK, "-DGP_DEBUG")}
FIRST_BUILD = "quick"
ENOUGH_LEGS = 5_000  # after which a kernel is optimised
LEAST_LEGS = 250  # that a call counts for, so that a loop of small calls gets there soon
PATIENCE = 4.0  # seconds in a quick build that count as ENOUGH_LEGS, also within one call
QUICK_TRACKS = 16  # in a chunk of a quick build


class Build(Protocol):
    @property
    def is_final(self) -> bool: ...
    @property
    def sources(self) -> Sequence[str]: ...


Built = TypeVar("Built", bound=Build)


@dataclasses.dataclass
class Kernel:
    """The builds of one source that this process has loaded, and the legs that it has run."""

    source: str
    builds: dict[str, ctypes.CDLL] = dataclasses.field(default_factory=dict)
    legs: int = 0
    compiling: dict[str, Future[ctypes.CDLL]] = dataclasses.field(default_factory=dict)  # from compile_ahead

    def choose_build(self, legs: int) -> str:
        if not self.legs and (library := find_compiler().cached(self.source, *BUILDS["optimised"])):
            self.builds["optimised"] = library
        self.legs += max(legs, LEAST_LEGS)
        pays = "optimised" in self.builds or self.legs >= ENOUGH_LEGS
        return forced_build() or ("optimised" if pays else FIRST_BUILD)


_kernels: dict[str, Kernel] = {}
_building = threading.Lock()


def forced_build() -> str | None:
    build = os.environ.get("GPUPROP_BUILD")
    if build and build not in BUILDS:
        raise unknown("value of GPUPROP_BUILD", build, BUILDS)
    return build or None


def _announce(what: str, optimised: bool) -> None:
    announce(f"{what} ({'optimised, for many tracks' if optimised else 'a quick build, for a few tracks'})")


def compile_ahead(source: str, legs: int, what: str) -> None:
    """Starts on a library that `load_libraries` will soon be asked for, beside those that are needed first."""
    compiler = find_compiler()
    with _building:
        kernel = _kernels.setdefault(source, Kernel(source))
        build = dataclasses.replace(kernel).choose_build(legs)  # the legs count once they run
        if build in kernel.builds or build in kernel.compiling or compiler.cached(source, *BUILDS[build]):
            return
        _announce(what, build == "optimised")
        pool = ThreadPoolExecutor(1)
        kernel.compiling[build] = pool.submit(compiler.load, source, *BUILDS[build])
        pool.shutdown(wait=False)


def load_libraries(sources: Sequence[str], legs: int, what: str) -> tuple[list[ctypes.CDLL], bool]:
    """A library for each source, to run so many legs, and whether no later call will get another.

    Those that are missing are compiled side by side. `what` tells the user which they are.
    """
    compiler = find_compiler()
    with _building:
        kernels = [_kernels.setdefault(source, Kernel(source)) for source in sources]
        chosen = [(kernel, kernel.choose_build(legs)) for kernel in kernels]
        missing = []
        for kernel, build in chosen:
            if build in kernel.compiling:
                kernel.builds[build] = kernel.compiling.pop(build).result()
            if library := kernel.builds.get(build) or compiler.cached(kernel.source, *BUILDS[build]):
                kernel.builds[build] = library
            else:
                missing.append((kernel, build))
        if missing:
            _announce(what, any(build == "optimised" for _, build in missing))
            with ThreadPoolExecutor(usable_cores()) as pool:
                built = [pool.submit(compiler.load, kernel.source, *BUILDS[build]) for kernel, build in missing]
            for (kernel, build), future in zip(missing, built, strict=True):
                kernel.builds[build] = future.result()
        final = forced_build() or "optimised"
        return [kernel.builds[build] for kernel, build in chosen], all(build == final for _, build in chosen)


def run_chunks(
    work: Callable[[Built, Iterable[range]], None],
    first: Built,
    chunks: Sequence[range],
    threads: int,
    for_legs: Callable[[int], Built],
) -> None:
    """A few long tracks may be as much work as thousands of legs. `for_legs` gives the build for so many."""
    began, late = time.monotonic(), []

    def in_time(supply: Iterable[range]) -> Iterator[range]:
        for chunk in supply:
            if first.is_final or time.monotonic() < began + PATIENCE:
                yield chunk
            else:
                late.append(chunk)

    share_out(lambda supply: work(first, in_time(supply)), chunks, min(threads, len(chunks)))
    for source in () if first.is_final else first.sources:
        _kernels[source].legs += int(ENOUGH_LEGS * (time.monotonic() - began) / PATIENCE)
    if late:
        share_out(functools.partial(work, for_legs(ENOUGH_LEGS)), late, min(threads, len(late)))
