"""The README's examples, as they stand there. scripts/oldest runs these too."""

import os
import re
import subprocess
import sys
from pathlib import Path

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", README, re.DOTALL | re.MULTILINE)


def run(folder, *command):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr
    return done.stdout


def test_the_python_examples(tmp_path):
    assert run(tmp_path, sys.executable, "-c", "\n".join(blocks("python")))


def test_the_shell_examples(tmp_path):
    examples = [block for block in blocks("sh") if "pip install" not in block]
    assert examples and " ok" in run(tmp_path, "bash", "-e", "-c", "\n".join(examples))
