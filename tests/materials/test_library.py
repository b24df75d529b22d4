import csv
import dataclasses
import json
import subprocess
import sys

import numpy as np
import periodictable
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.materials import library
from gpuprop.materials.material import BUILT_IN, elements_of, find_material
from gpuprop.materials.properties import properties_of, properties_of_averages
from tests.helpers import MUON, at_x, bethe, from_origin

MOMENTA = np.geomspace(0.05, 1e4, 200)
AIR = {"N2": 0.7553, "O2": 0.2318, "Ar": 0.0129}


def named(name):
    return find_material(name, {})


def loss(material):
    return bethe(MOMENTA, dataclasses.astuple(material)[1:10], MUON, 1)


@pytest.mark.parametrize("known", BUILT_IN, ids=lambda material: material.name)
def test_the_tabulated_materials_from_their_formulae(known):
    if known.name == "air":
        built = gp.Material.mixture(AIR, known.density)
    else:
        built = gp.Material.from_formula(known.name.split("_")[0].replace("water", "H2O"), known.density)
    assert_allclose(built.radiation_length, known.radiation_length, 0.002)
    assert_allclose(loss(built), loss(known), 0.02)


def test_every_name_leads_to_its_own_material():
    for name, others in library.other_names().items():
        for each in (name, *others):
            assert named(each).name == named(each.lower().replace(" ", "_")).name == name
    assert named("IRON") is named("fe") is BUILT_IN[2]
    assert named("Aluminum") is named("aluminium")
    assert named("cesium") is named("Caesium")
    assert named("xenon").density < 0.01 < named("LXe").density


def test_every_element_in_bulk():
    for z in set(range(1, 93)) - {85, 87, 89}:
        element = periodictable.elements[z]
        assert named(element.symbol) is named(element.name)
        assert named(element.symbol).elements[0][0] == z


def test_radiation_lengths_against_the_pdg():
    for name, grams in {"W": 6.76, "U": 6.00, "H": 63.04, "He": 94.32, "polystyrene": 43.79, "rock": 26.54}.items():
        assert_allclose(named(name).radiation_length * named(name).density / 10, grams, 0.002)


def test_the_published_compositions(shared):
    for row in csv.DictReader((shared / "data/materials/compositions.csv").read_text().splitlines()):
        material = named(row["name"])
        assert_allclose(material.density, float(row["density_g_cm3"]), 5e-4)
        assert_allclose(material.excitation_energy, float(row["I_eV"]))
        shares = dict(pair.split(":") for pair in row["mass_fractions"].replace("Rk", "Na").split())
        if row["name"] == "G10":  # the table has these three under each other's symbols
            shares["H"], shares["C"], shares["N"] = shares["N"], shares["H"], shares["C"]
        assert_allclose([share for *_, share in material.elements], np.array([*shares.values()], float), atol=5e-4)


def test_cobalt_is_not_carbon_monoxide():
    for name, charges in {"Co": [27], "co": [27], "CO": [6, 8]}.items():
        for material in (named(name), gp.Material.mixture({name: 1}, 1.0)):
            assert [z for z, *_ in material.elements] == charges
    with pytest.raises(gp.InputError, match="an element or a compound"):
        gp.Material.mixture({"HF": 1}, 1.0)


def test_mixtures():
    lead, plastic = named("Pb"), gp.Material.from_formula("C8H8", 1.06)
    mixed = gp.Material.mixture({"lead": 80, plastic: 20}, density=4)
    grams = [material.radiation_length * material.density for material in (mixed, lead, plastic)]
    assert_allclose(1 / grams[0], 0.8 / grams[1] + 0.2 / grams[2])
    assert_allclose(mixed.z_over_a, 0.8 * lead.z_over_a + 0.2 * plastic.z_over_a, 1e-4)
    assert_allclose(gp.Material.mixture({"Na": 0.153373, "I": 0.846627}, 3.667).excitation_energy, 452, 0.003)
    assert_allclose(gp.Material.mixture({"Fe": 0.5, "Ni": 0.5}, 8).excitation_energy, (286 * 311) ** 0.5, 0.003)


def test_averages_one_by_one_and_at_once():
    rows = np.array([(93.7, 14, 28.0855, 2.329), (250, 7.3, 14.6, 1.5), (3e5, 7.2, 14.4, 1e-3), (1e4, 4.5, 9, 0.04)])
    materials = [gp.Material.from_averages(*row) for row in rows]
    assert_allclose(np.transpose(properties_of_averages(*rows.T)), [dataclasses.astuple(m)[1:11] for m in materials])
    assert_allclose(loss(materials[0]), loss(named("Si")), 0.02)


