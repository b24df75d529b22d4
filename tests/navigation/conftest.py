import functools
import warnings

import pytest

import gpuprop as gp


@functools.cache
def _read(path, material_file):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.GpupropWarning)  # the readers' own tests cover what they leave out
        return gp.read_detector(path, material_file=material_file)


@pytest.fixture
def detectors(shared):
    return shared / "data/detectors"


@pytest.fixture
def read_detector(detectors):
    """Each file is read and indexed once for all tests."""
    return lambda name, material=None: _read(detectors / name, material and detectors / material)


@pytest.fixture
def search(backend):
    """Every crossing of a track that material leaves alone."""
    return functools.partial(gp.navigate, backend=backend, rows="all", interactions=False)
