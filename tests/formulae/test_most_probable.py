import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.formulae import vavilov
from tests.formulae.vavilov import peak
from tests.helpers import ELECTRON, MUON, SILICON, assert_jacobian_is_derivative, at_x, bethe, from_origin

PROTON = 0.93827208943
PARTICLES = [(MUON, 1), (PROTON, 1), (52.09, 26), (ELECTRON, 1)]


def collisions(p, length, mass):
    """Landau's xi, the largest transfer and beta^2 in silicon."""
    bg, ratio = p / mass, ELECTRON / mass
    beta2, largest = bg**2 / (1 + bg**2), 2 * ELECTRON * bg**2 / (1 + 2 * np.hypot(1, bg) * ratio + ratio**2)
    return 0.307075e-4 / 2 * SILICON[0] * SILICON[1] * length / beta2, largest, beta2


def cross(propagate, p, thickness, mass, charge=1, loss="most_probable"):
    """The energy that is lost in silicon, and its sigma."""
    target = at_x(np.ones(len(p)), layer="Si", thickness=thickness)
    options = {"particle": gp.Particle(mass, charge), "layer_loss": loss, "straggling": True}
    result = propagate(from_origin(charge / p), target, field="none", **options)
    last = charge / np.abs(result.parameters[:, 4])
    energy = np.hypot(last, mass)
    return np.hypot(p, mass) - energy, np.sqrt(result.noise[:, 4, 4]) * last**3 / (charge * energy)


