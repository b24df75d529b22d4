import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import gpuprop as gp
from tests.conftest import needs
from tests.helpers import ONE_TRACK

ROOT = Path(__file__).parents[1]


def test_every_public_name_exists():
    assert all(getattr(gp, name) is not None for name in gp.__all__)


def test_nothing_heavy_is_imported_before_it_is_needed():
    code = "import sys, gpuprop as gp; [getattr(gp, name) for name in gp.__all__]; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"scipy", "cupy", "uproot", "pyarrow", "matplotlib", "dask", "distributed", "particle"}


@needs("cpu")
def test_the_wheel_carries_the_kernels(tmp_path):
    builders = pytest.importorskip("hatchling.builders.wheel")
    (wheel,) = builders.WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    assert wheel.endswith("py3-none-any.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    code = ONE_TRACK.format("cpu")
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True)
    assert str(tmp_path) in output and output.startswith("cpu True")
