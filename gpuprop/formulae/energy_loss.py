"""Energy loss, as functions of q/p with their derivatives."""

import math
from typing import NamedTuple

from gpuprop.basics.algebra import Flag, Functions, Value
from gpuprop.basics.constants import ELECTRON_MASS
from gpuprop.basics.records import chosen
from gpuprop.formulae.corrections import bracket_correction, radiated_share
from gpuprop.formulae.kinematics import Kinematics, Species, is_electron
from gpuprop.formulae.radiation import radiative_loss
from gpuprop.materials.coefficients import Coefficients

LN2 = math.log(2)


class LossModel(NamedTuple):
    """A term that is off is not compiled in, and so costs nothing."""

    electrons: bool = False  # some track is one
    radiation: bool = False  # a muon's radiative losses
    corrections: bool = False  # the terms that matter for slow particles and soft electrons


class Term(NamedTuple):
    value: Value
    by_log: Value  # the derivative by ln|q/p|


class Loss(NamedTuple):
    rate: Value  # d(q/p)/ds
    slope: Value  # d(rate)/d(q/p)
    relative: Value  # rate / (q/p)


def density_effect(xp: Functions, y: Value, c: Coefficients) -> Term:
    """Sternheimer's delta at y = ln(beta gamma), and its derivative (the paper's equations D.3 and D.9)."""
    low = y < c.density_start
    gap = xp.maximum(c.density_end - y, 1e-9)
    power = xp.exp(xp.where(low, 2.0 * (y - c.density_start), c.density_power * xp.log(gap)))
    bump = xp.where(y >= c.density_end, 0.0, c.density_scale * power)
    conductor = c.density_floor * power
    return Term(
        xp.where(low, conductor, 2.0 * y - c.density_offset + bump),
        xp.where(low, -2.0 * conductor, c.density_power * bump / gap - 2.0),
    )


def heavy_collisions(xp: Functions, k: Kinematics, y: Value, c: Coefficients) -> Term:
    """Bethe's bracket without the density effect, and its derivative (the paper's equations D.1 and D.8)."""
    return Term(
        c.log_excitation + 2.0 * y - 0.5 * xp.log(k.recoil) - k.beta2,
        k.beta2 * (k.mass_ratio * k.gamma / k.recoil + 2.0 * (1.0 - k.beta2)) - 2.0,
    )


def electron_collisions(xp: Functions, k: Kinematics, y: Value, c: Coefficients) -> Term:
    """The same bracket for Moller (q < 0) and Bhabha (q > 0) scattering, after Berger and Seltzer."""
    a, g = 1.0 / (k.gamma + 1.0), 1.0 / k.gamma
    kinetic = k.beta_gamma * k.beta_gamma * a
    moller = g * g * (1.0 + LN2) - 2.0 * LN2 * g + 0.125 * (1.0 - g) * (1.0 - g)
    moller_by_gamma = -g * g * (2.0 * g * (1.0 + LN2) - 2.0 * LN2 - 0.25 * (1.0 - g))
    series = 23.0 + a * (14.0 + a * (10.0 + 4.0 * a))
    bhabha = 2.0 * LN2 - k.beta2 * series / 12.0
    bhabha_by_gamma = (k.beta2 * a * a * (14.0 + a * (20.0 + 12.0 * a)) - 2.0 * g * g * g * series) / 12.0
    positron = k.qop > 0.0
    return Term(
        c.log_excitation + y + 0.5 * (xp.log(0.125 * kinetic) + xp.where(positron, bhabha, moller)),
        -0.5 * k.beta2 * k.gamma * (1.0 / kinetic + xp.where(positron, bhabha_by_gamma, moller_by_gamma)) - 1.0,
    )


def collisions_of(xp: Functions, k: Kinematics, y: Value, c: Coefficients, model: LossModel) -> Term:
    heavy = heavy_collisions(xp, k, y, c)
    if model.corrections:
        added = bracket_correction(xp, k, c)
        heavy = Term(heavy.value + added.value, heavy.by_log + added.by_log)
    return chosen(xp, is_electron(k.mass), electron_collisions(xp, k, y, c), heavy) if model.electrons else heavy


def is_radiating_electron(k: Kinematics, c: Coefficients) -> Flag:
    """A pure scatterer has a radiation length, but takes no energy."""
    return is_electron(k.mass) & (c.strength > 0.0)


def mean_loss(xp: Functions, qop: Value, species: Species, c: Coefficients, *, model: LossModel) -> Loss:
    """d(q/p)/ds and its slope (the paper's equations B.5 and B.19), from the stopping power (its D.1 and D.8)."""
    k = Kinematics(xp, qop, species)
    y = -xp.log(k.slowness)
    collisions, density = collisions_of(xp, k, y, c, model), density_effect(xp, y, c)
    scale = c.strength * k.charge * k.charge * k.log_momentum_by_energy * k.inverse_beta2
    relative = scale * (collisions.value - 0.5 * density.value)
    slope = relative * (5.0 - 3.0 * k.beta2) + scale * (collisions.by_log - 0.5 * density.by_log)
    if model.radiation:  # before the electrons, whose presence would else change how this sum is rounded
        radiated = radiative_loss(xp, k, c)
        relative, slope = relative + radiated.relative, slope + radiated.slope
    if model.electrons:  # bremsstrahlung, in the PDG's limit of high energy: -dE/ds = E / X0
        radiates, rate = is_radiating_electron(k, c), c.inverse_radiation_length
        if model.corrections:
            share = radiated_share(xp, k, c)
            slope = xp.where(radiates, slope + rate * share.by_log * k.inverse_beta2, slope)
            rate = rate * share.value
        relative = xp.where(radiates, relative + rate * k.inverse_beta2, relative)
        slope = xp.where(radiates, slope + rate * (3.0 * k.inverse_beta2 - 2.0), slope)
    return Loss(relative * qop, slope, relative)


class LossPair(NamedTuple):
    first: Loss
    second: Loss


def mean_losses(
    xp: Functions, first: Value, second: Value, species: Species, c: Coefficients, *, model: LossModel
) -> LossPair:
    """At two values of q/p. The loss is a chain of slow functions, and a core can follow two chains at once."""
    return LossPair(*(mean_loss(xp, qop, species, c, model=model) for qop in (first, second)))


def extrapolated_loss(xp: Functions, known: Loss, bend: Value, by: Value) -> Loss:
    """The loss at a q/p that lies `by` further, given the slope's own derivative."""
    return Loss(known.rate + by * (known.slope + 0.5 * bend * by), known.slope + bend * by, known.relative)


def landau_scale(k: Kinematics, length: Value, c: Coefficients) -> Value:
    """Landau's xi in GeV, as the PDG gives it."""
    return 0.5 * c.strength * k.charge * k.charge * length * k.inverse_beta2


def largest_transfer(k: Kinematics) -> Value:
    """W_max, the most energy that one collision gives to an electron, in GeV (the paper's equation D.2)."""
    return 2.0 * ELECTRON_MASS * k.beta_gamma * k.beta_gamma / k.recoil


def largest_own_transfer(xp: Functions, k: Kinematics, model: LossModel) -> Value:
    """Likewise, but of two electrons the faster counts as the track."""
    largest = largest_transfer(k)
    return xp.where(is_electron(k.mass) & (k.qop <= 0.0), 0.5 * largest, largest) if model.electrons else largest
