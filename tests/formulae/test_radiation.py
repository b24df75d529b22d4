import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid

import gpuprop as gp
from gpuprop.backends.codegen.source import integration_source
from gpuprop.backends.options import Variant
from gpuprop.formulae.energy_loss import LossModel, mean_loss
from gpuprop.formulae.fluctuations import variance_rates
from gpuprop.formulae.kinematics import species_of
from gpuprop.materials import muon_cross_sections as sections
from gpuprop.materials.coefficients import Coefficients, coefficients, radiation_terms, table_width
from gpuprop.materials.material import find_material
from gpuprop.materials.table import tabulate_materials
from tests.conftest import needs
from tests.helpers import ELECTRON, MUON, assert_jacobian_is_derivative, assert_same_bits, at_x, from_origin, spray

SPECIES = species_of(np, np.array(MUON), np.array(1.0))
ON, OFF = LossModel(radiation=True), LossModel()
IRON = find_material("Fe", {})
TABLES = {"air": "air", "aluminum": "Al", "beryllium": "Be", "cesium_iodide": "CsI", "iron": "Fe", "lead": "Pb"}
TABLES |= {"lead_tungstate": "PbWO4", "liquid_argon": "Ar_liquid", "silicon": "Si", "water": "water"}
TABLES["standard_rock"] = gp.Material(
    "rock", 0.5, 2.65, 136.4, 0.08301, 3.412, 0.0492, 3.0549, 3.7738, 0.0, 100.2, ((11, 22, 1),)
)
# One variant of the kernel serves all the tests that propagate.
FULL = {"field": "2T", "material": "Fe", "straggling": True, "radiation": True}


def radiating(material):
    return Coefficients(
        *coefficients(material)[: table_width(False)], *radiation_terms(tabulate_materials([material]))[0]
    )


def stopping_power(p, material, model=ON):
    """GeV / mm"""
    return mean_loss(np, 1 / p, SPECIES, radiating(material), model=model).relative * p * p / np.hypot(p, MUON)


def table_errors(path, material):
    """Of the loss and of the range, from 0.1 GeV to 10 TeV."""
    table = np.loadtxt(path, skiprows=10)
    kinetic, p, loss, reach = table[(table[:, 0] >= 100) & (table[:, 0] <= 1e7)][:, [0, 1, 7, 8]].T
    fine = np.geomspace(0.1 * MUON, 2e4, 4000)
    way = cumulative_trapezoid(1 / stopping_power(fine, material), np.hypot(fine, MUON), initial=0)
    found = np.interp(kinetic / 1e3, np.hypot(fine, MUON) - MUON, way) * material.density / 10
    return stopping_power(p / 1e3, material) * 1e4 / material.density / loss - 1, found / reach - 1


@pytest.mark.parametrize("name", TABLES)
def test_loss_and_range_match_the_tables(shared, name):
    errors = table_errors(shared / "data/materials/muon_loss" / f"{name}.txt", find_material(TABLES[name], {}))
    assert np.abs(errors).max() < 0.03


@pytest.mark.parametrize("z, a", [(1, 1.008), (1, 2.014), (5, 10.81), (10.4, 21), (42, 95.95), (74, 183.8), (92, 238)])
def test_the_series_are_the_moments_of_the_cross_sections(z, a):
    material = dataclasses.replace(IRON, z_over_a=z / a, elements=((z, a, 1),))
    for p in (300.0, 7e3, 2e5):
        energy = np.hypot(p, MUON)
        moments = sum(sections.atomic_moments(energy, z, a)) / a + sections.nuclear_moments(energy, z, a)
        log = np.log(2 * sections.largest_transfer(energy) / sections.ELECTRON_MASS)
        knock_on = 0.307075e-3 / (4 * np.pi) * z / a * sections.ALPHA * (np.log(2 * energy / MUON) - log / 3) * log**2
        loss = stopping_power(p, material) - stopping_power(p, material, OFF)
        on, off = (variance_rates(np, 1 / p, SPECIES, radiating(material), model=model).qop for model in (ON, OFF))
        expected = [moments[0] * energy + knock_on, moments[1]]
        rtol = 0.07 if a == 2.014 else 0.015  # deuterium takes the proton's nuclear term
        assert_allclose(np.multiply([loss, (on - off) * p * p], 10 / material.density), expected, rtol=rtol)


