import dataclasses
import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import gpuprop as gp
from gpuprop.materials.material import BUILT_IN, find_material
from gpuprop.materials.particles import find_particle
from tests.helpers import (
    CSI,
    ELECTRON,
    MUON,
    ORIGIN,
    SILICON,
    Z,
    assert_jacobian_is_derivative,
    at_x,
    bethe,
    density_effect,
    from_origin,
    spray,
)


def energy_lost(tracks, result, mass=MUON, charge=1):
    before, after = (np.hypot(charge / x.parameters[:, 4], mass) for x in (tracks, result))
    return before - after


def stopping_power(propagate, qop, mass=MUON, charge=1, **options):
    """GeV / mm, from a hair either way."""
    tracks = from_origin(qop)
    ends = [
        propagate(tracks, at_x(x), field="none", particle=gp.Particle(mass, charge), **options) for x in (-1e-4, 1e-4)
    ]
    return energy_lost(*ends, mass, charge) / 2e-4


def test_muons_in_csi(propagate):
    found = stopping_power(propagate, 1 / np.array([0.5, 1, 10, 100]), material="CsI", radiation=False)
    assert_allclose(1e3 * found, [0.572156, 0.618555, 0.783014, 0.883548], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("mass", "charge"), [(MUON, 1), (0.938, 1), (3.727, 2)])
def test_every_branch_of_the_density_effect(propagate, mass, charge):
    p, propagate = mass * np.geomspace(0.15, 2000, 25), functools.partial(propagate, radiation=False)
    assert_allclose(
        stopping_power(propagate, -charge / p, mass, charge, material="Si"), bethe(p, SILICON, mass, charge), 1e-4
    )
    tracks = from_origin(charge / p[4:], phi=0.2, theta=1.2)
    assert_jacobian_is_derivative(
        propagate, tracks, at_x(1), field="2T", material="Si", particle=gp.Particle(mass, charge)
    )


def test_electrons_against_estar(propagate):
    # NIST's ESTAR: collision stopping powers of water in MeV cm2/g, at 0.1, 1 and 10 MeV.
    water = dataclasses.replace(find_material("water", {}), excitation_energy=75.0, radiation_length=1e30)
    p = np.sqrt((np.array([1e-4, 1e-3, 1e-2]) + ELECTRON) ** 2 - ELECTRON**2)
    assert_allclose(1e4 * stopping_power(propagate, -1 / p, ELECTRON, material=water), [4.115, 1.849, 1.968], 0.006)
    ratio = stopping_power(propagate, 1 / p, ELECTRON, material=water) / stopping_power(
        propagate, -1 / p, ELECTRON, material=water
    )
    assert ratio[0] > 1 > ratio[1] > 0.96  # positrons lose more when slow, and less when fast


def test_electrons_radiate(propagate):
    tracks = from_origin([0.01, -0.01, 0.01], mass=[ELECTRON, ELECTRON, MUON])
    result = propagate(tracks, at_x(18.6), field="none", material="CsI", radiation=False)
    assert_allclose(1 / np.abs(result.parameters[:, 4]), [100 / np.e, 100 / np.e, 100], rtol=5e-4)
    slow = from_origin([30.0, -30, 1, -1], phi=0.2, theta=1.2)
    assert_jacobian_is_derivative(propagate, slow, at_x(10), field="2T", material="Si", particle="electron")


def test_a_layer_is_a_slab_scaled_by_incidence(propagate):
    tracks = from_origin([1.0, -2], phi=[0, 1.0])
    layer = propagate(tracks, at_x(50, layer="CsI", thickness=30), field="none")
    slab = propagate(tracks, at_x(30), field="none", material="CsI", tolerance=1e-10)
    assert_allclose([layer.parameters[:, 4], layer.free_parameters[:, 6]], [slab.parameters[:, 4]] * 2, 1e-10)
    assert_allclose(layer.jacobian[:, 4], slab.jacobian[:, 4], 1e-8, 1e-15)


