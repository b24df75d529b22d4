import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import psi

from gpuprop.formulae import corrections
from gpuprop.formulae.energy_loss import LossModel, mean_loss
from gpuprop.formulae.fluctuations import peak_variance, straggling_rate
from gpuprop.formulae.kinematics import Kinematics, species_of
from gpuprop.formulae.most_probable import fixed_speed_mode, most_probable_passage
from gpuprop.materials.coefficients import coefficients
from gpuprop.materials.material import BUILT_IN, find_material
from tests.helpers import ELECTRON, MUON, assert_jacobian_is_derivative, at_x, from_origin

PROTON, ALPHA = 0.938272088, 3.727379
OFF, ON = LossModel(electrons=True), LossModel(electrons=True, corrections=True)
SILICON = coefficients(find_material("Si", {}))
# NIST's PSTAR at 5, 10 and 100 MeV and ASTAR at 20, 40 and 400 MeV (electronic), and ESTAR at 10, 30 and 100 MeV
# (total), in MeV cm^2/g.
NIST = {
    "air": ([69.052, 40.041, 6.441], [274.691, 159.255, 25.631], [2.159, 2.868, 4.822]),
    "Si": ([58.244, 34.577, 5.836], [232.492, 137.727, 23.227], [2.013, 2.917, 6.017]),
    "Cu": ([44.158, 27.075, 4.85], [177.286, 108.114, 19.309], [2.001, 3.491, 8.74]),
    "CsI": ([32.953, 20.927, 4.021], [133.373, 83.888, 16.013], [2.218, 4.451, 12.505]),
    "Pb": ([27.374, 17.78, 3.551], [110.237, 71.265, 14.144], [2.407, 5.279, 15.781]),
}


def kinematics(beta_gamma, mass, charge):
    return Kinematics(np, charge / (mass * np.asarray(beta_gamma)), species_of(np, np.array(mass), np.array(charge)))


def rate(k, c, model=ON):
    return mean_loss(np, k.qop, k.species, c, model=model).rate


def mixed_tracks(beta_gamma):
    """Protons, alphas and muons at a beta gamma, and electrons of 20 MeV, of either sign."""
    mass, charge = np.repeat([PROTON, ALPHA, MUON, ELECTRON], 2), np.array([1, -1, 2, -2, 1, -1, 1, -1.0])
    p = np.where(mass == ELECTRON, 0.02, beta_gamma * mass)
    return from_origin(charge / p, phi=0.2, theta=1.3, mass=mass, charge=charge)


@pytest.mark.parametrize("name", NIST)
def test_the_loss_follows_nist(propagate, name):
    material = find_material(name, {})
    mass, charge = np.repeat([PROTON, ALPHA, ELECTRON], 3), np.repeat([1.0, 2.0, -1.0], 3)
    kinetic = 1e-3 * np.array([5, 10, 100, 20, 40, 400, 10, 30, 100])
    p, length = np.sqrt(kinetic * (kinetic + 2 * mass)), 1e-4 / material.density
    tracks, target = from_origin(charge / p, mass=mass, charge=charge), at_x(1.0, layer=name, thickness=length)
    last = charge / propagate(tracks, target, field="none", corrections=True).parameters[:, 4]
    power = 1e8 * (np.hypot(p, mass) - np.hypot(last, mass))
    assert_allclose(power, np.ravel(NIST[name]), {"Pb": 0.035, "CsI": 0.02}.get(name, 0.015))


@pytest.mark.parametrize("material", BUILT_IN, ids=lambda material: material.name)
@pytest.mark.parametrize(("mass", "charge"), [(PROTON, 1), (MUON, -1), (ALPHA, 2), (ELECTRON, 1), (ELECTRON, -1)])
def test_the_slope_is_the_derivative(material, mass, charge):
    c, beta_gamma = coefficients(material), np.geomspace(0.09, 1e5, 101)
    k, up, down = (kinematics(beta_gamma * factor, mass, charge) for factor in (1, 1 + 1e-6, 1 - 1e-6))
    loss = mean_loss(np, k.qop, k.species, c, model=ON)
    assert (loss.relative > 0).all()
    assert_allclose(loss.slope, (rate(up, c) - rate(down, c)) / (up.qop - down.qop), 1e-6)


