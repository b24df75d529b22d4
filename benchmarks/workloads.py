"""Reads the name of a case from each line, runs it once, and prints its seconds a track.

It uses only what the first release had, since it runs on that too.
"""

import functools
import sys
import time
from collections.abc import Callable

import numpy as np

import gpuprop as gp
from gpuprop.validation.sample import two_frames

Case = tuple[gp.Tracks, object, dict]


def one_leg(**options: object) -> Case:
    return *two_frames(np.random.default_rng(0), 30_000), {"field": "odd-approx"} | options


CASES: dict[str, Callable[[], Case]] = {
    "constant 2 T": functools.partial(one_leg, field="2T"),
    "map": one_leg,
    "map + CsI": functools.partial(one_leg, material="CsI"),
    "map, stepper paper": functools.partial(one_leg, stepper="paper"),
}


def main() -> None:
    build = functools.cache(lambda name: CASES[name]())
    for line in sys.stdin:
        tracks, target, options = build(line.strip())
        began = time.perf_counter()
        gp.propagate(tracks, target, backend="cpu", threads=1, **options)
        print((time.perf_counter() - began) / len(tracks), flush=True)


if __name__ == "__main__":
    main()
