"""A wire with material is crossed once. The step is cut there, and must not find the same closest approach again."""

import numpy as np
import pytest

import gpuprop as gp
from tests.helpers import MUON, ORIGIN, Z, from_origin
from tests.navigation.lists import read_crossings, read_muons


def energy(qop):
    return np.hypot(1 / qop, MUON)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize("y", [-22, -32])
def test_a_rod_takes_its_energy_once(backend, y, tolerance):
    rod = gp.Line((300, y, 0), bounds=(-10, 10, -500, 500), layer="Al", thickness=8)
    detector, start = gp.Detector([rod, gp.Cylinder(ORIGIN, Z, 900)]), from_origin([1.0], surface=gp.Line())
    result = gp.navigate(start, detector, field="2T", tolerance=tolerance, backend=backend)
    assert result.geometry_id.tolist() == [0, 1]

    chord = 2 * np.sqrt(8**2 - result.parameters[0, 0] ** 2)
    slab = gp.propagate(start, gp.PathLength(chord), field="none", material="Al", backend="numpy")
    assert energy(1.0) - energy(result.parameters[1, 4]) == pytest.approx(
        energy(1.0) - energy(slab.parameters[0, 4]), rel=1e-4
    )


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_a_fan_of_tracks_meets_each_thin_wire_once(backend, direction):
    """Most of them miss the tungsten itself, but the step is cut all the same."""
    sign = 1 if direction == "forward" else -1
    centers = [(sign * x, 0, 0) for x in (100, 200, 300)]
    wires = gp.Line(centers, (0, 0.1, 1), bounds=(-200, 200, -500, 500), layer="W", thickness=0.015)
    tracks = from_origin(np.linspace(-2, 2, 12), theta=np.linspace(1, 2, 12))
    result = gp.navigate(tracks, gp.Detector(wires), field="2T", direction=direction, backend=backend)
    assert result.geometry_id.tolist() == [0, 1, 2] * 12


def test_the_wire_chamber_with_its_material(detectors, read_detector):
    """The list leaves out the energy loss, so only tracks that no wire stops or turns much can be compared."""
    folder = "detray_wire/wire_chamber_{}.json.gz"
    detector = read_detector(folder.format("geometry"), folder.format("homogeneous_material"))
    result = gp.navigate(read_muons(detectors / "detray_wire/tracks.csv.gz"), detector, field="2T", path_limit=6000)
    repeats = (np.diff(result.track) == 0) & (np.diff(result.geometry_id) == 0) & (result.path_length[1:] < 1)
    assert not repeats.any()
    right = read_crossings(detectors / "detray_wire/exact.csv.gz")
    assert len(result) == pytest.approx(right.sensitive.sum(), rel=0.01)
