"""The laws of scattering and of energy loss, from the cross sections of single collisions. Units are mm and GeV."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.special import k1

from gpuprop.materials import muon_cross_sections as sections
from tests.formulae.vavilov import log_transform

ELECTRON, MUON, PION, PROTON = 0.51099895e-3, 0.1056583755, 0.13957039, 0.93827209
ALPHA, HBAR_C, AVOGADRO = 1 / 137.036, 1.97327e-13, 6.02214e23
BOHR_RADIUS = HBAR_C / (ALPHA * ELECTRON)


def atoms(material):
    """Z, A and the atoms in a cubic mm, for each element."""
    z, a, share = np.array(material.elements, float).T
    return z, a, AVOGADRO * 1e-3 * material.density * share / a


class Scatters(NamedTuple):
    """Kinds of collision, each with the density screening^2 / (angle^2 + screening^2)^2 in the squared space angle."""

    number: np.ndarray
    screening: np.ndarray

    def weighted(self, weights):
        """For a sum of the angles with a weight for each slice, such as its lever arm."""
        return Scatters(self.number, self.screening * abs(weights)[:, None])


def scatters(material, length, momenta, mass=MUON, charge=1):
    """Rutherford's law with Moliere's screening, in equal slices that have the given momenta."""
    z, _, density = atoms(material)
    p = np.reshape(momenta, (-1, 1))
    beta = p / np.hypot(p, mass)
    thomas_fermi = 0.88534 * BOHR_RADIUS / np.cbrt(z)
    screening2 = (HBAR_C / (p * thomas_fermi)) ** 2 * (1.13 + 3.76 * (ALPHA * z * charge / beta) ** 2)
    rutherford = 4 * np.pi * z * (z + 1) * (charge * ALPHA * HBAR_C / (p * beta)) ** 2
    return Scatters(density * length / len(p) * rutherford / screening2, np.sqrt(screening2))


def summed_scatters(rng, kinds, count):
    """A projected angle of each of so many tracks, collision by collision."""
    total = np.zeros(count)
    for number, screening in zip(kinds.number.ravel(), kinds.screening.ravel(), strict=True):
        track = np.repeat(np.arange(count), rng.poisson(number, count))
        angle = screening * np.sqrt(1 / (1 - rng.random(len(track))) - 1)
        total += np.bincount(track, angle * np.cos(2 * np.pi * rng.random(len(track))), count)
    return total


def angle_quantiles(kinds, levels):
    """Of the size of a projected angle: the limit of `summed_scatters`, from its characteristic function."""
    number, screening = kinds.number.ravel(), kinds.screening.ravel()
    scale = np.sqrt(number @ screening**2)
    knots = np.geomspace(1e-3, 10, 60)
    x = knots[:, None] * screening / scale
    exponent = CubicSpline(np.log(knots), np.log((1 - x * k1(x)) @ number))
    step = 0.005
    u = np.arange(step / 2, 10, step)
    sizes = np.geomspace(0.1, 100, 500)
    within = 2 / np.pi * step * np.sin(sizes[:, None] * u) @ (np.exp(-np.exp(exponent(np.log(u)))) / u)
    return scale * np.interp(levels, within, sizes)


class Collisions(NamedTuple):
    """Of a heavy particle with free electrons."""

    xi: float
    largest: float
    beta2: float

    @property
    def kappa(self):
        return self.xi / self.largest


def collisions(material, length, p, mass, charge=1):
    z, _, density = atoms(material)
    energy = np.hypot(p, mass)
    beta2 = (p / energy) ** 2
    xi = 2 * np.pi * (charge * ALPHA * HBAR_C) ** 2 / (ELECTRON * beta2) * (z @ density) * length
    return Collisions(xi, 2 * ELECTRON * p * p / (mass**2 + 2 * ELECTRON * energy + ELECTRON**2), beta2)


def vavilov_cdf(excess, law):
    """The share of tracks that lose less than the mean plus `excess`, by Gil-Pelaez's inversion."""
    step = 0.2 / (1 / law.kappa + 10)  # the result repeats only after 30 largest transfers
    t = np.arange(step / 2, 12 * max(1, np.sqrt(law.kappa)), step)
    terms = np.exp(log_transform(t, law.kappa, law.beta2)) / t
    return np.array([0.5 + step / np.pi * (terms * np.exp(1j * t * x)).imag.sum() for x in excess / law.xi])


def muon_spectrum(material, energy, v):
    """A muon's collisions of all kinds in a mm, for each unit of v, the share of its energy that it loses."""
    total, column = np.zeros_like(v), v[:, None]
    largest = collisions(material, 1, np.sqrt(energy**2 - MUON**2), MUON)
    for z, a, density in zip(*atoms(material), strict=True):
        with np.errstate(all="ignore"):
            atomic = sections.bremsstrahlung(energy, column, z, a) + sections.pair_production(energy, column, z)
            nuclear = a * sections.photonuclear(energy, column, z, a)
            knock_on = sections.knock_on_radiation(energy, column, z)
        cm2 = np.where(v < 1 - 0.75 * np.sqrt(np.e) * np.cbrt(z) * MUON / energy, atomic[:, 0], 0)
        cm2 += np.where((v * energy > 0.15) & (v < 1 - MUON / energy), nuclear[:, 0], 0)
        cm2 += np.where(v * energy < largest.largest, knock_on[:, 0], 0)
        total += 100 * density * cm2
    free = largest.xi / (energy * v * v) * (1 - largest.beta2 * v * energy / largest.largest + v * v / 2)
    return total + np.where(v * energy < largest.largest, free, 0)


def muon_loss_tail(material, length, energy, mean_loss, shares):
    """How many muons lose more than each share of their energy, in a length that takes a small mean loss."""
    step, size = 1e-4, 2**17
    u = step * np.arange(2, size // 2)  # -ln(1 - v), which adds up over collisions
    knots = np.geomspace(u[0], u[-1], 300)
    number = np.interp(u, knots, knots**2 * np.exp(-knots) * muon_spectrum(material, energy, -np.expm1(-knots)))
    number *= length * step / u**2
    soft = -np.log1p(-mean_loss / energy) + number @ np.expm1(-u)
    law = np.fft.irfft(np.exp(np.fft.rfft(np.r_[0, 0, number], size) - number.sum()))
    return 1 - np.interp(-np.log1p(-np.asarray(shares)), soft + step * (np.arange(size) + 0.5), np.cumsum(law))


def mean_range(material, kinetic, stopping_power):
    """At each kinetic energy of a table. Hard losses make it differ from the range at the mean rate of loss.

    It solves S R'(T) = 1 + the integral over collisions of R(T - w) - R(T) + w R'(T), by iteration.
    """
    logit = np.linspace(-6, 7, 131)
    v = 1 / (1 + np.exp(-logit))
    energy = kinetic + MUON
    rates = np.array([muon_spectrum(material, each, v) if each > 0.5 else 0 * v for each in energy])
    rates *= v * (1 - v) * (logit[1] - logit[0])
    lost = np.outer(energy, v)
    slope = 1 / stopping_power
    for _ in range(30):
        reach = cumulative_trapezoid(slope * kinetic, np.log(kinetic), initial=0)
        behind = CubicSpline(np.log(kinetic), reach)(np.log(np.maximum(kinetic[:, None] - lost, kinetic[0])))
        slope = (1 + (rates * (behind - reach[:, None] + lost * slope[:, None])).sum(axis=1)) / stopping_power
    return reach
