"""Real GDML files, against the boundaries and the material that Geant4 found."""

import pytest

from tests.volumes.geant4_answers import compare

FOLDERS = ["slabs", "simple_cms", "solids", "charge_exchange", "cms_envelopes", "emphatic", "lhcb_calorimeters"]


@pytest.mark.parametrize("kind", ["straight", "charged"])
@pytest.mark.parametrize("name", FOLDERS)
def test_boundaries_and_material(shared, backend, name, kind):
    if backend == "numpy" and name == "lhcb_calorimeters":
        pytest.skip("NumPy takes 10 s for a track through its 250 volumes")
    found = compare(shared / "data/gdml" / name, kind, backend, count=None if backend == "cpu" else 10)
    assert found.boundaries > 10 and found.worst_distance < 1e-3
    assert found.extra_rows == 0 and found.worst_x_over_x0 < 0.01
