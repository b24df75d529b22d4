"""Runs a part's measurements on tests/mock_gpu, which needs a process of its own."""

import importlib.metadata
import json
import subprocess
import sys
from typing import Any

from tests.mock_gpu.driver import CUPY_VERSION


def on_mock(module: str) -> Any:
    """The JSON that the module prints when it is run there, or None without the CuPy that the mock is written for."""
    if [found.version for found in importlib.metadata.distributions(name="cupy-cuda13x")][:1] != [CUPY_VERSION]:
        print(f"\nWhat runs on the mock GPU is left out. It needs CuPy {CUPY_VERSION}: set GPUPROP_EXTRAS=cuda13")
        return None
    return json.loads(subprocess.check_output([sys.executable, "-m", "tests.mock_gpu", module]))
