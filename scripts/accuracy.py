"""Print the table of worst errors in docs/validation.md: position in mm / Jacobian.

python scripts/accuracy.py
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import gpuprop as gp
from tests.exact.accuracy import SETS, accuracy_set

COLUMNS = {
    "Default": {},
    "Tolerance 1e-10": {"tolerance": 1e-10},
    "float32": {"precision": "float32"},
    "`paper`": {"stepper": "paper"},
}


def short(error: float) -> str:
    return f"{error:.0e}".replace("e-0", "e-")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--seed", type=int, default=0, help="another seed draws another 720 tracks")
    args = parser.parse_args()
    print("| Set | Tracks |", " | ".join(COLUMNS), "|")
    print("|---" * (2 + len(COLUMNS)) + "|")
    for name in SETS:
        problem = accuracy_set(name, args.seed)
        errors = (problem.errors(gp.propagate, backend=args.backend, **options) for options in COLUMNS.values())
        cells = (f"{short(position)} / {short(jacobian)}" for position, _, jacobian in errors)
        print(f"| `{name}` | {len(problem.tracks)} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
