"""Tracks through a torus, a mesh, curved solids, mirrors, an assembly, a replica and a division, against Geant4."""

from pathlib import Path

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.basics.arrays import to_host

pytest.importorskip("lxml")
DATA = Path(__file__).parent / "data"


def test_the_boundaries_are_those_of_geant4(backend):
    expected = np.genfromtxt(DATA / "every_kind.csv", delimiter=",", names=True, dtype=None, encoding="ascii")
    starts = [(25, 12, -1100), (-20, 21, -1100), (-8, -30, -1100)]
    tracks = gp.Tracks.from_momentum(starts, [(0, 0, 30)] * 3, charge=[1, -1, 1])
    detector = gp.read_detector(DATA / "every_kind.gdml")
    rows = gp.navigate(tracks, detector, field=(0.3, -0.5, 1.5), rows="all", interactions=False, backend=backend)
    position = to_host(rows.free_parameters)[:, :3]
    within = position[:, 2] < 1400  # Geant4's tracks stop short of the world's end
    assert to_host(rows.track)[within].tolist() == expected["track"].tolist()
    assert rows.volume[within].tolist() == expected["left"].tolist()
    np.testing.assert_allclose(position[within], np.column_stack([expected[axis] for axis in "xyz"]), rtol=0, atol=1e-3)
