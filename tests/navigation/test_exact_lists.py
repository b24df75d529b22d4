"""Real detectors, against lists from an exact helix that was tried on every surface.

The cpu backend takes all tracks. The others take a sample.
"""

from typing import NamedTuple

import numpy as np
import pytest

from gpuprop.surfaces import Kind
from tests.navigation.lists import Crossings, assert_same_crossings, read_crossings, read_muons

TRACKS = {"cpu": None, "numpy": 60, "cuda": 6}
WIRE_RADIUS = 0.015  # mm


class Case(NamedTuple):
    folder: str
    geometry: str
    material: str | None = None
    exact: str = "exact"
    tracks: str = "tracks"
    tesla: float = 2.0
    passive: bool = True  # both the list and the geometry have the passive surfaces
    x_over_x0: bool = True  # and the material
    rods: bool = False  # the list leaves out the wires' own material


TOY, WIRE = "toy_detector_{}.json.gz", "wire_chamber_{}.json.gz"
CASES = {
    "generic": Case("generic", "material-map.json.gz"),
    "generic-v1": Case("generic", "material-map.json.gz", "material-map-v1.json.gz"),
    "generic-csv": Case("generic", "detectors.csv.gz", passive=False, x_over_x0=False),
    "displaced": Case("generic", "material-map.json.gz", None, "displaced-exact", "displaced-tracks", x_over_x0=False),
    "telescope-csv": Case("telescope", "detectors.csv", tesla=1, x_over_x0=False),
    "telescope-csv-map": Case("telescope", "detectors.csv", "material-map.json", tesla=1),
    "telescope-surfaces": Case("telescope", "surfaces.json", tesla=1),
    "telescope-map": Case("telescope", "material-map.json", tesla=1),
    "telescope-cbor": Case("telescope", "material-map.cbor", tesla=1),
    "zoo-0T": Case("zoo", "tracking-geometry.json.gz", exact="exact-0T", tesla=0),
    "zoo-2T": Case("zoo", "tracking-geometry.json.gz", exact="exact-2T"),
    "odd": Case("odd", "../../surfaces/odd_detectors.csv", passive=False, x_over_x0=False),
    "toy": Case("detray_toy", TOY.format("geometry"), TOY.format("homogeneous_material"), passive=False),
    "wires": Case(
        "detray_wire", WIRE.format("geometry"), WIRE.format("homogeneous_material"), passive=False, rods=True
    ),
}


def test_every_list_has_a_case(detectors):
    lists = {detectors / case.folder / f"{case.exact}.csv.gz" for case in CASES.values()}
    assert lists == set(detectors.glob("*/*exact*"))


@pytest.mark.parametrize("name", CASES)
def test_against_the_list(name, search, backend, detectors, read_detector):
    case = CASES[name]
    detector = read_detector(f"{case.folder}/{case.geometry}", case.material and f"{case.folder}/{case.material}")
    tracks = read_muons(detectors / case.folder / f"{case.tracks}.csv.gz")
    tracks = tracks[: TRACKS[backend]]
    right = read_crossings(detectors / case.folder / f"{case.exact}.csv.gz")
    right = right[right.track < len(tracks)]

    result = search(tracks, detector, field=(0, 0, case.tesla), path_limit=6000)
    found = Crossings.of(result)
    np.testing.assert_array_equal(result.ends.crossings, np.bincount(found.track, minlength=len(tracks)))
    if not case.passive:
        found, right = found[found.sensitive], right[right.sensitive]
    found, right = assert_same_crossings(found, right)
    assert len(found) >= len(tracks)
    if case.rods:
        through_wire = abs(result.parameters[:, 0]) < WIRE_RADIUS
        np.testing.assert_array_equal(result.x_over_x0 > 0, through_wire)
    elif case.x_over_x0:
        # The lists take a cylinder for flat, and gpuprop takes the way through its shell. That shows at a graze.
        curved = np.isin(found.geometry_id, result.geometry_id[result.surface.kind == Kind.cylinder])
        np.testing.assert_allclose(found.x_over_x0[~curved], right.x_over_x0[~curved], rtol=1e-4, atol=1e-7)
        np.testing.assert_allclose(found.x_over_x0[curved], right.x_over_x0[curved], rtol=3e-3)
