"""Compare the steppers' first crossings with a closed-form helix, and print each wrong one with its inputs.

    python scripts/first_crossings.py 5000000

The batches take planes, lines and cylinders in turn, forward and backward, and every third round is of built
grazes. Each stepper gets every track. The exit status is 1 if any answer is wrong. A track has "drifted" if it
is right only once the error that its steps add up to is allowed for.
"""

import argparse
import collections
import functools
import itertools
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import gpuprop as gp
from tests.exact.crossings import KINDS, SENSES, Judge, grazing_sample, random_sample

STEPPERS = ["cells", "paper", "helix"]
CASES = list(itertools.product(["random", "grazing", "random"], SENSES, KINDS))
BATCH = 10_000


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("count", type=int, help="how many tracks")
    parser.add_argument("--stepper", nargs="+", choices=STEPPERS, default=STEPPERS)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--tolerance", type=float, default=1e-4)
    parser.add_argument("--path-limit", type=float, default=3000.0)
    parser.add_argument("--no-jacobian", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--show", type=int, default=5, help="how many to print for each stepper, target and sample")
    return parser.parse_args()


def main() -> int:
    args = arguments()
    tolerance, limit = args.tolerance, args.path_limit
    propagate = functools.partial(gp.propagate, backend=args.backend, jacobian=not args.no_jacobian)
    size = max(1, min(BATCH, args.count // len(CASES)))
    tried, wrong, excused = (collections.Counter() for _ in range(3))
    for start, (style, direction, kind) in zip(range(0, args.count, size), itertools.cycle(CASES)):
        rng, count = np.random.default_rng([args.seed, start]), min(size, args.count - start)
        if style == "grazing":
            sample = grazing_sample(rng, count, kind, direction, limit, tolerance)
        else:
            sample = random_sample(rng, count, kind, direction, limit)
        judge = Judge(sample, tolerance, limit)
        for stepper in args.stepper:
            key = stepper, kind, style
            lines, drifted = judge.faults(functools.partial(propagate, stepper=stepper))
            for line in lines[: max(0, args.show - wrong[key])]:
                print(stepper, line, flush=True)
            tried[key] += count
            wrong[key] += len(lines)
            excused[key] += drifted
    for key in sorted(tried):
        print("{:6} {:9} {:8}".format(*key), f"{wrong[key]:,} wrong of {tried[key]:,}; {excused[key]:,} drifted")
    return int(wrong.total() > 0)


if __name__ == "__main__":
    sys.exit(main())
