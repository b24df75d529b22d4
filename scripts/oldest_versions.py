"""Prints the oldest release that pyproject.toml allows of each dependency, and of those of the extras named."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [requirement for extra in sys.argv[1:] for requirement in project["optional-dependencies"][extra]]
for requirement in [*project["dependencies"], *extras]:
    bound = re.fullmatch(r"([^<>=!~;]+)>=([\d.]+)(,[^;]*)?(;.*)?", requirement)
    if not bound:
        sys.exit(f"pyproject.toml: '{requirement}' needs a lower bound, as in name>=1.2")
    print(f"{bound[1]}=={bound[2]}{bound[4] or ''}")