def layers_up_to(share, mass, charge, count):
    """Momenta of either sign, and thicknesses from a hair to about a share of the range."""
    rng = np.random.default_rng(1)
    p = mass * np.exp(rng.uniform(np.log(0.25), np.log(300), count))
    energy = np.hypot(p, mass)
    way = (energy - mass) / bethe(p, SILICON, mass, charge) * (energy - mass) * energy / p**2
    shares = np.concatenate([np.geomspace(1e-5, 0.1, count // 2), np.linspace(0.1, share, count // 2)])
    return p * rng.choice([-1, 1], count), way * shares


def test_the_reference_has_landaus_and_bohrs_limits():
    assert_allclose(peak(1e-5, 0.5), [-np.log(1e-5) - 0.5 - 1 + np.euler_gamma + 0.22278, 4.0186 / 2.35482], 1e-4)
    assert_allclose(peak(300, 0), [0.25 / 300, 300**-0.5], 1e-3)


@pytest.mark.parametrize("beta2", [0, 0.1, 0.35, 0.6, 0.9, 1])
def test_the_fit_follows_vavilov(beta2):
    kappa = np.concatenate([np.geomspace(1e-4, 1e3, 22), np.geomspace(0.05, 2, 25)])
    below_mean, width = np.transpose([peak(value, beta2) for value in kappa])
    found = vavilov.mode_shift(np, kappa, beta2).value - np.log(kappa) - beta2 - 0.2
    assert (found > 0).all()
    assert_allclose((found - below_mean) / width, 0, atol=0.02)
    assert_allclose(vavilov.peak_width(np, kappa, beta2), width, 0.01)


def test_a_layer_follows_vavilov_through_every_regime(propagate):
    p, thickness = np.array([10, 2, 1, 0.6, 0.4, 0.3, 0.2, 0.12]), np.array([1, 1, 1, 0.5, 0.2, 0.1, 0.03, 0.002])
    xi, largest, beta2 = collisions(p, thickness, PROTON)
    below_mean, width = xi * np.transpose([peak(*pair) for pair in zip(xi / largest, beta2, strict=True)])
    mean, _ = cross(propagate, p, thickness, PROTON, loss="mean")
    mode, sigma = cross(propagate, p, thickness, PROTON)
    assert_allclose((mean - below_mean - mode) / width, 0, atol=0.02)
    assert_allclose(sigma, width, 0.012)


def test_slow_protons(propagate):
    p = np.array([0.15, 0.2])
    mode, sigma = cross(propagate, p, 0.3, PROTON)
    assert_allclose(1e3 * mode, [2.315, 1.390], atol=0.002)
    xi, largest, beta2 = collisions(p, 0.3, PROTON)
    assert_allclose(1e3 * xi * vavilov.peak_width(np, xi / largest, beta2), 0.074, atol=5e-4)  # at a fixed speed

    # Slice by slice, each proton with the stopping power of its own energy.
    rng, energy, step = np.random.default_rng(0), np.tile(np.hypot(p, PROTON), (20_000, 1)), 0.3 / 50
    for _ in range(50):
        now = np.sqrt(energy**2 - PROTON**2)
        xi, largest, beta2 = collisions(now, step, PROTON)
        energy -= rng.normal(step * bethe(now, SILICON, PROTON), np.sqrt(xi * largest * (1 - beta2 / 2)))
    assert_allclose(sigma, energy.std(axis=0), 0.02)


def test_thick_layers_tend_to_the_mean_and_to_bohr(propagate):
    p, thickness = np.array([0.15, 0.3, 0.3, 0.5]), np.array([0.6, 5, 8, 45])
    mode, mean = (cross(propagate, p, thickness, PROTON, loss=loss) for loss in ("most_probable", "mean"))
    assert (mean[0] > 0.25 * (np.hypot(p, PROTON) - PROTON)).all()
    assert_allclose(mode, mean, 0.004)


@pytest.mark.parametrize(("mass", "charge"), PARTICLES)
def test_the_mode_is_never_above_the_mean(propagate, mass, charge):
    p, thickness = layers_up_to(1.3, mass, charge, 400)
    mode, mean = (cross(propagate, p, thickness, mass, charge, loss)[0] for loss in ("most_probable", "mean"))
    arrived = np.isfinite(mean)
    assert arrived.sum() > 200 and np.isnan(mode).any()
    assert (mode[arrived] <= mean[arrived]).all() and (mode[arrived] > -1e-12).all()


@pytest.mark.parametrize(("mass", "charge"), PARTICLES)
def test_round_trips_and_derivatives(propagate, mass, charge):
    p, thickness = layers_up_to(0.6, mass, charge, 40)
    options = {"particle": gp.Particle(mass, charge), "layer_loss": "most_probable"}
    run = functools.partial(propagate, field="none", straggling=True, **options)

    def checked(qop, x):
        def behind(qop, phi):
            return run(from_origin(qop, phi), at_x(np.full(len(p), x), layer="Si", thickness=thickness))

        result = behind(qop, 0.3)
        assert_array_equal(result.status, 0)
        by_qop = (behind(qop * (1 + 1e-5), 0.3).parameters - behind(qop * (1 - 1e-5), 0.3).parameters)[:, 4] / 2e-5
        by_phi = (behind(qop, 0.3 + 1e-4).parameters - behind(qop, 0.3 - 1e-4).parameters)[:, 4] / 2e-4
        assert_allclose(result.jacobian[:, 4, 4], by_qop / qop, 1e-6)
        assert_allclose(result.jacobian[:, 4, 2] / qop, by_phi / qop, 1e-6, 1e-10)
        return result

    there = checked(charge / p, 1.0)
    back = checked(there.parameters[:, 4], -1.0)
    assert_allclose(back.parameters[:, 4], charge / p, 1e-9)
    assert (back.noise[:, 4, 4] > 0).all()


def test_electrons_and_positrons_keep_landaus_mode(propagate):
    p = np.array([0.05, -0.05, 1, -1])
    mode, _ = cross(propagate, p, 0.3, ELECTRON)
    like_muons, _ = cross(propagate, p * MUON / ELECTRON, 0.3, MUON)  # Landau's mode depends on the speed alone
    assert_allclose(mode, like_muons, 1e-6)
    slow = from_origin([30.0, -30, 300, -300], phi=0.2, theta=1.2)
    options = {"field": "none", "particle": "electron", "layer_loss": "most_probable", "straggling": True}
    assert_jacobian_is_derivative(propagate, slow, at_x(1, layer="Si", thickness=2), **options)


def test_nothing_is_lost_without_charge_or_thickness(propagate):
    options = {"field": "none", "layer_loss": "most_probable", "straggling": True}
    for particle, thickness in ((gp.Particle(PROTON, 0), 5), ("proton", 0)):
        result = propagate(
            from_origin([0, 2.0]), at_x(1, layer="Si", thickness=thickness), particle=particle, **options
        )
        assert_allclose([result.parameters[:, 4], result.jacobian[:, 4, 4]], [[0, 2], [1, 1]], 1e-14)
        assert_array_equal(result.noise, 0)