def test_averages_of_a_compound():
    for name, z, a in (("water", 10 / 3, 18.015 / 3), ("CsI", 54, 129.905)):
        known = named(name)
        assert_allclose(loss(gp.Material.from_averages(known.radiation_length, z, a, known.density)), loss(known), 0.03)


def test_the_oscillators_against_sternheimer():
    tungsten = gp.Material("W", 0.40252, 19.3, 727, 0.15509, 2.8447, 0.2167, 3.496, 5.4059, 0.14, 3.504)
    assert_allclose(loss(named("W")), loss(tungsten), 0.01)


@pytest.mark.parametrize("by_rule", [False, True])
def test_the_density_effect_is_sound_at_every_density(by_rule):
    density, energy = np.logspace(-12, 0.5, 40)[:, None], np.array([20, 80, 170, 800])
    f = properties_of(0.5, density, energy, 1.5e4 / (energy * density), by_rule=by_rule)
    assert (f.a > 0).all()
    assert (f.x0 < f.x1).all()
    assert_allclose(2 * np.log(10) * f.x0 - f.cbar + f.a * (f.x1 - f.x0) ** f.k, 0, atol=1e-12)


def test_an_effective_element():
    ((z, a, _),) = elements_of(dataclasses.replace(named("Pb"), elements=()))
    assert_allclose([z, a], [82, 207.2], 0.002)


@pytest.mark.parametrize("where", ["volume", "mean", "most_probable"])
def test_a_scatterer_only_scatters(propagate, where):
    foil, tracks = gp.Material.scatterer(100.0), from_origin([1.0, -10.0, 1000.0])
    target = at_x(10, volume=foil) if where == "volume" else at_x(10, layer=foil, thickness=10)
    options = {} if where == "volume" else {"layer_loss": where}
    tracks = gp.Tracks(tracks.parameters, tracks.surface, np.zeros((3, 5, 5)))
    result = propagate(tracks, target, field="none", scattering="highland", straggling=True, **options)
    assert result.ok.all()
    assert_array_equal(result.parameters[:, 4], tracks.parameters[:, 4])
    assert_array_equal(result.covariance[:, 4, 4], 0)
    assert np.isfinite(result.jacobian).all()
    beta = 1 / np.hypot(1, MUON)
    highland = 0.0136 / beta * 0.1**0.5 * (1 + 0.038 * np.log(0.1 / beta**2))
    assert_allclose(result.covariance[0, 3, 3], highland**2, 1e-3)


def test_definitions_are_recorded():
    own = {"a": gp.Material.scatterer(5), "b": gp.Material.from_formula("C8H8", 1.06)}
    result = gp.propagate(from_origin([1.0]), at_x(1, volume="W"), field="none", materials=own, backend="numpy")
    assert [gp.Material(**each) for each in json.loads(result.settings["material_definitions"])] == list(own.values())


@pytest.mark.parametrize("formula", ["", "c8h8", "C02", "Xx", "H2O@1", "Ca(OH", "H0", 3])
def test_bad_formulae(formula):
    with pytest.raises(gp.InputError, match="formula"):
        gp.Material.from_formula(formula, 1.0)


@pytest.mark.parametrize("parts", [{}, {"Ar": 0.7}, {"Ar": 2, "CO2": -1}, {"argone": 1}, {"none": 1}, ["Ar"]])
def test_bad_mixtures(parts):
    with pytest.raises(gp.InputError):
        gp.Material.mixture(parts, 1.0)


def test_a_tabulated_material_imports_no_elements():
    code = "import sys, gpuprop.materials.material as m; m.find_material('iron', {}); print(*sys.modules)"
    assert "periodictable" not in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_a_hydrate_is_never_read_as_a_decimal():
    gypsum = gp.Material.from_formula("CaSO4(H2O)2", 2.32)
    for formula in ("CaSO4+2H2O", "CaSO4\N{MIDDLE DOT}2H2O"):
        assert_allclose(gp.Material.from_formula(formula, 2.32).elements, gypsum.elements)
    with pytest.raises(gp.InputError, match="hydrate"):
        gp.Material.from_formula("CaSO4.2H2O", 2.32)


def test_slips_of_units_are_named():
    with pytest.raises(gp.InputError, match="g/cm"):
        gp.Material.from_formula("C8H8", 1060)
    with pytest.raises(gp.InputError, match="in eV"):
        gp.Material.from_formula("C8H8", 1.06, 75e-9)
    with pytest.warns(gp.GpupropWarning, match="93"):
        gp.Material.from_averages(9.37, 14, 28, 2.329)
