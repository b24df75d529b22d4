"""Records the numbers that the users' programs give with the gpuprop that is imported.

To add a release's: PYTHONPATH=RELEASE python tests/release/record.py > tests/release/COMMIT/numbers.json
"""

import json
import tempfile
from pathlib import Path

import program
import second_program

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = {step.__name__: step("numpy", Path(scratch)) for step in program.STEPS + second_program.STEPS}
    lines = [f' "{step}.{name}": {json.dumps(value)}' for step in found for name, value in found[step].items()]
    print("{", ",\n".join(lines), "}", sep="\n")
