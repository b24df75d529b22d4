"""Redraws the pictures of the README and the tutorials, with the code on those pages: python -m tests.manual.pictures

The two of docs/validation.md come from a full run of gpuprop validate.
"""

import contextlib
import shutil
import tempfile

import matplotlib

from tests.manual.pages import README, ROOT, blocks_of, is_tutorial, pages, pictures_of
from tests.manual.running import run_block

if __name__ == "__main__":
    matplotlib.use("agg")
    matplotlib.rcParams["savefig.dpi"] = 130
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "configs", "configs")
        for page in (README, *filter(is_tutorial, pages())):
            names = {"__name__": "__main__"}
            for block in blocks_of(page):
                run_block(block, names)
            for picture in pictures_of(page):
                shutil.copyfile(picture.name, picture)
