"""A run says how to get what its rows lack."""

import numpy as np
import pytest

import gpuprop as gp
from tests.helpers import ORIGIN, Z, at_z

LAYERS = [at_z(z, layer="Si", thickness=0.3, bounds=(-9, 9, -9, 9)) for z in (-200, -100, 100, 200)]


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("navigating", [False, True])
def test_singular_rows_along_z_name_slopes(backend, sense, navigating):
    def run(angles):
        tracks = gp.Tracks.from_momentum(ORIGIN, sense * Z, 1, angles=angles, covariance=1e-6 * np.eye(5))
        options = {"field": "none", "scattering": "highland", "backend": backend}
        if navigating:
            return gp.navigate(tracks, gp.Detector(LAYERS), **options)
        return gp.propagate(tracks, LAYERS[::sense][2:], **options)

    for _ in range(3):  # the third call of a kind takes a shorter way
        with pytest.warns(gp.GpupropWarning, match="along z.*slopes"):
            assert run("polar").status.tolist() == [gp.Status.singular] * 2
    assert run("slopes").ok.tolist() == [True] * 2
