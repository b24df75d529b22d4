"""Real GDML files, against what Geant4 makes of them."""

import csv
import gzip
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpuprop.io.detectors.gdml.read import read_volumes
from tests.io.detectors.gdml_files import names_at

pytest.importorskip("lxml")
FOLDERS = ["charge_exchange", "cms_envelopes", "emphatic", "lhcb_calorimeters", "simple_cms", "slabs", "solids"]


def rows_of(path):
    with gzip.open(path, "rt") as file:
        yield from csv.DictReader(file)


@pytest.mark.parametrize("name", FOLDERS)
def test_materials_and_volumes_are_those_of_geant4(shared, name):
    folder = shared / "data/gdml" / name
    tree, _ = read_volumes(next(folder.glob("*.gdml")))
    materials = {each.name: each for each in tree.materials}
    for row in rows_of(folder / "materials.csv.gz"):
        if float(row["density_g_cm3"]) > 1e-10:
            found = materials[row["material"]]
            expected = [float(row[key]) for key in ("density_g_cm3", "X0_mm", "excitation_eV")]
            assert_allclose([found.density, found.radiation_length, found.excitation_energy], expected, 1e-3)
    segments = itertools.pairwise(itertools.islice(rows_of(folder / "straight-segments.csv.gz"), 500))
    pairs = [(a, b) for a, b in segments if a["track"] == b["track"] and a["confirmed"] == b["confirmed"] == "1"]
    middles = np.mean([[[float(row[axis]) for axis in "xyz"] for row in pair] for pair in pairs], axis=1)
    # Geant4 copies a volume that is mirrored, and adds to its name.
    names = [each.removesuffix("_refl") for each in names_at(tree.logicals[-1], middles)]
    assert names == [row["logical"].removesuffix("_refl") for _, row in pairs]


@pytest.mark.parametrize(
    ("name", "inner"),
    [
        ("ldmx/detector", "side_hcal_scintX_3Volume"),
        ("znenv", "ZNST"),
        ("crystalcal_pbwo", None),
        ("MuonChamber", None),
        ("mvtx_stave_v2", None),
    ],
)
def test_other_files_are_read(shared, name, inner):
    tree, _ = read_volumes(shared / f"data/gdml/other/{name}.gdml")
    assert len(tree) > 1 and tree.materials
    assert inner is None or inner in {each.name for each in tree.logicals}
