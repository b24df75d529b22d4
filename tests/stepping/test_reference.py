"""The reference answers, through the command line."""

from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import gpuprop as gp
from gpuprop.validation.measures import jacobian_error, position_error
from tests.exact.accuracy import BOUNDS


@pytest.fixture
def run(cli, shared, backend):
    def run(name, flags=""):
        path = shared / "reference" / f"{name}.h5"
        with h5py.File(path) as file:
            settings = dict(file["expected"].attrs)
            expected = SimpleNamespace(**{name: values[:] for name, values in file["expected"].items()})
        field = settings.pop("field")
        field = path.with_name(field) if field.endswith(".h5") else field
        named = " ".join(f"--{key} {value}" for key, value in settings.items())
        cli("propagate", path, f"-o out.h5 --strict --no-radiation --backend {backend} {named} {flags} --field", field)
        return gp.read_tracks(path), gp.read_tracks("out.h5"), expected

    return run


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("name", BOUNDS)
def test_integrated(run, name, tight):
    tracks, result, expected = run(name, "--tolerance 1e-10" * tight)
    position, jacobian = BOUNDS[name][tight]
    assert position_error(result, expected).max() < position
    assert np.abs(result.path_length - expected.path_length).max() < position
    assert jacobian_error(result, expected, tracks).max() < jacobian
    sigma = np.sqrt(np.diagonal(expected.covariance, axis1=1, axis2=2))
    assert (
        np.abs(result.covariance - expected.covariance) / sigma[:, :, None] / sigma[:, None, :]
    ).max() < 10 * jacobian


@pytest.mark.parametrize("name", ["map_csi", "map_endcap"])
def test_float32(run, name):
    tracks, result, expected = run(name, "--precision float32")
    assert 1e-5 < position_error(result, expected).max() < (1e-3 if name == "map_endcap" else 3e-4)
    assert jacobian_error(result, expected, tracks).max() < 2e-5


@pytest.mark.parametrize(("name", "median", "worst"), [("acts_odd_modules", 3e-4, 3e-4), ("acts_odd_field", 3e-3, 0.5)])
def test_acts_hits(run, name, median, worst):
    _, result, expected = run(name)
    error = np.abs(result.parameters[:, :2] - expected.local_position).max(axis=1)
    assert np.median(error) < median and error.max() < worst