def test_the_most_probable_loss(propagate):
    p = np.array([0.3, 1, 10, 100])
    tracks = from_origin(1 / p)
    result = propagate(tracks, at_x(10, layer="Si", thickness=0.3), field="none", layer_loss="most_probable")
    bg, excitation = p / MUON, 173e-9
    beta2 = bg**2 / (1 + bg**2)
    xi = 0.307075e-4 / 2 * 0.49848 * 2.329 * 0.3 / beta2
    mode = xi * (np.log(2 * ELECTRON * bg**2 * xi / excitation**2) + 0.2 - beta2 - density_effect(bg, SILICON))
    assert_allclose(energy_lost(tracks, result), mode, 1e-6)
    assert 75e-6 < mode[1] < 85e-6  # the familiar 80 keV


@pytest.mark.parametrize("loss", ["mean", "most_probable"])
def test_layers_forward_backward_and_stopping(propagate, loss):
    run = functools.partial(propagate, field="2T", layer_loss=loss)
    barrel = gp.Cylinder(ORIGIN, Z, 200, layer="CsI", thickness=40)
    there = assert_jacobian_is_derivative(run, spray(6), barrel)
    back = assert_jacobian_is_derivative(run, there, gp.Cylinder(ORIGIN, Z, 100, layer="CsI", thickness=40))
    assert (energy_lost(there, back) < 0).all()
    again = run(there, barrel, direction="backward")
    assert_allclose(again.parameters[:, 4], spray(6).parameters[:, 4], 1e-9)
    assert_array_equal(
        run(from_origin([0, 20, 1]), at_x(10, layer="CsI", thickness=40)).status, [0, gp.Status.stopped, 0]
    )


def test_particles_by_run_and_by_track(propagate):
    run = functools.partial(propagate, target=at_x(100), field="none", material="CsI")
    masses = np.array([MUON, 0.93827208943, np.nan, 0])
    result = run(from_origin(np.ones(4), mass=masses))
    assert_array_equal(result.status, [0, 0, gp.Status.invalid_input, gp.Status.invalid_input])
    assert_allclose(result.parameters[1], run(from_origin(1), particle="proton").parameters[0], 1e-8)
    named = run(from_origin(np.ones(4), mass=masses), particle=-13)
    assert_array_equal([named.parameters[:, 4], named.mass], np.repeat([[result.parameters[0, 4]], [MUON]], 4, axis=1))


def test_particle_names():
    assert find_particle("pi+") == find_particle("Pion") == find_particle(-211)
    assert_allclose(dataclasses.astuple(find_particle("alpha")), (3.727379, 2), 1e-6)
    assert_allclose(dataclasses.astuple(find_particle("deuteron")), (1.875613, 1), 1e-6)
    with pytest.raises(gp.InputError, match="PDG id"):
        find_particle(123456)


def test_the_built_in_table(shared):
    rows = np.loadtxt(shared / "data/materials/materials.csv", str, delimiter=",", skiprows=1)
    assert [dataclasses.astuple(material)[:11] for material in BUILT_IN] == [
        (row[0], *map(float, row[1:11])) for row in rows
    ]
    assert dataclasses.astuple(BUILT_IN[0])[1:10] == CSI


def test_a_range_as_short_as_the_last_step(propagate):
    """A muon with beta gamma = 0.12 stops within 20 um of CsI, and the last Taylor step may be 1 um long."""

    def path_by_momentum(p, _):
        return -p / (bethe(p, CSI) * np.hypot(p, MUON))

    momenta = MUON * np.linspace(0.12, 0.1, 12)
    paths = solve_ivp(path_by_momentum, momenta[[0, -1]], [0], t_eval=momenta, rtol=1e-11, atol=1e-16).y[0]
    targets = at_x(np.append(paths[1:-1], paths[-1] + 5e-4))
    result = propagate(from_origin(np.full(11, 1 / momenta[0])), targets, field="none", material="CsI")
    assert_allclose(1 / result.parameters[:-1, 4], momenta[1:-1], rtol=1e-6)
    assert result.status[-1] == gp.Status.stopped
