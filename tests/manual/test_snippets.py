"""Runs the manual's code as a new user would: page after page, in one folder.

scripts/oldest sets GPUPROP_README_ONLY.
"""

import os
import shutil
from pathlib import Path

import pytest

from gpuprop.backends import choose
from tests.manual.answers import CHECKS
from tests.manual.pages import README, ROOT, blocks_of, is_tutorial, pages, pictures_of
from tests.manual.running import run_block

ON_THE_CPU = ("README.md", "tracker.md", "gdml.md", "fitting.md", "navigation.md")


def run_page(page, capfd):
    names = {"__name__": "__main__"}
    for block in blocks_of(page):
        run_block(block, names)
        errors = capfd.readouterr().err
        assert "warning" not in errors.lower(), f"{block}: {errors}"
    for check in CHECKS.get(page.name, []):
        check(names)
    if page == README or is_tutorial(page):
        assert pictures_of(page) and all(Path(picture.name).exists() for picture in pictures_of(page))
    if "plt" in names:
        names["plt"].close("all")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # as Python does outside pytest; old libraries give some
def test_the_manual_runs_in_one_folder(tmp_path, monkeypatch, capfd):
    assert set(CHECKS) <= {page.name for page in pages()}
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")

    for page in [README] if os.environ.get("GPUPROP_README_ONLY") else pages():
        with monkeypatch.context() as patch:
            # The other pages would compile kernels that no other test needs, for a few tracks each.
            if not (page.name in ON_THE_CPU or os.environ.get("GPUPROP_ALL_TESTS")):
                patch.setattr(choose, "first_that_works", lambda own_device=None: "numpy")
            run_page(page, capfd)
