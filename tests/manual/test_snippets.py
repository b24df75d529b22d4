"""Runs the manual's code as a new user would: page after page, in one folder.

A TOML or CSV block is saved under the name in its first line. A block that cannot run here has the line
"<!-- not run: REASON -->" above it. scripts/oldest sets GPUPROP_README_ONLY, as it lacks the recipes' pandas.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gpuprop.backends import choose
from gpuprop.cli import main
from tests.manual.answers import CHECKS
from tests.manual.pages import README, ROOT, blocks_of, pages

NEEDS_A_SHELL = re.compile(r"[|&;<>$*`]")


def run_python(block, names):
    # The blank lines make a traceback show the page's own line.
    exec(compile("\n" * block.line + block.code, str(block.page), "exec"), names)


def run_shell(block):
    lines = block.code.replace("\\\n", "").splitlines()
    commands = [words for line in lines if (words := shlex.split(line, comments=True))]
    if NEEDS_A_SHELL.search(block.code) or any(words[0] != "gpuprop" for words in commands):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        subprocess.run(["bash", "-e", "-c", block.code], env=os.environ | {"PATH": path}, check=True)
    else:  # in this process, which spares each command Python's start and the imports
        for words in commands:
            assert main(words[1:]) == 0, f"{block}: {shlex.join(words)}"


def run_page(page, capfd):
    names = {"__name__": "__main__"}
    for block in blocks_of(page):
        if block.why_not_run:
            continue
        if block.language == "python":
            run_python(block, names)
        elif block.language == "sh":
            run_shell(block)
        elif block.file_name:
            with open(block.file_name, "x", encoding="utf-8") as file:
                file.write(block.code)
        errors = capfd.readouterr().err
        assert "warning" not in errors.lower(), f"{block}: {errors}"
    for check in CHECKS.get(page.name, []):
        check(names)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # as Python does outside pytest; old libraries give some
def test_the_manual_runs_in_one_folder(tmp_path, monkeypatch, capfd):
    assert set(CHECKS) <= {page.name for page in pages()}
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")

    run_page(README, capfd)
    if os.environ.get("GPUPROP_README_ONLY"):
        return
    if not os.environ.get("GPUPROP_ALL_TESTS"):
        # The pages would compile a dozen kernels, for a few tracks each.
        monkeypatch.setattr(choose, "first_that_works", lambda own_device=None: "numpy")
    for page in pages()[1:]:
        run_page(page, capfd)
