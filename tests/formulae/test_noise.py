import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import (
    CSI,
    ELECTRON,
    MUON,
    SILICON,
    TESLA,
    at_x,
    bethe,
    direction_of,
    from_origin,
    lopsided_map,
    spray,
)


def highland(p, depth, mass=MUON):
    beta = p / np.hypot(p, mass)
    return 0.0136 / (beta * p) * np.sqrt(depth) * (1 + 0.038 * np.log(depth / beta**2))


def bohr(p, material):
    """The variance of the energy loss per mm."""
    bg, ratio = p / MUON, ELECTRON / MUON
    beta2, largest = bg**2 / (1 + bg**2), 2 * ELECTRON * bg**2 / (1 + 2 * np.hypot(1, bg) * ratio + ratio**2)
    return 0.307075e-4 / 2 * material[0] * material[1] / beta2 * largest * (1 - beta2 / 2)


def test_a_tenth_of_a_radiation_length(propagate):
    p = np.array([1.0, 10])
    run = functools.partial(propagate, from_origin(1 / p), field="none", scattering="highland")
    slab, layer = run(at_x(9.37), material="Si"), run(at_x(100, layer="Si", thickness=9.37))
    variance = highland(p, 0.1) ** 2
    for result in (slab, layer):
        assert_allclose(np.sqrt([result.noise[:, 2, 2], result.noise[:, 3, 3]]), [highland(p, 0.1)] * 2, 0.003)
        assert_allclose(result.noise[:, 4, 4], 9.37 * bohr(p, SILICON) * (p**2 + MUON**2) / p**6, 0.015)
        assert_allclose(result.covariance, 1e-6 * result.jacobian @ result.jacobian.mT + result.noise, atol=1e-20)
    assert_allclose(slab.noise[:, 0, [0, 2]], np.outer(variance, [9.37**2 / 3, 9.37 / 2]), 0.005)
    assert_allclose(slab.noise[:, 1, 3], -variance * 9.37 / 2, 0.005)
    assert_array_equal(layer.noise[:, :2], 0)


def test_an_inclined_layer(propagate):
    result = propagate(
        from_origin(0.1, theta=0.5), at_x(100, layer="Si", thickness=1), field="none", scattering="highland"
    )
    assert_allclose(
        np.sqrt(result.noise[0, [2, 3], [2, 3]]) * [np.sin(0.5), 1], highland(10, 1 / np.sin(0.5) / 93.7), 1e-3
    )


@functools.cache
def many_small_kicks(count=30_000, slices=150):
    """The covariance at x = 300 mm in CsI and 4 T, slice by slice."""
    rng, start = np.random.default_rng(0), np.array([0, 0, 0.3, 1.2, 1 / 1.5])
    r, n, p = np.zeros((count, 3)), np.tile(direction_of(start), (count, 1)), np.full(count, 1.5)
    length = 0.0
    for turn in range(2 * slices):
        ds = 150 / slices / n[:, :1]
        half = n + ds / 2 * TESLA / p[:, None] * np.cross(n, [0, 0, 4])
        ds = 150 / slices / half[:, :1]
        r, n, length = r + ds * half, n + ds * TESLA / p[:, None] * np.cross(half, [0, 0, 4]), length + ds.mean()
        energy = np.hypot(p, MUON) - ds[:, 0] * bethe(p, CSI)
        if turn % 2 == 0:  # in the middle of each slice
            energy += rng.normal(0, np.sqrt(2 * ds[:, 0] * bohr(p, CSI)))
            kick = rng.normal(size=(count, 3)) * (0.0136 * np.hypot(p, MUON) / p**2)[:, None] * np.sqrt(2 * ds / 18.6)
            n += (kick - n * np.sum(kick * n, axis=1, keepdims=True)) * (1 + 0.038 * np.log(326 / 18.6))
        n, p = n / np.linalg.norm(n, axis=1, keepdims=True), np.sqrt(energy**2 - MUON**2)
    assert abs(length - 326) < 5
    return np.cov([r[:, 1], r[:, 2], np.arctan2(n[:, 1], n[:, 0]), np.arccos(n[:, 2]), 1 / p])


def test_a_thick_slab_in_a_field_against_monte_carlo(propagate):
    tracks = from_origin(1 / 1.5, phi=0.3, theta=1.2)
    noise = propagate(tracks, at_x(300), field="4T", material="CsI", scattering="highland").noise[0]
    sigma = np.sqrt(np.diag(noise))
    assert_allclose((many_small_kicks() - noise) / np.outer(sigma, sigma), 0, atol=0.03)


def test_the_step_size_does_not_matter(propagate):
    run = functools.partial(propagate, spray(3), at_x(300), field="4T", material="CsI", scattering="highland")
    coarse, fine = run(tolerance=1e-2), run(tolerance=1e-6)
    assert (fine.steps > 3 * coarse.steps).all()
    sigma = np.sqrt(np.diagonal(fine.noise, axis1=1, axis2=2))
    assert_allclose((coarse.noise - fine.noise) / sigma[:, :, None] / sigma[:, None, :], 0, atol=1e-4)


def test_backward_adds_the_same_kicks(propagate):
    run = functools.partial(propagate, field="4T", material="CsI", scattering="highland", tolerance=1e-6)
    there = run(spray(3), at_x(300))
    back = run(there, at_x(0))
    assert_allclose(back.noise, back.jacobian @ there.noise @ back.jacobian.mT, rtol=1e-3, atol=1e-10)


def test_each_effect_has_its_switch(propagate):
    run = functools.partial(propagate, from_origin([1, 0]), at_x(50), field="none", material="Si")
    both, kicks, spread = run(scattering="highland"), run(scattering="highland", straggling=False), run(straggling=True)
    assert run().noise is None and spread.noise[0, 2, 2] == 0 < spread.noise[0, 4, 4]
    assert_allclose(kicks.noise + spread.noise, both.noise, atol=1e-25)
    assert_array_equal(both.noise[1], 0)


@pytest.mark.parametrize("in_volume", [True, False])
def test_bremsstrahlung_has_bethe_and_heitlers_variance(propagate, in_volume):
    target = at_x(0.0937, volume="Si") if in_volume else at_x(1, layer="Si", thickness=0.0937)
    result = propagate(from_origin(-1.0), target, field="none", particle="electron", straggling=True)
    radiated = 3 ** (-1e-3 / np.log(2)) - 4 ** (-1e-3 / np.log(2))
    assert_allclose(result.noise[0, 4, 4], radiated, 0.01)
    assert result.status[0] == gp.Status.ok


def test_noise_is_carried_over_a_maps_edge(propagate):
    """The edge lies 1 mm behind the plane in the middle, so the noise from before it goes by the Jacobian there."""
    options = {"field": lopsided_map(), "outside": "zero", "material": "air", "straggling": True, "tolerance": 1e-6}
    tracks = spray(3, surface=at_x(600.0))
    whole, parts = propagate(tracks, at_x(1200), **options), propagate(tracks, [at_x(889), at_x(1200)], **options)
    jacobian = parts.jacobian[1::2]
    expected = jacobian @ parts.noise[::2] @ jacobian.mT + parts.noise[1::2]
    sigma = np.sqrt(np.diagonal(expected, axis1=1, axis2=2))
    assert_allclose((whole.noise - expected) / sigma[:, :, None] / sigma[:, None, :], 0, atol=1e-4)