@pytest.mark.parametrize("loss", ["volume", "mean", "most_probable"])
def test_the_jacobian_is_the_derivative(propagate, loss):
    if loss == "volume":
        target, options = at_x(0.02), {"material": "Cu"}
    else:
        target, options = at_x(1.0, layer="Cu", thickness=0.02), {"layer_loss": loss}
    assert_jacobian_is_derivative(propagate, mixed_tracks(0.16), target, field="none", corrections=True, **options)


def test_a_volume_loses_what_a_layer_does(propagate):
    tracks, options = mixed_tracks(0.16), {"field": "none", "corrections": True, "tolerance": 1e-8}
    volume = propagate(tracks, at_x(0.02), material="Cu", **options)
    layer = propagate(tracks, at_x(1.0, layer="Cu", thickness=0.02), **options)
    assert_allclose(*(each.parameters[:, 4] - tracks.parameters[:, 4] for each in (volume, layer)), 1e-4)


def test_blochs_term_is_the_digamma_function():
    k, charge = kinematics(0.1, PROTON, 1), np.arange(1.0, 93.0)
    exact = psi(1) - psi(1 + 1j * charge * k.inverse_beta / 137.035999).real
    assert_allclose(corrections.bloch(np, k, charge).value, exact, 2e-3)


def test_a_slow_negative_particle_loses_less():
    positive, negative = (kinematics([0.1, 0.3, 100], PROTON, charge) for charge in (1, -1))
    shortfall = 1 + rate(negative, SILICON) / rate(positive, SILICON)
    assert 0.04 > shortfall[0] > 0.01 > shortfall[1] > 1e-3 > shortfall[2] > 0


def test_the_peak_moves_as_far_as_the_mean():
    k, length = kinematics([0.1, 0.2, 1.0], PROTON, -1), 0.01
    peak = (
        fixed_speed_mode(np, k, length, SILICON, ON)[0].value - fixed_speed_mode(np, k, length, SILICON, OFF)[0].value
    )
    assert_allclose(peak, -length * (rate(k, SILICON) - rate(k, SILICON, OFF)) / k.qop_by_energy, 1e-9)


def test_the_radiated_variance_keeps_in_proportion_to_the_loss():
    k, dark = kinematics([20, 200], ELECTRON, -1), SILICON._replace(inverse_radiation_length=0.0)
    losses = [rate(k, SILICON, model) - rate(k, dark, model) for model in (ON, OFF)]
    spreads = [straggling_rate(np, k, SILICON, model) - straggling_rate(np, k, dark, model) for model in (ON, OFF)]
    assert (losses[0] / losses[1] < 0.95).all()
    assert_allclose(spreads[0] / spreads[1], losses[0] / losses[1], 1e-9)


@pytest.mark.parametrize("name", ["Be", "Si", "Fe", "Pb"])
def test_a_material_without_elements_takes_an_effective_one(name):
    material = find_material(name, {})
    assert_allclose(coefficients(dataclasses.replace(material, elements=())), coefficients(material), 0.01)


@pytest.mark.parametrize("model", [OFF, ON])
@pytest.mark.parametrize("mass", [PROTON, ELECTRON])
def test_a_pure_scatterer_takes_no_energy(model, mass):
    k, c = kinematics([0.2, 3, 1e4], mass, -1), SILICON._replace(strength=0.0)
    assert_array_equal(mean_loss(np, k.qop, k.species, c, model=model), 0)
    assert_array_equal([straggling_rate(np, k, c, model), peak_variance(np, k, 1.0, c, model)], 0)
    last, by_energy, by_log_length = most_probable_passage(np, k, np.array(1.0), c, model)
    assert_allclose(last.qop, k.qop, 1e-12)
    assert_allclose([by_energy - 1, by_log_length], 0, atol=1e-12)