def test_a_material_without_elements_radiates_by_its_radiation_length():
    p = np.array([1e2, 1e4])
    for material in (IRON, find_material("PbWO4", {}), find_material("water", {})):
        bare = dataclasses.replace(material, elements=())
        assert_allclose(stopping_power(p, bare), stopping_power(p, material), rtol=0.03)


def test_the_slope_is_the_derivative_and_the_loss_is_sane_at_any_momentum():
    qop, c = 1 / np.geomspace(0.011, 1e10, 200), radiating(IRON)
    up, down, loss = (mean_loss(np, qop * factor, SPECIES, c, model=ON) for factor in (1 + 1e-6, 1 - 1e-6, 1))
    assert_allclose(loss.slope, (up.rate - down.rate) / (2e-6 * qop), rtol=1e-6)
    assert (loss.rate / mean_loss(np, qop, SPECIES, c, model=OFF).rate > 1 - 1e-5).all()
    assert_allclose(loss.relative[qop < 1e-5], 7.3e-6, rtol=0.1)


def fast_tracks():
    tracks = spray(6)
    tracks.parameters[:, 4] /= [3, 10, 100, 300, 1000, 3000]
    return tracks


def test_jacobian_through_a_volume_and_a_layer(propagate):
    target = at_x(500, layer="Pb", thickness=50)
    on = assert_jacobian_is_derivative(propagate, fast_tracks(), target, **FULL)
    assert (on.jacobian[-2:, 4, 4] > 1.004).all()  # 0.4% of a TeV is radiated on the way


def test_volumes_and_layers_lose_and_spread_at_the_rate(propagate):
    p = np.array([50.0, 1e3, 1e4])
    rate = variance_rates(np, 1 / p, SPECIES, radiating(IRON), model=ON).qop
    for way, thickness in ((2, 0), (1e-6, 2), (1, 1)):
        result = propagate(from_origin(1 / p), at_x(way, layer="Fe", thickness=thickness), **FULL)
        assert_allclose(p - 1 / result.parameters[:, 4], 2 * stopping_power(p, IRON), rtol=1e-4)
        assert_allclose(result.noise[:, 4, 4], 2 * rate, rtol=1e-3)


def test_only_muons_in_matter_radiate(propagate):
    tracks = from_origin(np.full(4, 1e-3), mass=[0.13957, 0.938, MUON, MUON])
    target = at_x(np.full(4, 100.0), layer="Fe", thickness=[1, 1, 0, 1], volume=["Fe", "Fe", "none", "Fe"])
    on, off = (propagate(tracks, target, **FULL | {"radiation": flag}) for flag in (True, False))
    for name in ("parameters", "jacobian", "noise"):
        assert_allclose(getattr(on, name)[:3], getattr(off, name)[:3], rtol=1e-12, atol=1e-30)
    assert on.parameters[2, 4] == 1e-3 < off.parameters[3, 4] < on.parameters[3, 4]


def test_a_pure_scatterer_and_a_straight_track_lose_nothing(propagate):
    scatterer = gp.Material.scatterer(radiation_length=10.0)
    tracks = from_origin([1e-3, 0.0])
    target = at_x(np.full(2, 100.0), layer=[scatterer, IRON], thickness=1, volume=[scatterer, IRON])
    result = propagate(tracks, target, **FULL)
    assert_array_equal(result.parameters[:, 4], [1e-3, 0])
    assert_array_equal(result.noise[:, 4, 4], 0)


def test_the_most_probable_loss_leaves_radiation_out():
    options = {"field": "none", "layer_loss": "most_probable", "straggling": True, "backend": "numpy"}
    target = at_x(1, layer="Si", thickness=0.3)
    on, off = (gp.propagate(from_origin(1e-3), target, radiation=flag, **options) for flag in (True, False))
    assert_array_equal(on.covariance, off.covariance)
    assert_array_equal(on.parameters, off.parameters)


def test_a_kernel_without_radiation_holds_none_of_it():
    variant = Variant(noise=True, layer="mean")
    on = variant._replace(radiation=True)
    assert "spread_0" in integration_source("cuda", on)
    assert "spread_0" not in integration_source("cuda", variant)


@needs("cpu")
def test_an_electron_changes_no_bit_of_a_radiating_muon():
    tracks = from_origin(1 / np.geomspace(0.5, 500, 40), mass=[MUON] * 39 + [ELECTRON])
    options = {"field": "2T", "material": "Fe", "radiation": True, "backend": "cpu"}
    assert_same_bits(gp.propagate(tracks, at_x(20), **options)[:39], gp.propagate(tracks[:39], at_x(20), **options))
